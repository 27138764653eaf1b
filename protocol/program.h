/* How a client program speaks on standard error, and how it ends. Not for the library. */
#pragma once

#include "protocol/buffer.h"

/* Passes on what an allocation gave, or ends the program if that is NULL. */
void *allocated(void *memory);

/* One line, with control characters escaped. One write keeps it apart from other threads' lines. */
void program_say(const char *prefix, const char *format, va_list arguments) PRINTF_LIKE(2, 0);

/* Says it after the program's name, and exits. */
__attribute__((noreturn)) void program_fail(int status, const char *format, ...) PRINTF_LIKE(2, 3);
