/*
 * Memory that lasts until the command ends, or until a loop that streams gives it back. Running
 * out of memory ends the program.
 */
#pragma once

#include "protocol/program.h"

/* Zeroed. */
void *scratch_allocate(size_t size);
char *scratch_copy(struct span text);
char *scratch_printf(const char *format, ...) PRINTF_LIKE(1, 2);
char *scratch_vprintf(const char *format, va_list arguments) PRINTF_LIKE(1, 0);

/* Moves the buffer's contents here, as a C string. */
char *scratch_take(struct buffer *buffer);

/* scratch_release frees everything that was allocated after the mark. */
void *scratch_mark(void);
void scratch_release(void *mark);

/* For code that takes its memory from an obstack. */
struct obstack *scratch_arena(void);
