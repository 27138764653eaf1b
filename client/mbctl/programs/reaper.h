/*
 * The process between mbctl and a command, which sees to all that the command starts.
 *
 * They talk over a socket. mbctl sends signal numbers, a byte each. The reaper sends two ints: the
 * id of the command's first process, and at the end what a shell would have in $? for that.
 */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* Before the command is forked. All signals must be blocked, and they stay so. */
void reaper_init(void);

/* With `spares_rest`, a command that ends by itself may leave processes running. */
_Noreturn void reaper_run(int channel, pid_t first, unsigned grace_ms, bool spares_rest);
