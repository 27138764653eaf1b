#include "daemon/server/commands/arguments.h"
#include "daemon/server/commands/multi.h"
#include "daemon/server/connection.h"
#include "daemon/server/handle.h"

#include <inttypes.h>

void call_init(struct call *call, struct connection *connection)
{
	call->connection = connection;
	call->server = connection->server;
	call->version = 2;
	call->offload.reply.secret = true;
}

void call_deinit(struct call *call)
{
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

static void finish(struct call *call)
{
	if (call->handle)
		handle_close(call->handle);
	if (call->commit.transaction)
		commit_deinit(call->server, &call->commit);
	if (call->offload.reply.data || call->offload.scratch.data) {
		connection_discard(call->connection, &call->offload.reply);
		connection_discard(call->connection, &call->offload.scratch);
	}
	if (call->multi)
		multi_release(&call->multi);
	call->handle = NULL;
	call->command = NULL;
	call->state = CALL_IDLE;
	connection_end_request(call->connection);
}

static void run(struct call *call, call_step *step)
{
	struct server *server = call->server;
	struct buffer *out = &call->connection->output;
	size_t start = out->size;

	call->state = CALL_RUNNING;
	call->out = out;
	call->snapshot = &server->now;
	call->limits = &server->config.limits;
	call->access = server->config.access;

	bool succeeded = step(call);

	if (succeeded && call->state != CALL_RUNNING)
		return;
	if (!succeeded || !call_reply_fits(call, out->size - start)) {
		buffer_truncate(out, start);
		resp_error(out, call->error.status, call->error.text);
		arguments_fail_handles(call);
		multi_note_failure(call);
	}
	finish(call);
}

void call_take_words(struct call *call, const struct span *words, size_t count)
{
	call->command = command_find(words[0]);
	call->arguments = words + 1;
	call->count = count - 1;
	call->given = 0;
	call->target.root = NULL;
}

void call_start(struct call *call, const struct span *words, size_t count)
{
	call->server->stats.requests++;
	call_take_words(call, words, count);
	run(call, command_dispatch);
}

void call_resume(struct call *call, call_step *step)
{
	if (call->connection->state == CONNECTION_CLOSED) {
		finish(call);
		return;
	}
	run(call, step);
	connection_wake(call->connection);
}

static void run_offloaded(struct job *job)
{
	struct call *call = CONTAINER_OF(job, struct call, offload.job);

	call->offload.succeeded = call->offload.step(call);
	snapshot_deinit(&call->offload.snapshot);
	key_unref(call->offload.root);
	access_unref(call->offload.access);
}

static void come_back(struct job *job)
{
	struct call *call = CONTAINER_OF(job, struct call, offload.job);

	call_resume(call, call->offload.succeeded ? call->next : call_failed);
	connection_unref(call->connection);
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

bool call_offload(struct call *call, struct worker *worker, call_step *step, call_step *next)
{
	struct server *server = call->server;

	if (call->draft) /* the whole body of a MULTI is on a worker, if any of it needs one */
		return step(call);
	call->offload.job = (struct job){ .run = run_offloaded, .done = come_back };
	call->offload.step = step;
	call->offload.snapshot = snapshot_copy(&server->now);
	call->offload.access = access_ref(server->config.access);
	call->offload.limits = server->config.limits;
	call->offload.saved = server->status.files.saved;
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
	call->connection->references++;
	worker_submit(worker, &call->offload.job);
	return true;
}

void call_take_upload(struct call *call)
{
	struct connection *connection = call->connection;

	connection_refund(connection, connection->transfer.size);
	call->offload.scratch = connection->transfer;
	connection->transfer = (struct buffer){ 0 };
	connection->downloaded = 0;
}

struct transaction *call_begin(struct call *call, enum route route)
{
	return call->commit.transaction =
		       transaction_new(route, &call->connection->author, call->connection->message);
}

static void committed(struct commit *commit, const struct error *error)
{
	struct call *call = CONTAINER_OF(commit, struct call, commit);

	if (error)
		call->error = *error;
	call_resume(call, error ? call_failed : call->next);
	connection_unref(call->connection);
}

bool call_commit(struct call *call, call_step *next)
{
	if (!transaction_changes_anything(call->commit.transaction))
		return next(call);
	if (call->server->stopping)
		return call_refuse_stopping(call);
	call->commit.done = committed;
	if (!commit_submit(call->server, &call->commit, call->connection->peer.administrator,
			   &call->error))
		return false;
	call->next = next;
	call->state = CALL_COMMITTING;
	call->connection->references++;
	return true;
}

static bool stop_waiting(struct call *call)
{
	if (call->state != CALL_LOCKING && call->state != CALL_WATCHING)
		return false;
	uv_timer_stop(&call->connection->wait);
	feed_forget(call);
	return true;
}

void call_abandon(struct call *call)
{
	if (stop_waiting(call)) {
		finish(call);
	} else if (call->state == CALL_OFFLOADED && call->handle) {
		handle_unlock(call->handle);
	}
}

void call_interrupt(struct call *call)
{
	if (stop_waiting(call))
		call_resume(call, call_refuse_stopping);
}
