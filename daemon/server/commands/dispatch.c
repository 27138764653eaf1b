/* Runs a request's command, or queues the request if its session has a MULTI open. */
#include "daemon/server/commands/dispatch.h"

#include "daemon/server/commands/steps.h"

#include <inttypes.h>

_Static_assert((int)NEEDS_READ == RIGHT_READ && (int)NEEDS_WRITE == RIGHT_WRITE,
	       "a row's traits are the rights that it needs");

static call_step *const steps[COMMAND_COUNT] = {
#define X(id, ...) run_##id,
	COMMANDS(X)
#undef X
};

bool command_run(struct call *call)
{
	return steps[call->command->id](call);
}

static bool refuse_unknown(struct call *call)
{
	struct suggestion suggestion = { .typed = call->arguments[-1] };

	for (size_t i = 0; i < COMMAND_COUNT; i++)
		suggestion_consider(&suggestion, command_at(i)->name);
	return call_fail(call, STATUS_ERR, "unknown command '%.*s'%s%s%s", QUOTE(suggestion.typed),
			 suggestion.best ? "; did you mean " : "",
			 suggestion.best ? suggestion.best : "", suggestion.best ? "?" : "");
}

static bool read_options(struct call *call)
{
	const struct command *command = call->command;

	if (call->count < command->least || (!command->options && call->count > command->most))
		return call_fail(call, STATUS_ERR, "wrong number of arguments; the form is %s",
				 command->syntax);
	for (size_t i = command->least; command->options && i < call->count; i++) {
		int option = option_find(call->arguments[i], command->options);

		/* The word is not quoted: it may be a password that has slipped its place. */
		if (option < 0)
			return call_fail(
				call, STATUS_ERR,
				"argument %zu is not an option of this command; the form is %s",
				i + 1, command->syntax);
		if ((command->options_with_value >> option & 1) && ++i == call->count)
			return call_fail(call, STATUS_ERR, "%s needs a value",
					 option_name((enum option)option));
		call->given |= 1ULL << option;
		call->options[option] = call->arguments[i];
	}
	return true;
}

bool command_check_role(struct call *call)
{
	unsigned traits = call->command->traits;

	if ((traits & ADMINISTRATIVE) && !call->session->peer.administrator)
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "%s is for root and the daemon's own user", call->command->name);
	return !(traits & FOR_AGENT) || session_may_be_agent(call->session) ||
	       call_fail(call, STATUS_ACCESS_DENIED,
			 "%s is for root, the daemon's own user and the setting share_user",
			 call->command->name);
}

static bool is_permitted(struct call *call)
{
	unsigned traits = call->command->traits;

	if (call_is_stopping(call))
		return call_refuse_stopping(call);
	if (!command_check_role(call))
		return false;
	if (traits & NEEDS_CHANGE)
		return call_fail(call, STATUS_ERR, "%s is only an operation of CHANGE",
				 call->command->name);
	if (call->services->file && call->services->file->error.status != STATUS_OK &&
	    !(traits & NEEDS_NO_DATA)) {
		call->error = call->services->file->error;
		return false;
	}
	return !(traits & CHANGES_STORE) || call_may_change(call);
}

bool command_prepare(struct call *call)
{
	return read_options(call) && (!call_has(call, OPTION_DRAFT) || call_begin_draft(call)) &&
	       (!call_has(call, OPTION_FOR) || call_check_trial(call)) && arguments_resolve(call);
}

enum {
	PATH_COPIES = 2 /* a lock has each path as it was given, and folded */
};

static void multi_note_failure(struct call *call)
{
	struct multi *multi = call->session->multi;

	if (!multi)
		return;
	multi->failed = true;
	multi_drop_requests(multi);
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
	if (!session_charge(call->session, bytes, &call->error))
		return false;
	multi->bytes += bytes;
	return true;
}

static bool keep_request(struct call *call, struct multi *multi)
{
	struct span request = call->request;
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

static bool multi_queue(struct call *call)
{
	struct multi *multi = call->session->multi;

	if (!may_queue(call) || (!multi->failed && !keep_request(call, multi)))
		return false;
	resp_simple(call->out, "QUEUED");
	return true;
}

bool command_dispatch(struct call *call)
{
	const struct command *command = call->command;

	if (!command)
		return refuse_unknown(call);
	/* Any other command waits for the connection's pending writes, or it would not see them. */
	if (!list_empty(&call->session->pending_writes) && command->id != COMMAND_put &&
	    command->id != COMMAND_put_record)
		return call_queue(call, command_dispatch);
	if (!is_permitted(call))
		return false;
	if (call->session->multi && !(command->traits & SKIPS_QUEUE))
		return multi_queue(call);
	if (!command_prepare(call))
		return false;
	if (command->traits & OFFLOADED)
		return call_offload(call, WORKER_QUERIES, command_run, NULL);
	return command_run(call);
}

void command_failed(struct call *call)
{
	arguments_fail_handles(call);
	multi_note_failure(call);
}
