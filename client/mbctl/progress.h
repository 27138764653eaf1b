/* A line on a terminal's standard error, for a command that has taken more than a second. */
#pragma once

#include <stddef.h>

/* `socket` is where to ask whose lock we are waiting for, or NULL. Both strings must last. */
void progress_start(const char *activity, const char *socket);
void progress_count_keys(size_t count);

/* Erases the line. Anything else that writes to the terminal calls this first. */
void progress_stop(void);
