/*
 * EXEC locks every key that the body writes, runs the body against a private working copy of the
 * tree, and commits the difference. Unlike Redis's, it is all or nothing: a client that is told of
 * an error can be sure that nothing was written.
 */

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/server/commands/dispatch.h"
#include "daemon/server/commands/steps.h"
#include "protocol/request.h"

#define INSTEAD_OF_WATCH "use PUTIF, with a number from GETSYSTEMCHANGENUMBER"

enum {
	QUICK_BYTES = 8 * 1024, /* a larger body runs off the loop */
};

/* The call takes the body from its session, so that it is gone however the call ends. */
struct taken_body {
	struct attachment attachment;
	struct multi *multi;
};

static const struct multi *body_of(const struct call *call)
{
	return CONTAINER_OF(call->attachment, struct taken_body, attachment)->multi;
}

static void release_body(struct attachment *attachment)
{
	struct taken_body *taken = CONTAINER_OF(attachment, struct taken_body, attachment);

	multi_release(&taken->multi);
	free(taken);
}

bool run_multi(struct call *call)
{
	struct session *session = call->session;

	if (session->multi)
		return call_fail(call, STATUS_ERR, "MULTI calls can not be nested");
	session->multi = NEW(struct multi);
	session->multi->session = session;
	session->multi->requests.secret = true;
	return call_ok(call);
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
		if (body_of(call)->path_count > 0)
			return abort_for(call, inner, index);
		buffer_truncate(inner->out, start);
		resp_error(inner->out, inner->error.status, inner->error.text);
	}
	return call_reply_fits(call, inner->out->size);
}

static bool run_requests(struct call *call, struct snapshot *working_copy)
{
	CLEANUP(request_deinit) struct request request = { 0 };
	CLEANUP(call_deinit)
	struct call inner =
		call_within(call, working_copy, &working_copy->tree, &call->offload.reply);
	struct span rest = buffer_span(&body_of(call)->requests);
	uint64_t began_ns = uv_hrtime();

	resp_array(inner.out, body_of(call)->count);
	for (size_t i = 0; request_parse(&request, rest, rest.size) == REQUEST_READY; i++) {
		call_take_words(&inner, request_words(&request), request_count(&request));
		if (!call_is_in_time(call, began_ns) || !run_request(call, &inner, i))
			return false;
		written_shares_add_all(&call->commit.written, &inner.commit.written);
		rest = (struct span){ rest.data + request.size, rest.size - request.size };
		request_reset(&request);
	}
	return true;
}

/* Leaves the replies with the call, and the changes in its transaction. */
static bool run_body(struct call *call)
{
	CLEANUP(snapshot_deinit) struct snapshot working_copy = snapshot_copy(call->snapshot);
	struct diff_options options = { .most_bytes = call->limits->transaction_bytes };

	return run_requests(call, &working_copy) &&
	       (diff_keys(call->snapshot->tree, working_copy.tree, "/", options,
			  &call->commit.transaction->changes) ||
		transaction_refuse_size(call->limits, &call->error));
}

static bool commit_body(struct call *call)
{
	return call_commit(call, call_send_offloaded);
}

static bool start_body(struct call *call)
{
	call_begin(call, ROUTE_API);
	call_allow_replan(call, start_body);
	if (body_of(call)->bytes > QUICK_BYTES)
		return call_offload(call, WORKER_BULK, run_body, commit_body);
	if (body_of(call)->has_long_read)
		return call_offload(call, WORKER_QUERIES, run_body, commit_body);
	return run_body(call) && commit_body(call);
}

static bool lock_body(struct call *call)
{
	const struct multi *multi = body_of(call);
	CLEANUP(memory_release) const char **paths = memory_new(multi->path_count * sizeof(char *));
	const char *next = multi->paths.data;

	for (size_t i = 0; i < multi->path_count; i++, next += strlen(next) + 1)
		paths[i] = next;
	return call_lock_all(call, paths, multi->path_count, call->session->timeout_ms, start_body);
}

static bool take_body(struct call *call)
{
	struct session *session = call->session;

	if (!session->multi)
		return call_fail(call, STATUS_ERR, "%s without MULTI", call->command->name);

	struct taken_body *taken = NEW(struct taken_body);

	*taken = (struct taken_body){ { release_body }, session->multi };
	call->attachment = &taken->attachment;
	session->multi = NULL;
	session->watch_refused = false;
	return true;
}

bool run_exec(struct call *call)
{
	bool is_conditional = call->session->watch_refused;

	if (!take_body(call))
		return false;
	if (body_of(call)->failed)
		return call_fail(call, STATUS_EXECABORT,
				 "Transaction discarded because of previous errors.");
	if (is_conditional)
		return call_fail(call, STATUS_EXECABORT,
				 "Transaction discarded because of: the WATCH before it was "
				 "refused; " INSTEAD_OF_WATCH);
	return body_of(call)->path_count > 0 ? lock_body(call) : start_body(call);
}

bool run_discard(struct call *call)
{
	return take_body(call) && call_ok(call);
}

/* A client may send its MULTI without reading this error, so the EXEC has to fail too. */
bool run_watch(struct call *call)
{
	call->session->watch_refused = true;
	return call_fail(call, STATUS_ERR,
			 "WATCH is not supported, and the next EXEC will be refused unless UNWATCH "
			 "comes first; " INSTEAD_OF_WATCH);
}

bool run_unwatch(struct call *call)
{
	call->session->watch_refused = false;
	return call_ok(call);
}
