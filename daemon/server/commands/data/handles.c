/* Opening and closing handles. A write handle is a private working copy of the tree. */
#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/server/commands/data/working_copy.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/consumer.h"
#include "daemon/store/journal/past.h"

#include <inttypes.h>

/* A key that the handle is to create counts as there, if its parent is. */
static bool find_own_key(struct call *call, const struct key *root, struct buffer *spelt)
{
	const char *path = call->handle->path;

	if (tree_spell(root, path, spelt))
		return true;

	CLEANUP(memory_release) char *parent = path_parent(path);

	if (!call->handle->covers_itself || !tree_spell(root, parent, spelt))
		return refuse_missing_key(call, path);
	path_push(spelt, span_of(strrchr(path, '/') + 1));
	return true;
}

static bool hand_over(struct call *call, const struct key *root)
{
	CLEANUP(buffer_deinit) struct buffer spelt = { 0 };
	struct handle *handle = call->handle;

	if (!find_own_key(call, root, &spelt) || !handles_have_room(call->session, &call->error))
		return false;
	handle_respell(handle, buffer_span(&spelt));
	handle_register(handle);
	call->handle = NULL;
	resp_number(call->out, handle->number);
	return true;
}

static bool open_locked(struct call *call)
{
	struct handle *handle = call->handle;

	handle->covers_itself = call_has(call, OPTION_ITSELF) && path_depth(handle->path) > 0;
	if (handle->lock.write)
		handle->root = key_ref(call->snapshot->tree);
	return hand_over(call, handle_view(handle));
}

/* `seen` is NULL for the present. `bytes` are what the tree holds apart from memory. */
static bool open_tree(struct call *call, const struct key *root, const struct snapshot *seen,
		      uint64_t number, uint64_t bytes)
{
	struct handle *handle =
		handle_new(call->services->handles, call->session, call->target.path.data);

	call->handle = handle;
	handle->is_snapshot = true;
	handle->root = key_ref(root);
	if (seen)
		handle->seen = snapshot_copy(seen);
	if (!session_charge(call->session, bytes, &call->error))
		return false;
	handle->bytes = bytes;
	if (!hand_over(call, handle->root))
		return false;
	handle->opened_number = number;
	return true;
}

static bool open_snapshot(struct call *call)
{
	const struct handle *parent = call->target.handle;

	if (!parent || !parent->is_snapshot)
		return open_tree(call, call->target.root, NULL, call->snapshot->number, 0);
	return open_tree(call, parent->root, parent->seen.tree ? &parent->seen : NULL,
			 parent->opened_number, parent->bytes);
}

struct opening {
	struct attachment attachment;
	struct call *call;
	struct moment moment;
	uint64_t draft; /* for a consumer in a rollout, instead of a moment */
	struct past past;
};

static struct opening *opening_of(const struct call *call)
{
	return CONTAINER_OF(call->attachment, struct opening, attachment);
}

static void free_opening(void *opening)
{
	past_deinit(&((struct opening *)opening)->past);
	free(opening);
}

static void release_opening(struct attachment *attachment)
{
	struct opening *opening = CONTAINER_OF(attachment, struct opening, attachment);

	call_discard(opening->call, free_opening, opening);
}

static bool find_past(struct call *call)
{
	struct opening *opening = opening_of(call);

	return past_init(&opening->past, call->folder, call->snapshot, call->offload.oldest_number,
			 opening->moment, &call->error);
}

static bool open_past(struct call *call)
{
	const struct past *past = &opening_of(call)->past;
	const struct snapshot *then = &past->snapshot;

	if (!tree_find(then->tree, call->target.path.data))
		return call_fail(call, STATUS_PATH_NOT_FOUND,
				 "there was no key %s at change %" PRIu64, call->target.path.data,
				 then->number);
	return open_tree(call, then->tree, then, then->number, past->bytes);
}

static struct opening *begin_opening(struct call *call)
{
	struct opening *opening = call_attach(call, sizeof(*opening));

	opening->attachment.release = release_opening;
	opening->call = call;
	return opening;
}

static bool find_view(struct call *call)
{
	struct opening *opening = opening_of(call);

	opening->past.snapshot = consumer_view(opening->draft, call->snapshot, call->keyring);
	return true;
}

static bool open_view(struct call *call)
{
	const struct snapshot *view = &opening_of(call)->past.snapshot;

	return open_tree(call, view->tree, view, view->number, 0);
}

