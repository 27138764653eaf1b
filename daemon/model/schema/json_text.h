/* Checks and writes JSON text. */
#pragma once

#include "daemon/base/error.h"

enum {
	JSON_MOST_DEPTH = 64
};

/* Numbers may have any size. If `secret`, the error tells nothing of the text. */
bool json_check(struct span text, bool secret, struct error *error);

/* Appends valid JSON without the spaces between its tokens. */
void json_append_compact(struct buffer *out, struct span text);

/* Appends UTF-8 as a string in quotes. */
void json_append_string(struct buffer *out, struct span text);

/*
 * A tree in which each scalar and each name is a string that starts with its kind: `s` for a
 * string, and `l` for a literal, so that a number keeps its digits. NULL also if an object has a
 * name twice.
 */
struct json_t *json_parse_exactly(struct span text);

/*
 * Whether two texts differ only in layout and escapes. If `given` is from a format without types,
 * its strings also match whatever that format prints so, such as "80" for 80.
 */
bool json_means_same(struct span given, struct span held, bool is_untyped);

/* Appends the text of a string, number or truth value; or with `as_list`, the data of a list. */
bool json_to_data(struct span json, bool as_list, struct buffer *out, struct error *error);
