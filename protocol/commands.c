/* Reads the syntax of each command, and finds commands by name. */
#include "protocol/commands.h"

#include "protocol/text.h"

#include <pthread.h>
#include <sys/param.h>

_Static_assert(OPTIONS_KNOWN <= 64, "each option has a bit in 64");

static struct command commands[] = {
#define X(name, in_group, its_effect, its_traits, as_syntax, in_short) \
	{ COMMAND_##name, its_effect, its_traits, in_group, as_syntax, .summary = (in_short) },
	COMMANDS(X)
#undef X
};

static const struct span option_names[] = {
#define X(name) { #name, sizeof(#name) - 1 },
	OPTIONS(X)
#undef X
};

static const struct command *by_hash[256];

const char *option_name(enum option option)
{
	return option_names[option].data;
}

int option_find(struct span word, uint64_t among)
{
	for (; among; among &= among - 1) {
		struct span name = option_names[__builtin_ctzll(among)];

		if (name.size == word.size && text_is(word, name.data))
			return __builtin_ctzll(among);
	}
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
	const char *rest = strchrnul(command->syntax, ' ');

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

/* A program uses few commands, and reading them all would be a sixth of its first read. */
#define X(name, ...) \
	static void read_syntax_of_##name(void) \
	{ \
		read_syntax(&commands[COMMAND_##name]); \
	}
COMMANDS(X)
#undef X

static struct {
	pthread_once_t once;
	void (*read)(void);
} syntax_readers[] = {
#define X(name, ...) { PTHREAD_ONCE_INIT, read_syntax_of_##name },
	COMMANDS(X)
#undef X
};

static pthread_once_t indexed = PTHREAD_ONCE_INIT;

static void index_commands(void)
{
	for (struct command *command = commands; command < commands + COMMAND_COUNT; command++) {
		size_t size = (size_t)(strchrnul(command->syntax, ' ') - command->syntax);
		size_t slot = text_hash((struct span){ command->syntax, size });

		memcpy(command->name, command->syntax, MIN(size, sizeof(command->name) - 1));
		while (by_hash[slot % COUNT_OF(by_hash)])
			slot++;
		by_hash[slot % COUNT_OF(by_hash)] = command;
	}
}

static const struct command *with_syntax(size_t id)
{
	pthread_once(&syntax_readers[id].once, syntax_readers[id].read);
	return &commands[id];
}

const struct command *command_at(size_t id)
{
	pthread_once(&indexed, index_commands);
	return with_syntax(id);
}

const struct command *command_find(struct span name)
{
	pthread_once(&indexed, index_commands);
	for (size_t slot = text_hash(name); by_hash[slot % COUNT_OF(by_hash)]; slot++)
		if (text_is(name, by_hash[slot % COUNT_OF(by_hash)]->name))
			return with_syntax(by_hash[slot % COUNT_OF(by_hash)]->id);
	return NULL;
}
