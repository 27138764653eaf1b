/* A schema: its properties and key types, and look-ups in them. Immutable once shared. */
#pragma once

#include "daemon/model/schema/definition.h"

struct schema;

/* Every schema has KeyType, so a new one holds that alone. */
struct schema *schema_new(void);
struct schema *schema_copy(const struct schema *schema);
struct schema *schema_ref(const struct schema *schema); /* safe on any thread */
void schema_unref(struct schema *schema);
void schema_release(struct schema **schema); /* for CLEANUP */

/* The order of flags counts; that of definitions, and of a key type's properties, does not. */
bool schema_equal(const struct schema *a, const struct schema *b);

/*
 * For a schema that is not yet shared. Each checks and copies a definition, which replaces any of
 * the same name. Pointers from earlier look-ups in this schema are then stale.
 */
bool schema_put_property(struct schema *schema, const struct property *property,
			 struct error *error);
bool schema_put_key_type(struct schema *schema, const struct key_type *key_type,
			 struct error *error);
/* Adds one of the schema's properties to one of its key types, unless that lists it. */
bool schema_add_member(struct schema *schema, const struct key_type *key_type, uint32_t id,
		       struct error *error);

/* Look-ups take constant time, ignore case, and give NULL for what the schema lacks. */
const struct property *schema_property(const struct schema *schema, uint32_t id);
const struct key_type *schema_key_type(const struct schema *schema, struct span name);
const struct property *schema_property_called(const struct schema *schema, struct span name);

/* For the name of a flag this is its flag word, with `*flag` set; otherwise `*flag` is NULL. */
const struct property *schema_property_named(const struct schema *schema, struct span name,
					     const struct flag **flag);
const struct property *schema_flag_word(const struct schema *schema, uint32_t flag_id,
					const struct flag **flag);

/* key_type_lists by a property's name. `key_type` may be NULL. */
bool schema_lists(const struct schema *schema, const struct key_type *key_type, struct span name);

/* In the schema's order; NULL past the end. */
const struct property *schema_property_at(const struct schema *schema, size_t index);
const struct key_type *schema_key_type_at(const struct schema *schema, size_t index);
