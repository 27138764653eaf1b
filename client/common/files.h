/* The files that the programs read and write for their user. */
#pragma once

#include "protocol/buffer.h"

/* Appends all that `fd` gives. On failure errno says why, and is EFBIG past `most_bytes`. */
bool file_read(int fd, size_t most_bytes, struct buffer *bytes);

/* False unless it is a regular file of at most that size. */
bool file_load(const char *file, size_t most_bytes, struct buffer *bytes);

/* On failure errno says why. */
bool file_write_all(int fd, struct span bytes);

/*
 * Replaces a file whole, by one that is private to the user, or leaves it as it was. A link, pipe
 * or device is written to in place. On failure errno says why.
 */
bool file_write(const char *file, struct span bytes);
