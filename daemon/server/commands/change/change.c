/*
 * CHANGE: a list of operations as one planned transaction.
 *
 * A first pass only finds the keys that they name, so that all can be locked in one step. Under
 * that lock they are run (operations.c), and then committed unless there is a problem. A dry run
 * needs no lock, and neither does a list that is already known to fail.
 */
#include "daemon/base/memory.h"
#include "daemon/server/commands/change/fallbacks.h"
#include "daemon/server/commands/change/operations_run.h"
#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/schema/describe.h"
#include "daemon/server/commands/schema/rename.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/commit/result_stage.h"

enum {
	QUICK_BYTES = 8 * 1024, /* a longer list is read off the loop */
	MOST_LOCKS = 1000,	/* past that, the key above them all is locked */
};

struct change_request {
	struct attachment attachment;
	struct key *wanted; /* `changed` on the keys to lock */
	size_t wanted_count;
	struct buffer above; /* a wanted key that stands for many below it, or empty */
	char **locks;
	size_t lock_count;
	bool is_slow, needs_tracing, will_fail, has_failed;
};

static struct change_request *request_of(const struct call *call)
{
	return CONTAINER_OF(call->attachment, struct change_request, attachment);
}

static void forget_locks(struct change_request *request)
{
	while (request->lock_count > 0)
		free(request->locks[--request->lock_count]);
	key_release(&request->wanted);
	buffer_deinit(&request->above);
	request->wanted_count = 0;
}

static void release(struct attachment *attachment)
{
	struct change_request *request =
		CONTAINER_OF(attachment, struct change_request, attachment);

	forget_locks(request);
	free(request->locks);
	free(request);
}

static void want_key_above_all(struct call *call, struct change_request *request)
{
	CLEANUP(buffer_deinit) struct buffer above = { 0 };
	struct cursor cursor;

	buffer_append_string(&above, "/");
	for (const struct key *key = request->wanted; !key->changed && key_child_count(key) == 1;) {
		key = cursor_first(&cursor, key);
		path_push(&above, key_name(key));
	}
	request->wanted_count = 0;
	if (!call_may_subtree(call, buffer_string(&above), RIGHT_WRITE))
		return;
	tree_make(&request->wanted, above.data)->changed = 1;
	request->above.size = 0;
	buffer_append(&request->above, above.data, above.size);
}

/* Two writers may not both create one parent, so it is the first missing key that is locked. */
static bool want_lock(struct call *call, const char *path)
{
	CLEANUP(buffer_deinit) struct buffer top = { 0 };
	struct change_request *request = request_of(call->operations->call);

	if (request->above.size > 0 && path_below(buffer_string(&request->above), path))
		return true;
	plan_find_top(call->snapshot->tree, path, &top);

	struct key *key = tree_make(&request->wanted, top.data);

	request->wanted_count += !key->changed;
	key->changed = 1;
	if (request->wanted_count > MOST_LOCKS)
		want_key_above_all(call, request);
	return true;
}

static bool note_keys(struct call *call)
{
	const struct command *command = call->command;

	request_of(call->operations->call)->is_slow |= !(command->traits & IS_QUICK);
	request_of(call->operations->call)->needs_tracing |=
		command->id == COMMAND_prune || command->id == COMMAND_from_folder;
	if (command->id == COMMAND_rename_data)
		return rename_each_key(call, want_lock);
	if (command->id == COMMAND_rename_key) {
		CLEANUP(memory_release) char *parent = path_parent(call->target.path.data);

		return call_require(call, parent, RIGHT_WRITE) && want_lock(call, parent);
	}
	if (command->to_path >= 0 && !call_has(call, OPTION_MOVE)) /* the source is only read */
		return want_lock(call, call->destination.path.data);
	return want_lock(call, command->path < 0 ? "/" : call->target.path.data) &&
	       (command->to_path < 0 || want_lock(call, call->destination.path.data));
}

static void add_lock(struct change_request *request, const char *path)
{
	request->locks = memory_extend(request->locks, request->lock_count, sizeof(char *));
	request->locks[request->lock_count++] = memory_string(span_of(path));
}

static bool list_lock(void *context, const char *path, const struct key *key)
{
	struct change_request *request = context;

	if (key->changed && (request->lock_count == 0 ||
			     !path_below(request->locks[request->lock_count - 1], path)))
		add_lock(request, path);
	return true;
}

static bool find_locks(struct call *call)
{
	struct change_request *request = request_of(call);
	CLEANUP(operations_deinit) struct operations operations;

	operations_init(&operations, call);
	forget_locks(request);
	request->wanted = key_new(span_of(""));
	if (!operations_each(&operations, buffer_span(&call->offload.scratch), note_keys))
		return false;
	request->will_fail = operations.problems.errors > 0;
	tree_walk(request->wanted, "/", list_lock, request);
	key_release(&request->wanted);
	return true;
}

static bool is_redefined(void *scopes, const struct change *change)
{
	const struct key *scope = tree_find(scopes, change->path);

	return scope && scope->changed;
}