/* This is how a consumer that reads its settings by itself gets those of a rollout. */
static bool start_snapshot(struct call *call)
{
	const struct consumer *consumer = call->session->consumer;

	if (call->target.handle || !consumer || !consumer->draft)
		return open_snapshot(call);
	begin_opening(call)->draft = consumer->draft;
	return call_offload(call, WORKER_QUERIES, find_view, open_view);
}

static bool start_past(struct call *call)
{
	struct opening *opening = begin_opening(call);

	if (call->target.handle || !text_is(call->arguments[2], "SNAPSHOT"))
		return call_fail(call, STATUS_ERR,
				 "AT is for a snapshot that is opened through handle 0");
	return argument_moment(call, call->options[OPTION_AT], &opening->moment) &&
	       snapshots_have_room(call->services->handles, call->session, &call->error) &&
	       call_offload(call, WORKER_QUERIES, find_past, open_past);
}

static bool read_access(struct call *call, struct span word, bool *write)
{
	*write = text_is(word, "WRITE");
	if (!*write && !text_is(word, "READ"))
		return call_fail(call, STATUS_ERR,
				 "\"%.*s\" is not a kind of access; the form is %s", QUOTE(word),
				 call->command->syntax);
	return !*write ||
	       (call_may_change(call) && call_require(call, call->target.path.data, RIGHT_WRITE));
}

bool run_open_key(struct call *call)
{
	uint64_t timeout_ms = 0;
	bool write = false;

	if (!argument_number(call, call->arguments[3], "the time-out", &timeout_ms) ||
	    !handles_have_room(call->session, &call->error))
		return false;
	if (call_has(call, OPTION_ITSELF) && !text_is(call->arguments[2], "WRITE"))
		return call_fail(call, STATUS_ERR, "ITSELF is for a write handle");
	if (call_has(call, OPTION_AT))
		return start_past(call);
	if (text_is(call->arguments[2], "SNAPSHOT"))
		return snapshots_have_room(call->services->handles, call->session, &call->error) &&
		       start_snapshot(call);
	return read_access(call, call->arguments[2], &write) &&
	       call_lock(call, call->target.path.data, write, timeout_ms, open_locked);
}

static bool diff_working_copy(struct call *call, const char *path, const struct key *root,
			      uint64_t most_bytes)
{
	struct changes *changes = &call->commit.transaction->changes;

	changes_deinit(changes);
	return diff_keys(tree_find(call->snapshot->tree, path), tree_find(root, path), path,
			 (struct diff_options){ .most_bytes = most_bytes }, changes);
}

static bool admit_working_copy(struct call *call, const struct key *root)
{
	struct admission admission = call_admission(call, root, ORIGIN_REQUEST);

	return call_admit(call, &admission);
}

static bool finish_working_copy(struct call *call)
{
	working_copy_add_notes(call, call->handle);
	return admit_working_copy(call, call->handle->root);
}

static bool prepare_large_working_copy(struct call *call)
{
	const struct handle *handle = call->handle;

	return (diff_working_copy(call, handle->path, handle->root,
				  call->limits->transaction_bytes) ||
		transaction_refuse_size(call->limits, &call->error)) &&
	       finish_working_copy(call);
}

static bool begin_working_copy(struct call *call, const struct handle *handle)
{
	if (handle->failure) {
		call->error = *handle->failure;
		return false;
	}
	written_shares_add_all(&call->commit.written, &handle->written);
	call_begin(call, ROUTE_API);
	return call_require(call, handle->path, RIGHT_WRITE);
}

/* Goes on with `next` once the working copy of the call's handle is an admitted transaction. */
static bool prepare_working_copy(struct call *call, call_step *next)
{
	const struct handle *handle = call->handle;

	if (!begin_working_copy(call, handle))
		return false;
	if (diff_working_copy(call, handle->path, handle->root, QUICK_CHANGE_BYTES) &&
	    !call->commit.transaction->changes.redefines)
		return finish_working_copy(call) && next(call);
	return call_offload(call, WORKER_BULK, prepare_large_working_copy, next);
}

static bool commit_and_close(struct call *call)
{
	return call_commit(call, call_ok);
}

bool run_close_key(struct call *call)
{
	call->handle = call->target.handle;
	if (!handle_can_write(call->handle))
		return call_ok(call);
	handle_detach(call->handle);
	return prepare_working_copy(call, commit_and_close);
}

bool run_abort_key(struct call *call)
{
	call->handle = call->target.handle;
	return call_ok(call);
}

static bool keep_handle(struct call *call)
{
	if (list_linked(&call->handle->link))
		call->handle = NULL;
	return call_ok(call);
}

