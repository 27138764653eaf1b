/*
 * The command under `exec --restart` or `lock`, with all that it starts. It gets the signals that
 * would end mbctl, and cannot outlive it. A status is what a shell would have in $?.
 */
#pragma once

#include <stdbool.h>

struct child_command {
	const char *const *arguments;
	unsigned grace_ms; /* from SIGTERM to SIGKILL, unless the SIGTERM came from outside */
	bool spares_rest;  /* if it ends by itself, what it left in the background runs on */
};

void child_start(const struct child_command *command, char **environment);

/* Waits for its end up to that long, or with -1 for ever, but only until `fd` can be read. */
bool child_ended(int fd, int timeout_ms, int *status);

/* Ends it for a restart. False if it has ended by itself, or at a signal that mbctl passed on. */
bool child_stop(unsigned grace_ms, int *status);

/* Whether the latest run was sent a signal from outside, which may be why it has ended. */
bool child_was_signalled(void);

/* Whether that was SIGTERM or SIGINT. */
bool child_is_ending(void);

/* Whether that status is the result of a SIGTERM that mbctl passed on. */
bool child_was_terminated(int status);
