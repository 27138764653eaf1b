/* A row of the table of commands in main.c. */
#pragma once

#include <stddef.h>

struct command {
	const char *name, *syntax;
	size_t least, most;
	void (*run)(const struct command *command, char **arguments, size_t count);
	const char *word; /* a key type, or how to say what was done */
	unsigned number;
};

typedef void command_function(const struct command *command, char **arguments, size_t count);
