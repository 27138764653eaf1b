/* The programs that mbctl runs. */
#pragma once

#include "protocol/clock.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Starts a metabased that answers from the file alone, and returns a socket that leads to it. */
int start_private_daemon(const char *file, pid_t *pid);

/* Both return what a shell would have in $?. Meanwhile, ^C is for the program alone. */
int run_program(const char *const *arguments);
int wait_for_exit(pid_t pid);

/* Returns only if it cannot, with what a shell would have in $?. */
int become_program(const char *const *arguments, char **environment);

/* Starts the child: a program that gets the signals that would end mbctl, and cannot outlive it. */
void child_start(const char *const *arguments, char **environment);

/* Waits for it up to that long, which is under a second. `status` is as above. */
bool child_ended(unsigned milliseconds, int *status);

/* The same, for any time or with -1 for ever, but no longer than until `fd` can be read. */
bool child_ended_or_readable(int fd, int timeout_ms, int *status);

/* Ends it for a restart. False if it has ended by itself, or at a signal that mbctl passed on. */
bool child_stop(unsigned grace_ms, int *status);
