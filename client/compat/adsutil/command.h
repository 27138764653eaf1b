/* The commands, and a row of their table in main.c. */
#pragma once

#include <metabase.h>

struct command {
	const char *name, *syntax;
	size_t least, most;
	void (*run)(const struct command *command, char **arguments, size_t count);
	const char *word; /* a key type, or how to say what was done */
	unsigned number;
};

typedef void command_function(const struct command *command, char **arguments, size_t count);

/* In read.c. */
command_function run_get, run_enum, run_find;
void print_record(const char *name, const mb_record *record, bool list_on_one_line);

/* In change.c. */
command_function run_set, run_delete, run_create, run_copy, run_server;
command_function run_app_create, run_app_delete, run_app_status, run_app_process;
