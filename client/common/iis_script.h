/* What adsutil, iisback and iiscnfg share: safe output, exits, and /switches. */
#pragma once

#include "protocol/buffer.h"

#include <metabase.h>

enum {
	EXIT_USAGE = 2
};

/* One line of output, with control characters as visible escapes. */
void script_print(const char *format, ...) PRINTF_LIKE(1, 2);

/* From now on a tab is printed as it is. */
void script_keep_tabs(void);

/* Says why on standard error, and exits. */
_Noreturn void script_fail(int exit_status, const char *format, ...) PRINTF_LIKE(2, 3);

/* Exits with success, if all the output was written. */
_Noreturn void script_finish(void);

/* The program's one client, connected at the first call. */
mb_client *script_client(void);

/* Fails with the client's sentence unless the status is MB_OK. */
void script_check(mb_status status);

/* Takes out the arguments that Windows's script host consumed, and gives the new count. */
int script_drop_host_options(char **argv);

/* How many arguments at `argument` name a machine, as -s:NAME or /s NAME. Fails for another one. */
size_t script_machine_words(char **argument);

/* Answers a request for help or the version, and refuses an empty command line. */
void script_handle_help(int argc, char **argv, const char *usage);

struct script_switch {
	const char *name;   /* without the slash */
	const char **value; /* gets the argument, or the switch itself if it takes none */
	bool has_argument;
};

struct script_action {
	const char *name;
	void (*run)(void);
	const char *required[3], *optional[4];
};

/* Reads one action and its switches, in any order, and runs it. Each table ends with zeroes. */
_Noreturn void script_run(char **arguments, const struct script_action *actions,
			  const struct script_switch *switches);
