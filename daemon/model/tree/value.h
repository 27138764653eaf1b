/* An immutable, shared value: a property, or text of the file that is kept like one. */
#pragma once

#include "protocol/record.h"

#include "daemon/base/error.h"
#include <stdatomic.h>
#include <stdint.h>

enum value_kind {
	VALUE_PROPERTY,
	VALUE_COMMENT, /* `id` is a comment_place; data is a list of the texts between <!-- and -->
			*/
	VALUE_UNKNOWN, /* an attribute that the schema lacks; data is its name, NUL, its text */
	VALUE_RAW,     /* an element that cannot be understood; data is its XML */
	VALUE_DEFINITION, /* of the scope's property `id`; see scope.h */
};

enum comment_place {
	COMMENT_BEFORE_KEY,
	COMMENT_INSIDE_KEY,
	/* These four belong to no key, and are kept on the root. */
	COMMENT_BEFORE_DOCUMENT,
	COMMENT_BEFORE_GLOBAL,
	COMMENT_AFTER_KEYS,
	COMMENT_AFTER_DOCUMENT,

	COMMENT_KEYS_BELOW, /* those that hold a commented-out key, in the order of their texts */
};

enum value_form {
	FORM_PLAIN,
	FORM_SEALED,	 /* data is the sealed bytes; `type` is that of the clear value */
	FORM_UNREADABLE, /* data is text from the file that is no value of `type` */
	FORM_FORGOTTEN,	 /* a VOLATILE value as the disk knows it, without its data */
	FORM_NULL,	 /* in a scope: it has no data, and hides what the key would inherit */
};

/*
 * Plain data is four native bytes for a DWORD, the bytes of a string or BINARY, and each item
 * followed by NUL for a MULTISZ. One more NUL, which `size` leaves out, follows all data.
 *
 * A scope's value also has its name, after that NUL, and its syntax. The log can thus show it long
 * after its definition has gone. Its spelling, if it has one, follows the name: a mark by which
 * mbctl prints the value as its file had it. It starts with the file's format and a colon.
 *
 * The data of a reference is its own text, which may be sealed, and not its result: see template.h.
 */
struct value {
	atomic_uint references;
	uint32_t id, user_type, size;
	uint8_t kind, form, type, attributes;
	uint8_t is_scoped, syntax;
	uint8_t is_spelled, is_reference;
	char data[];
};

struct value_header {
	uint32_t id, user_type;
	uint8_t kind, form, type, attributes;
	uint8_t syntax;	      /* these two are for a scope's value or definition, ... */
	const char *name;     /* ... and otherwise zero */
	const char *spelling; /* NULL for none; only with a name */
	bool is_reference;    /* likewise */
};

struct value *value_new(struct value_header header, struct span data);
struct value *value_new_dword(struct value_header header, uint32_t number);
struct value_header value_header(const struct value *value);
struct value *value_with_id(const struct value *value, uint32_t id); /* a new reference */

/* A new reference to the value as it is with that spelling, or with none for NULL. */
struct value *value_respelled(const struct value *value, const char *spelling);

/* Whether it is printable ASCII without spaces, and within the limit. */
bool spelling_is_valid(struct span spelling);

/* Both take NULL, and both are safe on any thread. */
struct value *value_ref(const struct value *value);
void value_unref(struct value *value);
void value_release(struct value **value); /* for CLEANUP */

/* Either may be NULL. */
bool value_equal(const struct value *a, const struct value *b);

/* Orders the values of a key. Zero means that one would replace the other. */
int value_compare_slot(const struct value *a, const struct value *b);

uint32_t value_dword(const struct value *value);

static inline struct span value_data(const struct value *value)
{
	return (struct span){ value->data, value->size };
}

/* NULL unless it is a scope's. */
static inline const char *value_name(const struct value *value)
{
	return value->is_scoped ? value->data + value->size + 1 : NULL;
}

/* Takes NULL, and gives it for none. */
static inline const char *value_spelling(const struct value *value)
{
	return value && value->is_spelled ? strchr(value_name(value), '\0') + 1 : NULL;
}

/* Whether it is a property whose id means what the global schema says. */
static inline bool value_is_global(const struct value *value)
{
	return value->kind == VALUE_PROPERTY && !value->is_scoped;
}

static inline bool value_is_secret(const struct value *value)
{
	return value && (value->attributes & ATTRIBUTE_SECURE);
}

static inline bool value_is_null(const struct value *value)
{
	return value && value->form == FORM_NULL;
}

static inline bool value_is_volatile(const struct value *value)
{
	return value && (value->attributes & ATTRIBUTE_VOLATILE);
}

/* Steps through a list; `*item` starts as all zeroes. */
bool value_next_item(const struct value *value, struct span *item);

/*
 * Lets the many equal values of a large file be one in memory. All zeroes is an empty pool. It
 * keeps a value from its second time on, since dropping all the others would read each one again.
 */
struct value_pool {
	struct pooled_value {
		uint32_t hash;
		struct value *value; /* or NULL */
	} recent[1024];
};

struct value *value_pool_get(struct value_pool *pool, struct value_header header, struct span data);
void value_pool_deinit(struct value_pool *pool);

/* A value or a name must be able to go into an XML file. */
bool xml_carries(uint32_t character);

/* Valid UTF-8 that XML can carry. */
bool text_check(struct span text, struct error *error);

/* The same; if `secret`, the error tells nothing of the text. */
bool characters_check(struct span text, bool secret, struct error *error);
