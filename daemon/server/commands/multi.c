/*
 * EXEC locks every key that the body writes, runs the body against a private draft of the tree,
 * and commits the difference. Unlike Redis's, it is all or nothing: a client that is told of an
 * error can be sure that nothing was written.
 */
#include "daemon/server/commands/multi.h"

#include "daemon/base/memory.h"
#include "daemon/model/diff.h"
#include "daemon/server/commands/steps.h"

#include <inttypes.h>

#define INSTEAD_OF_WATCH "use PUTIF, with a number from GETSYSTEMCHANGENUMBER"

enum {
	QUICK_BYTES = 8 * 1024, /* a larger body runs off the loop */
	PATH_COPIES = 2,	/* a lock has each path as it was given, and folded */
};

struct multi {
	struct connection *connection;
	struct buffer requests; /* as they came */
	size_t count;
	struct buffer paths; /* those that it writes, as C strings */
	size_t path_count;
	uint64_t bytes; /* charged for both */
	bool has_long_read;
	bool failed; /* and so it keeps no requests */
};

static void drop_requests(struct multi *multi)
{
	if (multi->bytes > 0)
		connection_refund(multi->connection, multi->bytes);
	multi->bytes = 0;
	connection_discard(multi->connection, &multi->requests);
	connection_discard(multi->connection, &multi->paths);
}

void multi_release(struct multi **multi)
{
	if (*multi)
		drop_requests(*multi);
	free(*multi);
	*multi = NULL;
}

void multi_note_failure(struct call *call)
{
	struct multi *multi = call->connection->multi;

	if (!multi)
		return;
	multi->failed = true;
	drop_requests(multi);
}

bool run_multi(struct call *call)
{
	struct connection *connection = call->connection;

	if (connection->multi)
		return call_fail(call, STATUS_ERR, "MULTI calls can not be nested");
	connection->multi = NEW(struct multi);
	connection->multi->connection = connection;
	connection->multi->requests.secret = true;
	return call_ok(call);
}

static bool may_queue(struct call *call)
{
	const struct command *command = call->command;

	if (!(command->traits & QUEUES))
		return call_fail(call, STATUS_ERR,
				 "%s is not allowed inside MULTI, which takes the PUT commands and "
				 "reads through handle 0",
				 command->name);
	if (!command_prepare(call))
		return false;
	return command->handle < 0 || !call->target.handle ||
	       call_fail(call, STATUS_INVALID_HANDLE, "a read inside MULTI must use handle 0");
}

static bool charge(struct call *call, struct multi *multi, uint64_t bytes)
{
	if (multi->bytes + bytes > call->limits->multi_bytes)
		return call_fail(call, STATUS_LIMIT_EXCEEDED,
				 "the requests of this MULTI would take more than %" PRIu64
				 " bytes (limits.multi_bytes)",
				 call->limits->multi_bytes);
	if (!connection_charge(call->connection, bytes, &call->error))
		return false;
	multi->bytes += bytes;
	return true;
}

static bool keep_request(struct call *call, struct multi *multi)
{
	struct span request = connection_request(call->connection);
	bool writes = call->command->traits & RIGHT_WRITE;
	size_t path_size = writes ? call->target.path.size + 1 : 0;

	if (!charge(call, multi, request.size + PATH_COPIES * path_size))
		return false;
	buffer_append(&multi->requests, request.data, request.size);
	buffer_append(&multi->paths, call->target.path.data, path_size);
	multi->count++;
	multi->path_count += writes;
	multi->has_long_read |= (call->command->traits & (OFFLOADED | MAY_OFFLOAD)) != 0;
	return true;
}

bool multi_queue(struct call *call)
{
	struct multi *multi = call->connection->multi;

	if (!may_queue(call) || (!multi->failed && !keep_request(call, multi)))
		return false;
	resp_simple(call->out, "QUEUED");
	return true;
}

static bool abort_for(struct call *call, const struct call *failed, size_t index)
{
	return call_fail(call, STATUS_EXECABORT,
			 "Transaction discarded because of: %s %s (request %zu, %s)",
			 status_name(failed->error.status), failed->error.text, index + 1,
			 failed->command->name);
}

/* A body that only reads has nothing to take back, so its errors take their place as in Redis. */
static bool run_request(struct call *call, struct call *inner, size_t index)
{
	size_t start = inner->out->size;

	if (!command_prepare(inner) || !command_run(inner)) {
		if (call->multi->path_count > 0)
			return abort_for(call, inner, index);
		buffer_truncate(inner->out, start);
		resp_error(inner->out, inner->error.status, inner->error.text);
	}
	return call_reply_fits(call, inner->out->size);
}

