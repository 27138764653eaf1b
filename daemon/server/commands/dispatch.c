#include "daemon/server/commands/multi.h"
#include "daemon/server/commands/steps.h"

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
		suggestion_offer(&suggestion, command_at(i)->name);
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
			return call_fail(call, STATUS_ERR,
					 "argument %zu is no option; the form is %s", i + 1,
					 command->syntax);
		if ((command->options_with_value >> option & 1) && ++i == call->count)
			return call_fail(call, STATUS_ERR, "%s needs a value",
					 option_name((enum option)option));
		call->given |= 1U << option;
		call->options[option] = call->arguments[i];
	}
	return true;
}

bool call_may_change(struct call *call)
{
	return !server_is_read_only(call->server) ||
	       call_fail(call, STATUS_ACCESS_DENIED,
			 "a file that is opened by itself is read-only");
}

static bool is_permitted(struct call *call)
{
	const struct server *server = call->server;
	unsigned flags = call->command->traits;

	if (server->stopping)
		return call_refuse_stopping(call);
	if ((flags & ADMINISTRATIVE) && !call->connection->peer.administrator)
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "%s is for root and the daemon's own user", call->command->name);
	if (server->file_error.status != STATUS_OK && !(flags & NEEDS_NO_DATA)) {
		call->error = server->file_error;
		return false;
	}
	return !(flags & CHANGES_STORE) || call_may_change(call);
}

bool command_prepare(struct call *call)
{
	return read_options(call) && arguments_resolve(call);
}

bool command_dispatch(struct call *call)
{
	const struct command *command = call->command;

	if (!command)
		return refuse_unknown(call);
	if (!is_permitted(call))
		return false;
	if (call->connection->multi && !(command->traits & SKIPS_QUEUE))
		return multi_queue(call);
	if (!command_prepare(call))
		return false;
	if (command->traits & OFFLOADED)
		return call_offload(call, &call->server->queries, command_run, NULL);
	return command_run(call);
}
