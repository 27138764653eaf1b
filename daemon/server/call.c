/* Runs the steps of a call, and hands it on to a worker, the commit path or the feed. */

#include "daemon/server/call.h"

#include "daemon/server/server.h"

#include <inttypes.h>
#include <malloc.h>

void call_init(struct call *call, struct server *server, struct session *session)
{
	call->folder = server->state.folder;
	call->keyring = server->state.keyring;
	call->status = &server->state.status;
	call->file = server->file;
	call->handles = &server->handles;
	call->feed = &server->feed;
	call->guards = &server->guards;
	call->sharing = &server->sharing;
	call->counters = &server->counters;
	call->file_sync = server->file_sync;
	call->server = server;
	call->session = session;
	call->version = 2;
	call->offload.reply.secret = true;
	session->in_call = &call->handle;
	uv_timer_init(server->state.loop, &call->timer);
}

struct call call_within(const struct call *outer, const struct snapshot *snapshot,
			struct key **working_copy, struct buffer *out)
{
	return (struct call){ .session = outer->session,
			      .folder = outer->folder,
			      .keyring = outer->keyring,
			      .file = outer->file,
			      .server = outer->server,
			      .version = outer->version,
			      .out = out,
			      .snapshot = snapshot,
			      .limits = outer->limits,
			      .access = outer->access,
			      .working_copy = working_copy };
}

bool call_is_in_time(struct call *call, uint64_t began_ns)
{
	return call->session->peer.administrator ||
	       (uv_hrtime() - began_ns) / 1000000000 < call->limits->hold_seconds ||
	       call_fail(call, STATUS_LIMIT_EXCEEDED,
			 "the requests within this one ran for more than %" PRIu64
			 " s (limits.hold_seconds)",
			 call->limits->hold_seconds);
}

void call_deinit(struct call *call)
{
	written_shares_deinit(&call->commit.written);
	buffer_deinit(&call->target.path);
	buffer_deinit(&call->destination.path);
}

bool call_failed(struct call *call)
{
	(void)call;
	return false;
}

bool call_ok(struct call *call)
{
	resp_ok(call->out);
	return true;
}

bool call_refuse_stopping(struct call *call)
{
	return call_fail(call, STATUS_SHUTTING_DOWN, "the daemon is stopping");
}

bool call_reply_fits(struct call *call, size_t size)
{
	return size <= call->limits->output_bytes ||
	       call_fail(call, STATUS_LIMIT_EXCEEDED,
			 "the reply would be larger than %" PRIu64 " bytes (limits.output_bytes)",
			 call->limits->output_bytes);
}

static struct pending_write *last_pending_write(const struct call *call)
{
	const struct link *writes = &call->session->pending_writes;

	return list_empty(writes)
		       ? NULL
		       : CONTAINER_OF(writes->previous, struct pending_write, in_session);
}

struct buffer *call_reply_buffer(struct call *call)
{
	struct pending_write *write = last_pending_write(call);

	return write ? &write->later_replies : call->replies;
}

/* Anything kept back counts too: requests that fail at once would add to it without end. */
bool call_has_room_for_writes(const struct call *call)
{
	const struct pending_write *write = last_pending_write(call);

	return !write || (call->session->pending_bytes < MOST_PENDING_BYTES &&
			  write->later_replies.size < PENDING_WRITE_BYTES);
}

static void finish(struct call *call)
{
	if (call->attachment)
		call->attachment->release(call->attachment);
	if (call->handle)
		handle_close(call->handle);
	if (call->commit.transaction || call->commit.written.share)
		commit_deinit(&call->server->committer, &call->commit);
	if (call->offload.reply.data || call->offload.scratch.data) {
		session_discard(call->session, &call->offload.reply);
		session_discard(call->session, &call->offload.scratch);
	}
	if (call->multi)
		multi_release(&call->multi);
	call->handle = NULL;
	call->attachment = NULL;
	call->again = NULL;
	call->command = NULL;
	call->state = CALL_IDLE;
	call->ended(call); /* last, since it may free the call */
}

static void run(struct call *call, call_step *step)
{
	struct server *server = call->server;
	struct buffer *out = call_reply_buffer(call);
	size_t start = out->size;

	call->state = CALL_RUNNING;
	call->out = out;
	call->snapshot = &server->state.now;
	call->limits = &server->state.config.limits;
	call->access = server->state.config.access;
	call->tree_bytes = committer_tree_bytes(&server->committer);

	bool succeeded = step(call);

	if (succeeded && call->state != CALL_RUNNING)
		return;
	if (!succeeded || !call_reply_fits(call, out->size - start)) {
		buffer_truncate(out, start);
		resp_error(out, call->error.status, call->error.text);
		server->hooks.failed(call);
	}
	finish(call);
}

