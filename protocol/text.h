/* Small conversions between text and data. None depends on the locale. */
#pragma once

#include "protocol/buffer.h"

#include <stdint.h>

static inline unsigned char ascii_lower(unsigned char byte)
{
	return byte >= 'A' && byte <= 'Z' ? (unsigned char)(byte + ('a' - 'A')) : byte;
}

/* From 0 to 15, or -1 if it is no hex digit. */
int ascii_hex_value(char byte);

/* Whether `text` is `word` in any ASCII case. */
bool text_is(struct span text, const char *word);

/* A hash that is the same for every ASCII case. */
uint32_t text_hash(struct span text);

struct span text_trim(struct span text);

/* Decimal digits alone, without overflow. */
bool text_to_number(struct span text, uint64_t *number);
void text_append_number(struct buffer *out, uint64_t number);

bool text_from_hex(struct span hex, struct buffer *bytes);
void text_append_hex(struct buffer *out, struct span bytes);

/* The size of the UTF-8 character that starts `text`, or 0 if there is no valid one. */
size_t text_decode(struct span text, uint32_t *character);

/* Both count from 1, and columns count characters. */
struct text_position {
	uint32_t line, column;
};

/* The position just past `text`, which starts at `start`. */
struct text_position text_advance(struct text_position start, struct span text);

/* Appends `text` with control characters and invalid UTF-8 as visible escapes. */
void text_append_printable(struct buffer *out, struct span text);

/* Appends `text` as one word for a shell, quoted only if it has to be. */
void text_append_shell_word(struct buffer *out, const char *text);

/* Finds what a mistyped word most likely meant: set `typed`, consider each word, read `best`. */
struct suggestion {
	struct span typed;
	const char *best; /* NULL while nothing is near enough */
	size_t distance;

	bool has_places;
	uint64_t places[256]; /* of each letter in `typed` */
};

void suggestion_consider(struct suggestion *suggestion, const char *candidate);
