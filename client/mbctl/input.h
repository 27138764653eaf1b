/* What the user hands in: files, standard input and answers at the terminal. "-" is standard input.
 */
#pragma once

#include "client/mbctl/failure.h"

/* How messages name the file. */
const char *input_name(const char *file);

void read_bytes(const char *file, struct buffer *bytes);

/* As valid UTF-8 without a byte-order mark or a NUL, from UTF-8, UTF-16 or UTF-32. */
void read_text(const char *file, struct buffer *text);

/* The same, with a lower limit. True if it was not UTF-8, and so was read as ISO 8859-1. */
bool read_limited_text(const char *file, int most_mib, bool or_latin1, struct buffer *text);

/*
 * Without its last line end, or NULL if there was not even that. A terminal is asked for one line,
 * which it does not echo.
 */
char *read_secret(const char *file, const char *prompt);

bool can_ask(void);

/* The letter that was chosen. An empty answer is the first, and the end of input is the last. */
char ask(const char *question, const char *letters);