void call_take_words(struct call *call, const struct span *words, size_t count)
{
	call->command = command_find(words[0]);
	call->arguments = words + 1;
	call->count = count - 1;
	call->given = 0;
	call->is_refused = false;
	call->target.root = NULL;
}

void call_start(struct call *call, call_step *step)
{
	run(call, step);
}

void call_resume(struct call *call, call_step *step)
{
	if (call->abandoned)
		finish(call);
	else
		run(call, step);
}

uint64_t call_tree_bytes(const struct call *call)
{
	return call->server->state.size.bytes;
}

void call_discard(struct call *call, void (*release)(void *garbage), void *garbage)
{
	worker_discard(&call->server->state.workers[WORKER_QUERIES], release, garbage);
}

uint64_t call_now_ms(const struct call *call)
{
	return uv_now(call->timer.loop);
}

bool call_is_stopping(const struct call *call)
{
	return call->server->state.stopping;
}

/* A job on a whole file that takes this long has left memory that is worth giving back. */
static const uint64_t long_job_ns = 20000000;

static void run_offloaded(struct job *job)
{
	struct call *call = CONTAINER_OF(job, struct call, offload.job);
	uint64_t began_ns = uv_hrtime();

	call->offload.succeeded = call->offload.step(call);
	key_release(&call->offload.saved_tree);
	snapshot_deinit(&call->offload.snapshot);
	key_unref(call->offload.root);
	access_unref(call->offload.access);
	if (call->offload.is_bulk && uv_hrtime() - began_ns > long_job_ns)
		malloc_trim(0);
}

static void come_back(struct job *job)
{
	struct call *call = CONTAINER_OF(job, struct call, offload.job);

	call_resume(call, call->offload.succeeded ? call->next : call_failed);
}

bool call_send_offloaded(struct call *call)
{
	struct buffer *reply = &call->offload.reply, *out = call->out;

	if (out->size == 0 && reply->size > 0) {
		struct buffer empty = *out;

		*out = *reply;
		*reply = empty;
	} else {
		buffer_append(out, reply->data, reply->size);
	}
	return true;
}

bool call_offload(struct call *call, enum worker_role worker, call_step *step, call_step *next)
{
	struct server *server = call->server;

	if (call->working_copy) /* the whole body of a MULTI is on a worker, if any of it needs one
				 */
		return step(call);
	call->offload.job = (struct job){ .run = run_offloaded, .done = come_back };
	call->offload.step = step;
	call->offload.snapshot = snapshot_copy(call->snapshot);
	call->offload.access = access_ref(server->state.config.access);
	call->offload.limits = server->state.config.limits;
	call->offload.saved = server->state.status.files.saved;
	call->offload.saved_tree =
		key_ref(status_saved_tree(&server->state.status, call->offload.snapshot.schema));
	call->offload.is_bulk = worker == WORKER_BULK;
	buffer_truncate(&call->offload.reply, 0);
	/* The handle may be broken meanwhile. */
	call->target.root = call->offload.root = key_ref(call->target.root);
	call->target.handle = NULL;
	call->out = &call->offload.reply;
	call->snapshot = &call->offload.snapshot;
	call->limits = &call->offload.limits;
	call->access = call->offload.access;
	call->next = next ? next : call_send_offloaded;
	call->state = CALL_OFFLOADED;
	worker_submit(&server->state.workers[worker], &call->offload.job);
	return true;
}

void call_take_upload(struct call *call)
{
	struct session *session = call->session;

	session_refund(session, session->transfer.size);
	call->offload.scratch = session->transfer;
	session->transfer = (struct buffer){ 0 };
	session->downloaded = 0;
}

const struct requester *call_requester(struct call *call)
{
	call->requester = (struct requester){ call->access, &call->session->peer,
					      call->session->author.user };
	return &call->requester;
}

struct transaction *call_begin(struct call *call, enum route route)
{
	call->route = route;
	return call->commit.transaction =
		       transaction_new(route, &call->session->author, call->session->message);
}

void call_start_over(struct call *call)
{
	if (call->handle)
		handle_close(call->handle);
	call->handle = NULL;
	commit_deinit(&call->server->committer, &call->commit);
}