static bool render_definitions(struct call *call, struct operations *operations)
{
	CLEANUP(changes_deinit) struct changes asked_for = { 0 };
	const struct transaction *transaction = call->commit.transaction;

	for (size_t i = 0; transaction->changes.redefines && i < transaction->changes.count; i++) {
		const struct change *change = &transaction->changes.items[i];

		if (change_is_definition(change) && is_redefined(operations->scopes, change))
			changes_add(&asked_for, *change);
	}
	resp_string(call->out, "definitions");
	if (!render_definition_changes(call, transaction->schema, &asked_for, true))
		return false;
	/* Found out any later, this would be a refusal of what has been committed. */
	return call_reply_fits(call, call->out->size + KIB);
}

static bool is_long(const struct call *call)
{
	return call->offload.scratch.size > QUICK_BYTES;
}

/* Tracing takes a fifth of a long list's time, so that is first run without, in the hope of no
 * problem. */
static bool plan(struct call *call)
{
	struct transaction *transaction = call->commit.transaction;
	struct span text = buffer_span(&call->offload.scratch);
	bool is_traced =
		!is_long(call) || request_of(call)->needs_tracing || call->commit.retries.count > 0;
	CLEANUP(operations_deinit) struct operations operations;

	operations_init(&operations, call);
	if (!operations_plan(&operations, text, is_traced))
		return false;
	if (!is_traced && operations.problems.count > 0) {
		operations_deinit(&operations);
		operations_init(&operations, call);
		changes_deinit(&transaction->changes);
		schema_release(&transaction->schema);
		if (!operations_plan(&operations, text, true))
			return false;
	}
	if ((request_of(call)->has_failed = operations.problems.errors > 0)) {
		changes_deinit(&transaction->changes);
		schema_release(&transaction->schema);
	}
	call->out = &call->offload.reply;
	return render_definitions(call, &operations) &&
	       render_outcome_rest(call, &transaction->changes, &operations.problems) &&
	       (!call_has(call, OPTION_DRYRUN) ||
		entry_fallbacks(call, operations.working_copy->root)) &&
	       call_reply_fits(call, call->out->size) &&
	       (request_of(call)->has_failed || call_end_plan(call));
}

static bool reply(struct call *call)
{
	render_commit_head(call, 1 + call_has(call, OPTION_DRYRUN));
	return call_send_offloaded(call);
}

static call_step start;

static bool planned(struct call *call)
{
	const struct change_request *request = request_of(call);

	if (request->has_failed)
		return reply(call);
	/* The access rules have changed between the two passes. */
	if (request->will_fail)
		return start(call);
	return call_commit(call, reply);
}

/* False if a key above one of them went while the lock was awaited, and would be made again. */
static bool locks_suffice(struct call *call)
{
	const struct change_request *request = request_of(call);

	for (size_t i = 0; call->handle && i < request->lock_count; i++) {
		CLEANUP(memory_release) char *parent = path_parent(request->locks[i]);

		if (!tree_find(call->snapshot->tree, parent))
			return false;
	}
	return true;
}

static bool locked(struct call *call)
{
	struct span message = option_text(call, OPTION_MESSAGE);
	struct buffer *out = call->out;

	if (!locks_suffice(call))
		return start(call);

	struct transaction *transaction = call_begin(call, ROUTE_API);

	if (message.size > 0) {
		free(transaction->message);
		transaction->message = memory_string(message);
	}
	call_allow_replan(call, locked);
	/* On the loop, references are left to a stage that a draft does not pass. */
	if (call_has(call, OPTION_DRAFT) || call_has(call, OPTION_FOR) || is_long(call) ||
	    request_of(call)->is_slow)
		return call_offload(call, WORKER_BULK, plan, planned);
	buffer_truncate(&call->offload.reply, 0);

	bool succeeded = plan(call);

	call->out = out;
	if (!succeeded || !result_stage_concerns(call->services->results, transaction))
		return succeeded && planned(call);
	/* Only a plan on the worker has the results and their problems. */
	changes_deinit(&transaction->changes);
	return call_offload(call, WORKER_BULK, plan, planned);
}

static bool lock(struct call *call)
{
	const struct change_request *request = request_of(call);

	if (call_has(call, OPTION_DRYRUN) || request->will_fail || request->lock_count == 0)
		return locked(call);
	return call_lock_all(call, (const char *const *)request->locks, request->lock_count,
			     call->session->timeout_ms, locked);
}

static bool start(struct call *call)
{
	call_start_over(call);
	return is_long(call) ? call_offload(call, WORKER_BULK, find_locks, lock)
			     : find_locks(call) && lock(call);
}

bool run_change(struct call *call)
{
	if (!check_unguarded(call))
		return false;

	struct change_request *request = NEW(struct change_request);
	struct buffer *text = &call->offload.scratch;

	request->attachment.release = release;
	call->attachment = &request->attachment;
	if (call_has(call, OPTION_UPLOADED))
		call_take_upload(call);
	text->secret = true;
	buffer_append(text, call->arguments[0].data, call->arguments[0].size);
	buffer_append_char(text, '\n'); /* a last line need not have its end */
	return (!call_has(call, OPTION_MESSAGE) ||
		argument_message(call, call->options[OPTION_MESSAGE])) &&
	       start(call);
}
