/* Runs a user's shell command to its end, or to a deadline. */
#pragma once

#include "client/mbctl/failure.h"
#include "client/mbctl/programs/secrets.h"

struct shell_command {
	const char *role; /* for messages, such as "the check" */
	const char *text;
	struct span input;
	struct buffer *output; /* NULL if what it prints belongs with its errors */
	uint64_t deadline_ms;
	const struct secret *secrets; /* that its messages must not show */
	char **environment;	      /* NULL for ours */
	bool may_outlive;	      /* a SIGKILL of mbctl leaves it running */
};

/* A failure quotes what the command said. */
bool shell_run(const struct shell_command *command);

/* The end of what a program said, without secrets, on one line after a colon; or nothing. */
const char *shell_quote(struct span said, const struct secret *secrets, size_t most_bytes);

/* Ends the command that is running, if any, and all that it started. Safe in a signal handler. */
void shell_kill(void);
