/* One definition by itself, apart from the schema or the scope that holds it. */
#pragma once

#include "daemon/base/error.h"
#include "daemon/model/schema/property.h"
#include "daemon/model/tree/value.h"

/* A checked copy in one block for free(), its default in the usual spelling; or NULL. */
struct property *property_checked_copy(const struct property *property, struct error *error);

/* A checked copy, with each id once; or NULL. */
struct key_type *key_type_checked_copy(const struct key_type *key_type, struct error *error);

/* A copy with one more id, which it must lack; or NULL. */
struct key_type *key_type_with(const struct key_type *key_type, uint32_t id, struct error *error);

/* Unchecked copies, each in one block. */
struct property *property_copy(const struct property *property);
struct key_type *key_type_copy(const struct key_type *key_type);

/* Either may be NULL. */
bool optional_text_equal(const char *a, const char *b);
bool property_same_flags(const struct property *a, const struct property *b);

/* Either may be NULL. */
bool property_equal(const struct property *a, const struct property *b);
bool key_type_equal(const struct key_type *a, const struct key_type *b);

/*
 * What a new definition must also pass, though some of IIS's own do not: a default within the
 * range, a range only on a number, and no default that would publish a secret. A definition that
 * has anything that IIS lacks is held to this by property_checked_copy instead.
 */
bool property_check_default(const struct property *property, struct error *error);

bool key_type_lists(const struct key_type *key_type, uint32_t id);

/* A scope says string, list and bool where the global schema keeps the names of IIS. */
const char *property_type_name(const struct property *property);

/* The header of a plain value of this property. */
struct value_header property_header(const struct property *property);

/* Whether the value has the property's type, user type and attributes. `property` may be NULL. */
bool property_describes(const struct property *property, const struct value *value);

/* For a property of a scope. */
struct value *property_null(const struct property *property);

/* NULL if the property has no default. */
struct value *property_default(const struct property *property);

/* Whether it has any of the fields that release 1.1.0 lacks. */
bool property_is_extended(const struct property *property);

/* A definition as a value, which is how the tree holds those of a scope. */
struct value *definition_pack(const struct property *property);

/* The property points into the value. False if the data is damaged. */
bool definition_unpack(const struct value *definition, struct property *property);

bool definition_is_secret(const struct value *definition); /* takes NULL */

/* One line for the log, such as "int, min 1, default 80". */
void definition_print(const struct value *definition, struct buffer *out);
