/* A value as the schema sees it: whether it is allowed, its default, and how messages show it. */
#pragma once

#include "daemon/base/limits.h"
#include "daemon/model/schema/schema.h"
#include "daemon/model/schema/value_syntax.h"
#include "daemon/model/secret/secret.h"
#include "daemon/model/tree/characters.h"
#include "daemon/model/tree/key.h"

#define FLATTENED_ADVICE "put each item on its own line, or write a space inside an item as &#32;"
#define FLATTENED_LIST \
	"this list seems to have lost its line ends to an XML formatter: " FLATTENED_ADVICE
#define WRONG_TYPE_SECRET \
	"the text typed here is not a valid %s, or holds damaged sealed text; type the secret " \
	"again"

/* Comes before the sealed text of such a secret. */
#define UNREADABLE_SECRET "unreadable:"

/* The header that the schema gives a plain value of this property. */
struct value_header property_header(const struct property *property);

/* The schema's definition of a value, or NULL. A scope's value gives its own, without constraints.
 */
const struct property *value_property(const struct schema *schema, const struct value *value,
				      struct property *room);

/* Whether the value has the property's type, user type and attributes. `property` may be NULL. */
bool property_describes(const struct property *property, const struct value *value);

/*
 * Whether a client could have set this value: false, with the cause, for one out of range or over
 * the size limit, an unknown key type, FORM_UNREADABLE, VALUE_UNKNOWN and VALUE_RAW. Comments pass,
 * and so do sealed values that are whole. A scope's constraints are left to scope_accepts.
 */
bool value_check(const struct schema *schema, const struct value *value,
		 const struct limits *limits, struct error *error);

/* The same, of what a secret holds if the keyring opens it. */
bool value_check_opened(const struct schema *schema, const struct keyring *keyring,
			const struct value *value, const struct limits *limits,
			struct error *error);

/* Whether the key's type lists this global property. Every key may have a KeyType. */
bool key_lists_property(const struct key *key, const struct schema *schema, uint32_t id);

/* NULL if the property has no default. */
struct value *property_default(const struct property *property);

/* The schema's name, UnknownName_<id>, an unknown attribute's name, or what it is. */
void value_print_name(const struct schema *schema, const struct value *value, struct buffer *out);

/* A short form for messages, with secrets hidden. NULL is "(not set)". */
void value_print_brief(const struct schema *schema, const struct value *value, struct buffer *out);
