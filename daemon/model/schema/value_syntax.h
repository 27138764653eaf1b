/* Plain data to and from text, by the syntax that a property has. It needs no schema. */
#pragma once

#include "daemon/base/error.h"
#include "daemon/model/schema/property.h"

#define ONLY_NUMBERS_HAVE_RANGES "only a DWORD, int, float, duration or size can have a range"

/* Decimal, 0x hex or -1, with any spaces around it. */
bool dword_parse(struct span text, uint32_t *number);

/* Takes the next of the trimmed parts between "|" off `*rest`, whose data is NULL at the end. */
bool text_next_part(struct span *rest, struct span *part);

/*
 * Appends the plain data for `items`: one item, or any number for a list. `property`, which may
 * be NULL, lends BOOL and flag names when its type is `type`. Ranges are left to value_check.
 * An error quotes the text unless `secret`, and leaves naming the property to the caller.
 */
bool value_parse(const struct property *property, enum data_type type, const struct span *items,
		 size_t count, bool secret, struct buffer *data, struct error *error);

/*
 * The same for text from a file, in which a list has one item a line, indented or not. Damaged
 * sealed text is no secret.
 */
bool value_parse_lines(const struct property *property, enum data_type type, struct span text,
		       bool secret, struct buffer *data, struct error *error);

/* The part of value_check that the property's syntax decides, for plain data of its data type. */
bool data_check(const struct property *property, struct span data, bool secret,
		struct error *error);

/* The same for a number. */
bool dword_check(const struct property *property, uint32_t number, bool secret,
		 struct error *error);

/* Whether a definition's minimum_text and maximum_text suit its syntax and each other. */
bool bounds_check(const struct property *property, struct error *error);

/* TRUE or FALSE, flag names, or decimal; it parses back to the same number. */
void dword_print(const struct property *property, uint32_t number, struct buffer *out);

/* Plain data as text, a list with one item a line. `property` is as for value_parse. */
void value_print_lines(const struct property *property, enum data_type type, struct span data,
		       struct buffer *out);

/* Plain data as a JSON value. False for text that is not of the type, which a file can bring in. */
bool value_print_json(enum syntax syntax, struct span data, bool secret, struct buffer *out,
		      struct error *error);
