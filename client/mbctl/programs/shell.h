/* Runs a user's shell command to its end, or to a deadline. */
#pragma once

#include "client/mbctl/programs/view.h"

struct shell_command {
	const char *role; /* for messages, such as "the check" */
	const char *text;
	struct span input;
	struct buffer *output; /* NULL if what it prints belongs with its errors */
	uint64_t deadline_ms;
	const struct view *view; /* whose secrets its messages must not show */
	bool may_outlive;	 /* a SIGKILL of mbctl leaves it running */
};

/* A failure quotes what the command said. */
bool shell_run(const struct shell_command *command);

/* Ends the command that is running, if any, and all that it started. Safe in a signal handler. */
void shell_kill(void);
