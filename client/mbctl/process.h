/* The programs that mbctl runs. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* Starts a metabased that answers from the file alone, and returns a socket that leads to it. */
int start_private_daemon(const char *file, pid_t *pid);

/* Both return what a shell would have in $?. Meanwhile, ^C is for the program alone. */
int run_program(const char *const *arguments);
int wait_for_exit(pid_t pid);

/* Starts the child: a program that gets the signals that would end mbctl, and cannot outlive it. */
void child_start(const char *const *arguments);

/* Waits for it up to that long, which is under a second. `status` is as above. */
bool child_ended(unsigned milliseconds, int *status);
