/* Reads the syntax of each command, and finds commands by name. */
#include "protocol/commands.h"

#include "protocol/text.h"

#include <pthread.h>
#include <stdio.h>

_Static_assert(OPTIONS_KNOWN <= 64, "each option has a bit in 64");

static struct command commands[] = {
#define X(name, in_group, its_effect, its_traits, as_syntax, in_short) \
	{ COMMAND_##name, its_effect, its_traits, in_group, as_syntax, .summary = (in_short) },
	COMMANDS(X)
#undef X
};

static pthread_once_t syntax_read = PTHREAD_ONCE_INIT;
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

int option_find(struct span word, uint64_t among)
{
	for (; among; among &= among - 1)
		if (text_is(word, option_names[__builtin_ctzll(among)]))
			return __builtin_ctzll(among);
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
	int option =
		text.data[0] < 'a' ? option_find(first, UINT64_MAX >> (64 - OPTIONS_KNOWN)) : -1;

	if (option < 0) {
		command->most += 1U + has_value;
		return;
	}
	command->options |= 1ULL << option;
	command->options_with_value |= (uint64_t)has_value << option;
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

static void index_commands(void)
{
	for (struct command *command = commands; command < commands + COMMAND_COUNT; command++) {
		read_syntax(command);

		size_t slot = text_hash(span_of(command->name));

		while (by_hash[slot % COUNT_OF(by_hash)])
			slot++;
		by_hash[slot % COUNT_OF(by_hash)] = command;
	}
}

const struct command *command_at(size_t id)
{
	pthread_once(&syntax_read, index_commands);
	return &commands[id];
}

const struct command *command_find(struct span name)
{
	pthread_once(&syntax_read, index_commands);
	for (size_t slot = text_hash(name);; slot++) {
		const struct command *command = by_hash[slot % COUNT_OF(by_hash)];

		if (!command || text_is(name, command->name))
			return command;
	}
}
