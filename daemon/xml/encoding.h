/* Text files as editors save them, to UTF-8 and back. The bytes decide before any declaration. */
#pragma once

#include "daemon/base/problem.h"

/* All zeroes is UTF-8 without a byte order mark. */
struct encoding {
	char name[32]; /* for iconv; empty for UTF-8 */
	bool marked;
};

struct decoded {
	struct span text; /* valid UTF-8 without a mark; it borrows from the bytes if it can */
	struct encoding encoding;
	struct buffer storage;
};

/*
 * Takes UTF-8, UTF-16 and UTF-32, and otherwise what an XML declaration names or Windows-1252.
 * False, with an error that has a line and a column, for bytes that fit no one encoding.
 * `decoded` needs decoded_deinit either way.
 */
bool encoding_decode(struct span bytes, struct decoded *decoded, struct problems *problems);
void decoded_deinit(struct decoded *decoded);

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
