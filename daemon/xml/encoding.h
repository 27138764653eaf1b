/* The encoding and the line ends of an XML file, which a save keeps. */
#pragma once

#include "daemon/base/problem.h"
#include "protocol/charset.h"

/*
 * A byte-order mark decides, or else the XML declaration, and otherwise it is UTF-8. False, with an
 * error that has a line and a column, if the bytes do not fit. `decoded` is as for charset_decode.
 */
bool encoding_decode(struct span bytes, struct decoded *decoded, struct problems *problems);

/* Makes the file that is in `out` from `start` on name this encoding in an XML declaration. */
void encoding_declare(struct buffer *out, size_t start, const char *name);

/* Converts the UTF-8 in `out` from `start` on. Text that the encoding cannot hold stays UTF-8. */
void encoding_encode(const struct encoding *encoding, struct buffer *out, size_t start);

/* The line end that most of the first lines have: "\n" or "\r\n". */
const char *encoding_line_end(struct span text);

/* Finds lines and columns in UTF-8, counting from the last place asked. Starts as all zeroes. */
struct position {
	size_t offset;
	unsigned lines, columns; /* before the offset */
};

struct place position_find(struct position *position, struct span text, size_t offset);
