/* Bytes to text and back, by iconv. Nothing here guesses: a wrong guess garbles text silently. */
#pragma once

#include "protocol/buffer.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf" /* in UTF-8 */

/* All zeroes is UTF-8 without a byte-order mark. */
struct encoding {
	char name[32];	/* for iconv; empty for UTF-8 */
	unsigned marks; /* at the start; converting a file that has one can add a second */
};

struct decoded {
	struct span text; /* UTF-8 without a mark or a NUL; it borrows from the bytes if it can */
	struct encoding encoding;
	struct buffer storage;
	char failure[160]; /* the cause, and how to convert the file */
};

/* What the byte-order mark at the start says, if there is one. */
struct encoding charset_of_mark(struct span bytes);

bool charset_is_known(const char *name);

/*
 * A byte-order mark decides, or else `name`, which is NULL for UTF-8. After a failure the text ends
 * where the bytes stop being text. `decoded` needs decoded_deinit either way.
 */
bool charset_decode(struct span bytes, const char *name, struct decoded *decoded);
void decoded_deinit(struct decoded *decoded);

/* Appends as much as converts. */
bool charset_convert(const char *from, const char *to, struct span bytes, struct buffer *out);

size_t charset_ascii_size(struct span bytes); /* of the ASCII at the start */
bool charset_is_utf8(struct span bytes);
