/* Writes RESP. Where the two versions differ, `version` is 2 or 3. */
#pragma once

#include "protocol/status.h"

#include <stdint.h>

void resp_ok(struct buffer *out);
void resp_simple(struct buffer *out, const char *word);
void resp_error(struct buffer *out, enum status status, const char *sentence);
void resp_number(struct buffer *out, uint64_t number);
void resp_bulk(struct buffer *out, struct span bytes);
void resp_hex(struct buffer *out, struct span bytes);
void resp_string(struct buffer *out, const char *text);
void resp_null(struct buffer *out, int version);
void resp_array(struct buffer *out, size_t count);
void resp_map(struct buffer *out, int version, size_t pairs);

/* Makes an array of the `count` items written since `out` had the size `start`. */
void resp_wrap_array(struct buffer *out, size_t start, size_t count);
