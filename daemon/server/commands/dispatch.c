#include "daemon/server/commands/multi.h"
#include "daemon/server/commands/steps.h"

#include <stdio.h>

static const char *const option_names[] = {
#define X(name) #name,
	OPTIONS(X)
#undef X
};

static const struct command *by_hash[256];

const char *option_name(enum option option)
{
	return option_names[option];
}

static int find_option(struct span word, uint32_t among)
{
	for (; among; among &= among - 1)
		if (text_is(word, option_names[__builtin_ctz(among)]))
			return __builtin_ctz(among);
	return -1;
}

static void read_argument(struct command *command, struct span word)
{
	int place = (int)command->least++;

	command->most++;
	if (text_is(word, "handle"))
		command->handle = place;
	else if (text_is(word, "path"))
		command->path = place;
	else if (text_is(word, "to_handle"))
		command->to_handle = place;
	else if (text_is(word, "to_path"))
		command->to_path = place;
}

/* Between brackets is an option if it starts with one's name, and else optional arguments. */
static void read_optional(struct command *command, struct span text)
{
	struct span first = { text.data, strcspn(text.data, " ]") };
	bool has_value = first.size < text.size;
	int option = text.data[0] < 'a' ? find_option(first, (1U << OPTIONS_KNOWN) - 1) : -1;

	if (option < 0) {
		command->most += 1U + has_value;
		return;
	}
	command->options |= 1U << option;
	command->options_with_value |= (uint32_t)has_value << option;
}

static void read_syntax(struct command *command)
{
	const char *rest = command->syntax + strcspn(command->syntax, " ");

	snprintf(command->name, sizeof(command->name), "%.*s", (int)(rest - command->syntax),
		 command->syntax);
	command->handle = command->path = command->to_handle = command->to_path = -1;
	while (*rest++ == ' ') {
		bool optional = *rest == '[';
		struct span text = { rest + optional,
				     strcspn(rest + optional, optional ? "]" : " ") };

		(optional ? read_optional : read_argument)(command, text);
		rest = text.data + text.size + optional;
	}
	if (strstr(command->syntax, "...")) { /* its step reads the rest, options included */
		command->most = SIZE_MAX;
		command->options = 0;
	}
}

void commands_init(void)
{
	for (size_t i = 0; i < command_count; i++) {
		read_syntax(&command_table[i]);

		size_t slot = text_hash(span_of(command_table[i].name));

		while (by_hash[slot % COUNT_OF(by_hash)])
			slot++;
		by_hash[slot % COUNT_OF(by_hash)] = &command_table[i];
	}
}

const struct command *command_find(struct span name)
{
	for (size_t slot = text_hash(name);; slot++) {
		const struct command *command = by_hash[slot % COUNT_OF(by_hash)];

		if (!command || text_is(name, command->name))
			return command;
	}
}

static bool refuse_unknown(struct call *call)
{
	struct suggestion suggestion = { .typed = call->arguments[-1] };

	for (size_t i = 0; i < command_count; i++)
		suggestion_offer(&suggestion, command_table[i].name);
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
		int option = find_option(call->arguments[i], command->options);

		/* The word is not quoted: it may be a password that has slipped its place. */
		if (option < 0)
			return call_fail(call, STATUS_ERR,
					 "argument %zu is no option; the form is %s", i + 1,
					 command->syntax);
		if ((command->options_with_value >> option & 1) && ++i == call->count)
			return call_fail(call, STATUS_ERR, "%s needs a value",
					 option_names[option]);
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
	unsigned flags = call->command->flags;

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
	if (call->connection->multi && !(command->flags & SKIPS_QUEUE))
		return multi_queue(call);
	if (!command_prepare(call))
		return false;
	if (command->flags & OFFLOADED)
		return call_offload(call, &call->server->queries, command->step, NULL);
	return command->step(call);
}
