/* The programs that mbctl runs. */
#pragma once

#include "protocol/buffer.h"
#include "protocol/clock.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Starts a metabased that answers from the file alone, and returns a socket that leads to it.
 * With NULL, it has an empty tree that can be changed. */
int start_private_daemon(const char *file, pid_t *pid);

/* Both return what a shell would have in $?. Meanwhile, ^C is for the program alone. */
int run_program(const char *const *arguments);
int wait_for_exit(pid_t pid);

/* The same for a shell command that reads the file, and prints at most so many bytes. */
int run_filter(const char *command, const char *file, size_t most_bytes, struct buffer *output);

/* Returns only if it cannot, with what a shell would have in $?. */
int become_program(const char *const *arguments, char **environment);

/* What a shell would have in $?: for a status from waitpid, or for a program that cannot be run. */
int shell_status(int status);
int report_not_run(const char *program, int error);

/* It gets no signals, which are for the main thread. A failure ends mbctl. */
void start_thread(pthread_t *thread, void *(*run)(void *), void *context);

/* Unless it is ignored, as under nohup. */
void catch_signal(int number, void (*handler)(int));

/* PID 1 cannot, so it exits with what a shell would have in $?. Safe in a signal handler. */
_Noreturn void die_of_signal(int number);

/* No child stays a zombie, until SIGCHLD is given its default action again. */
void reap_children(void);

/* As PID 1, mbctl would be deaf to signals that it does not catch, and orphans would pile up. */
void act_as_init(void);