/* A body of long reads could otherwise keep its locks, and a worker, for hours. */
static bool is_in_time(struct call *call, uint64_t began_ns)
{
	return call->connection->peer.administrator ||
	       (uv_hrtime() - began_ns) / 1000000000 < call->limits->hold_seconds ||
	       call_fail(call, STATUS_LIMIT_EXCEEDED,
			 "the requests of this MULTI ran for more than %" PRIu64
			 " s (limits.hold_seconds)",
			 call->limits->hold_seconds);
}

static bool run_requests(struct call *call, struct snapshot *draft)
{
	CLEANUP(request_deinit) struct request request = { 0 };
	CLEANUP(call_deinit)
	struct call inner = { .connection = call->connection,
			      .server = call->server,
			      .version = call->version,
			      .out = &call->offload.reply,
			      .snapshot = draft,
			      .limits = call->limits,
			      .access = call->access,
			      .draft = &draft->tree };
	struct span rest = buffer_span(&call->multi->requests);
	uint64_t began_ns = uv_hrtime();

	resp_array(inner.out, call->multi->count);
	for (size_t i = 0; request_parse(&request, rest, rest.size) == REQUEST_READY; i++) {
		call_take_words(&inner, request_words(&request), request_count(&request));
		if (!is_in_time(call, began_ns) || !run_request(call, &inner, i))
			return false;
		rest = (struct span){ rest.data + request.size, rest.size - request.size };
		request_reset(&request);
	}
	return true;
}

/* Leaves the replies with the call, and the changes in its transaction. */
static bool run_body(struct call *call)
{
	CLEANUP(snapshot_deinit) struct snapshot draft = snapshot_copy(call->snapshot);
	struct diff_options options = { .most_bytes = call->limits->transaction_bytes };

	return run_requests(call, &draft) &&
	       (diff_keys(call->snapshot->tree, draft.tree, "/", options,
			  &call->commit.transaction->changes) ||
		commit_refuse_size(call->limits, &call->error));
}

static bool commit_body(struct call *call)
{
	return call_commit(call, call_send_offloaded);
}

static bool start_body(struct call *call)
{
	call_begin(call, ROUTE_API);
	if (call->multi->bytes > QUICK_BYTES)
		return call_offload(call, &call->server->bulk, run_body, commit_body);
	if (call->multi->has_long_read)
		return call_offload(call, &call->server->queries, run_body, commit_body);
	return run_body(call) && commit_body(call);
}

static bool lock_body(struct call *call)
{
	const struct multi *multi = call->multi;
	CLEANUP(memory_release) const char **paths = memory_new(multi->path_count * sizeof(char *));
	const char *next = multi->paths.data;

	for (size_t i = 0; i < multi->path_count; i++, next += strlen(next) + 1)
		paths[i] = next;
	return call_lock_all(call, paths, multi->path_count, call->connection->timeout_ms,
			     start_body);
}

/* The call takes the body, so that it is gone however the call ends. */
static bool take_body(struct call *call)
{
	struct connection *connection = call->connection;

	if (!connection->multi)
		return call_fail(call, STATUS_ERR, "%s without MULTI", call->command->name);
	call->multi = connection->multi;
	connection->multi = NULL;
	connection->watch_refused = false;
	return true;
}

bool run_exec(struct call *call)
{
	bool is_conditional = call->connection->watch_refused;

	if (!take_body(call))
		return false;
	if (call->multi->failed)
		return call_fail(call, STATUS_EXECABORT,
				 "Transaction discarded because of previous errors.");
	if (is_conditional)
		return call_fail(call, STATUS_EXECABORT,
				 "Transaction discarded because of: the WATCH before it was "
				 "refused; " INSTEAD_OF_WATCH);
	return call->multi->path_count > 0 ? lock_body(call) : start_body(call);
}

bool run_discard(struct call *call)
{
	return take_body(call) && call_ok(call);
}

/* A client may send its transaction without a look at this answer. */
bool run_watch(struct call *call)
{
	call->connection->watch_refused = true;
	return call_fail(call, STATUS_ERR,
			 "WATCH is not supported, and the next EXEC will be refused unless UNWATCH "
			 "comes first; " INSTEAD_OF_WATCH);
}

bool run_unwatch(struct call *call)
{
	call->connection->watch_refused = false;
	return call_ok(call);
}
