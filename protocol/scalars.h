/*
 * The types that are stored as they were typed. Each parser ignores the locale and any spaces
 * around the text, and is false for text of another form and for a value that does not fit.
 */
#pragma once

#include "protocol/buffer.h"

#include <stdint.h>

enum {
	FLOAT_MOST_BYTES = 512
};

/* Decimal digits, with or without a sign. */
bool int_parse(struct span text, int64_t *number);

/* The same with a fraction, an exponent, both or neither: 0.25, .5, -1e-3. It is finite. */
bool float_parse(struct span text, double *number);

/* true, yes, on or 1, and false, no, off or 0, in any case. */
bool boolean_parse(struct span text, bool *truth);

/* Numbers with the units w, d, h, m, s, ms, us and ns, the largest first: 1h30m, 1.5s. Or 0. */
bool duration_parse(struct span text, int64_t *nanoseconds);

/* Bytes, or a number with a unit: 512, 10MiB, 2 G, 1.5Ti. Part of a byte is dropped. */
bool size_parse(struct span text, uint64_t *bytes);

/* The bytes in a unit of size_parse, or 0. K, Ki, KB and KiB are all 1024. */
uint64_t size_unit(struct span unit);

/* Appends a valid int or float with all its digits, less what JSON forbids: +007. is 7.0. */
void number_append_json(struct buffer *out, struct span text);
