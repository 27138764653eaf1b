#include "client/mbctl/commands.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/scratch.h"
#include "protocol/text.h"

const struct command *command_find(const char *name)
{
	for (const struct command *command = commands; command->name; command++)
		if (strcmp(command->name, name) == 0)
			return command;
	return NULL;
}

const char *command_usage(const struct command *command)
{
	const char *program = strstr(command->arguments, "CMD");

	if (program)
		return scratch_printf("%s %.*s-- %s", command->name,
				      (int)(program - command->arguments), command->arguments,
				      program);
	return scratch_printf("%s%s%s", command->name, *command->arguments ? " " : "",
			      command->arguments);
}

size_t command_least_arguments(const struct command *command)
{
	size_t count = 0;

	for (const char *word = command->arguments; *word && *word != '['; count++) {
		word += strcspn(word, " ");
		word += *word == ' ';
	}
	return count;
}

const char *command_argument(const struct command *command, size_t index)
{
	const char *word = command->arguments;

	for (; index > 0 && word[strcspn(word, " .")] != '.'; index--) {
		if (!(word = strchr(word, ' ')))
			return "";
		word++;
	}
	word += *word == '[';
	return scratch_copy((struct span){ word, strcspn(word, " .]") });
}

bool argument_is_key(const char *word)
{
	return strcmp(word, "PATH") == 0 || strcmp(word, "SOURCE") == 0 ||
	       strcmp(word, "DEST") == 0;
}

/* What other tools call it. */
static const char *synonym(const char *name)
{
	static const char *const pairs[][2] = {
		{ "undo", "rollback" }, { "revert", "rollback" }, { "list", "ls" },
		{ "delete", "rm" },	{ "remove", "rm" },	  { "create", "add" },
		{ "mkdir", "add" },	{ "copy", "cp" },	  { "move", "mv" },
		{ "rename", "mv" },	{ "put", "set" },	  { "blame", "log" },
	};

	for (size_t i = 0; i < COUNT_OF(pairs); i++)
		if (strcmp(pairs[i][0], name) == 0)
			return pairs[i][1];
	return NULL;
}

void fail_unknown_command(const char *name)
{
	struct suggestion suggestion = { .typed = span_of(name) };

	for (const struct command *command = commands; command->summary; command++)
		suggestion_offer(&suggestion, command->name);

	const char *meant = synonym(name) ? synonym(name) : suggestion.best;

	if (meant)
		failure.hint = scratch_printf("Did you mean %s?", meant);
	fail_usage(&(struct invocation){ 0 }, "there is no command \"%s\"", name);
}