static bool upgraded(struct call *call)
{
	struct handle *handle = call->handle;

	handle->root = key_ref(handle_is_stale(handle) ? handle->seen.tree : call->snapshot->tree);
	return keep_handle(call);
}

static bool downgrade(struct call *call)
{
	handle_downgrade(call->handle);
	return keep_handle(call);
}

static bool commit_and_downgrade(struct call *call)
{
	return call_commit(call, downgrade);
}

bool run_change_permissions(struct call *call)
{
	struct handle *handle = call->target.handle;
	uint64_t timeout_ms = 0;
	bool write = false;

	if (!read_access(call, call->arguments[1], &write) ||
	    !argument_number(call, call->arguments[2], "the time-out", &timeout_ms))
		return false;
	if (!handle || handle->is_snapshot)
		return call_fail(call, STATUS_ACCESS_DENIED, "%s cannot change its access",
				 handle ? "a snapshot" : "the master handle");
	if (write == handle_can_write(handle))
		return call_ok(call);
	if (write)
		return call_upgrade(call, timeout_ms, upgraded);
	call->handle = handle;
	return prepare_working_copy(call, commit_and_downgrade);
}

static const char *access_name(const struct handle *handle)
{
	if (handle && handle->is_snapshot)
		return "snapshot";
	return handle && handle->lock.write ? "write" : "read";
}

bool run_get_handle_info(struct call *call)
{
	const struct handle *handle = call->target.handle;

	render_map(call, 3);
	entry_string(call, "path", call->target.path.data);
	entry_string(call, "access", access_name(handle));
	entry_number(call, "number", handle ? handle->opened_number : call->snapshot->number);
	return true;
}

static bool render_pending(struct call *call)
{
	diff_working_copy(call, call->target.path.data, call->target.root, 0);
	if (call_has(call, OPTION_DRYRUN) && !admit_working_copy(call, call->target.root))
		return false;
	render_outcome_head(call, 0);
	return render_outcome_rest(call, &call->commit.transaction->changes,
				   &(struct problems){ 0 });
}

static bool try_commit(struct call *call)
{
	return call_commit(call, call_send_offloaded);
}

bool run_pending(struct call *call)
{
	if (!handle_can_write(call->target.handle))
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "only a write handle has pending changes");
	if (!begin_working_copy(call, call->target.handle))
		return false;
	return call_has(call, OPTION_DRYRUN)
		       ? call_offload(call, WORKER_BULK, render_pending, try_commit)
		       : call_offload(call, WORKER_QUERIES, render_pending, NULL);
}

static bool render_handle(struct call *call, const struct handle *handle)
{
	const struct author *author = &handle->session->author;

	if (!call_may(call, handle->path, RIGHT_READ))
		return false;
	render_map(call, 9);
	entry_number(call, "handle", handle->number);
	entry_string(call, "path", handle->path);
	entry_string(call, "access", access_name(handle));
	entry_number(call, "waiting", handle->lock.state == LOCK_WAITING);
	entry_number(call, "pid", author->pid);
	entry_number(call, "uid", author->uid);
	entry_string(call, "user", author->user);
	entry_string(call, "program", author->program);
	entry_number(call, "age_ms", handle_age_ms(handle));
	return true;
}

bool run_handles(struct call *call)
{
	size_t start = call->out->size, count = 0;

	LIST_EACH (each, &call->services->handles->sessions) {
		const struct session *session = CONTAINER_OF(each, struct session, link);
		const struct handle *own = *session->in_call;

		LIST_EACH (link, &session->handles)
			count += render_handle(call, CONTAINER_OF(link, struct handle, link));
		LIST_EACH (link, &session->pending_writes)
			count += render_handle(
				call, CONTAINER_OF(link, struct pending_write, in_session)->handle);
		if (own && !list_linked(&own->link) && own->lock.state != LOCK_IDLE)
			count += render_handle(call, own);
	}
	resp_wrap_array(call->out, start, count);
	return true;
}

bool run_break_handle(struct call *call)
{
	uint64_t number = 0;

	if (!argument_number(call, call->arguments[0], "the handle", &number))
		return false;
	LIST_EACH (each, &call->services->handles->sessions) {
		struct handle *handle =
			handle_find(CONTAINER_OF(each, struct session, link), number);

		if (handle) {
			handle_break(handle, "an administrator broke it");
			return call_ok(call);
		}
	}
	return call_fail(call, STATUS_INVALID_HANDLE, "no client has the handle %" PRIu64, number);
}
