/* Values to and from the text that files, requests and messages carry, by the schema's rules. */
#pragma once

#include "daemon/base/limits.h"
#include "daemon/model/schema.h"

#define FLATTENED_ADVICE "put each item on its own line, or write a space inside an item as &#32;"
#define FLATTENED_LIST \
	"this list seems to have lost its line ends to an XML formatter: " FLATTENED_ADVICE
#define DAMAGED_SECRET \
	"the sealed text is damaged: put it back whole and on one line, or type the secret in " \
	"clear in its place"
#define UNFIT_SECRET \
	"what was typed here is no %s, or holds damaged sealed text; type the secret again"

/* Comes before the sealed text of such a secret. */
#define UNREADABLE_SECRET "unreadable:"

/* The header that the schema gives a plain value of this property. */
struct value_header property_header(const struct property *property);

/* Whether the value has the property's type, user type and attributes. `property` may be NULL. */
bool property_describes(const struct property *property, const struct value *value);

/* Valid UTF-8 that XML can carry. */
bool text_check(struct span text, struct error *error);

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

/*
 * Whether a client could have set this value: false, with the cause, for one out of range or over
 * the size limit, an unknown key type, FORM_UNREADABLE, VALUE_UNKNOWN and VALUE_RAW. Comments pass,
 * and so do sealed values that are whole.
 */
bool value_check(const struct schema *schema, const struct value *value,
		 const struct limits *limits, struct error *error);

/* The part of value_check that the property's syntax decides, for plain data of its data type. */
bool data_check(const struct property *property, struct span data, bool secret,
		struct error *error);

/* The same for a number. */
bool dword_check(const struct property *property, uint32_t number, bool secret,
		 struct error *error);

/* NULL if the property has no default. */
struct value *property_default(const struct property *property);

/* TRUE or FALSE, flag names, or decimal; it parses back to the same number. */
void dword_print(const struct property *property, uint32_t number, struct buffer *out);

/* Plain data as text, a list with one item a line. `property` is as for value_parse. */
void value_print_lines(const struct property *property, enum data_type type, struct span data,
		       struct buffer *out);

/* The schema's name, UnknownName_<id>, an unknown attribute's name, "comment" or "Custom". */
void value_print_name(const struct schema *schema, const struct value *value, struct buffer *out);

/* A short form for messages, with secrets hidden. NULL is "(not set)". */
void value_print_brief(const struct schema *schema, const struct value *value, struct buffer *out);