void call_note_write(struct call *call, const char *path)
{
	written_shares_add(&call->commit.written, shares_containing(call->snapshot->shares, path));
}

/* How long a call goes on starting over while other hosts change its keys. */
static const uint64_t repeat_ms = 10000;

void call_allow_repeat(struct call *call, call_step *again)
{
	if (!call->again)
		call->deadline_ms = call_now_ms(call) + repeat_ms;
	call->again = again;
}

static bool repeat(struct call *call)
{
	commit_deinit(&call->server->committer, &call->commit);
	handle_catch_up(call->handle);
	free(call->handle->failure); /* that it was overtaken, if the share has been left */
	call->handle->failure = NULL;
	buffer_truncate(&call->offload.reply, 0);
	return call->again(call);
}

static void committed(struct commit *commit, const struct error *error)
{
	struct call *call = CONTAINER_OF(commit, struct call, commit);
	bool repeats = error && error->status == STATUS_CONFLICT && call->again &&
		       handle_is_stale(call->handle) && call_now_ms(call) < call->deadline_ms;

	if (error)
		call->error = *error;
	call_resume(call, repeats ? repeat : error ? call_failed : call->next);
}

bool call_commit(struct call *call, call_step *next)
{
	struct commit *commit = &call->commit;

	commit->is_dry_run = call_has(call, OPTION_DRYRUN);
	if (!transaction_changes_anything(commit->transaction) &&
	    (commit->is_dry_run || !commit->written.share))
		return next(call);
	if (call_is_stopping(call))
		return call_refuse_stopping(call);
	commit->session = call->session;
	commit->handle = call->handle;
	commit->is_forced = call->session->passes_guards || call_has(call, OPTION_UNGUARDED);
	commit->done = committed;

	enum gate_answer answer =
		commit_submit(&call->server->committer, commit, call_requester(call), &call->error);

	if (answer != GATE_HOLDS)
		return answer == GATE_OPEN && next(call);
	call->next = next;
	call->state = CALL_COMMITTING;
	return true;
}

bool call_queue(struct call *call, call_step *next)
{
	call->next = next;
	call->state = CALL_QUEUED;
	return true;
}

void call_note_write_answered(struct call *call)
{
	if (call->state == CALL_QUEUED && !last_pending_write(call))
		call_resume(call, call->next);
	call->write_answered(call); /* last, since it may free the call */
}

static void resume_watcher(struct watcher *watcher)
{
	struct call *call = CONTAINER_OF(watcher, struct call, watcher);

	uv_timer_stop(&call->timer);
	call->number = watcher->number;
	call_resume(call, call->next);
}

static void on_deadline(uv_timer_t *timer)
{
	struct call *call = CONTAINER_OF(timer, struct call, timer);

	feed_wake(call->feed, &call->watcher, call->server->state.now.number);
}

bool call_watch(struct call *call, call_step *next)
{
	call->watcher.resume = resume_watcher;
	feed_wait(call->feed, &call->watcher, call->target.path.data);
	call->next = next;
	call->state = CALL_WATCHING;
	uv_timer_start(&call->timer, on_deadline, call->deadline_ms - call_now_ms(call), 0);
	return true;
}

static bool stop_waiting(struct call *call);

static void resume_waiter(void *waiter)
{
	struct call *call = waiter;

	stop_waiting(call);
	call_resume(call, call->next);
}

static void on_no_wake(uv_timer_t *timer)
{
	resume_waiter(CONTAINER_OF(timer, struct call, timer));
}

bool call_await_wake(struct call *call, uint64_t timeout_ms, call_step *next)
{
	call->session->wake = resume_waiter;
	call->session->waiter = call;
	call->next = next;
	call->state = CALL_AWAITING;
	uv_timer_start(&call->timer, on_no_wake, timeout_ms, 0);
	return true;
}

static bool stop_waiting(struct call *call)
{
	if (call->state != CALL_LOCKING && call->state != CALL_WATCHING &&
	    call->state != CALL_QUEUED && call->state != CALL_AWAITING)
		return false;
	uv_timer_stop(&call->timer);
	if (call->state == CALL_WATCHING)
		feed_forget(call->feed, &call->watcher);
	call->session->wake = NULL;
	return true;
}

void call_abandon(struct call *call)
{
	call->abandoned = true;
	if (stop_waiting(call))
		finish(call);
	else if (call->state == CALL_OFFLOADED && call->handle)
		handle_unlock(call->handle);
}

void call_interrupt(struct call *call)
{
	if (stop_waiting(call))
		call_resume(call, call_refuse_stopping);
}
