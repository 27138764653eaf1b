/* Names, types and ranges of properties, and the key types. Immutable once shared. */
#pragma once

#include "daemon/base/error.h"
#include "daemon/base/problem.h"
#include "daemon/model/value.h"
#include "protocol/text.h"

enum {
	SCHEMA_MOST_PROPERTIES = 20000,
	SCHEMA_MOST_KEY_TYPES = 2000,
	SCHEMA_MOST_FLAGS = 64,		  /* of one property */
	SCHEMA_MOST_MEMBERS = 4096,	  /* properties of one key type */
	SCHEMA_MOST_MEMBERSHIPS = 500000, /* the same, summed over all key types */
	SCHEMA_MOST_NAME = 128,
	SCHEMA_MOST_TEXT = 65536, /* bytes in a default or a description */
};

struct flag {
	const char *name;
	uint32_t id, mask;
};

struct property {
	const char *name;
	uint32_t id, user_type;
	enum syntax syntax;
	uint8_t attributes;
	uint32_t minimum, maximum; /* a maximum of 0 is no limit */
	const char *default_text;  /* NULL for none; a list has one item a line */
	const char *description;   /* NULL for none */
	const struct flag *flags;
	size_t flag_count;
};

struct key_type {
	const char *name;
	const char *description; /* NULL for none */
	const uint32_t *ids;	 /* in the schema's order */
	size_t id_count;
};

struct schema;

/* The schema of conf/schema.txt. Each call gives a new reference. */
struct schema *schema_builtin(void);

/* Every schema has KeyType, so a new one holds that alone. */
struct schema *schema_new(void);
struct schema *schema_copy(const struct schema *schema);
struct schema *schema_ref(const struct schema *schema); /* safe on any thread */
void schema_unref(struct schema *schema);
void schema_release(struct schema **schema); /* for CLEANUP */

/* The order of flags counts; that of definitions, and of a key type's properties, does not. */
bool schema_equal(const struct schema *a, const struct schema *b);

/* Either may be NULL. */
bool property_equal(const struct property *a, const struct property *b);
bool key_type_equal(const struct key_type *a, const struct key_type *b);

/*
 * For a schema that is not yet shared. Each checks and copies a definition, which replaces any of
 * the same name. Pointers from earlier look-ups in this schema are then stale.
 */
bool schema_put_property(struct schema *schema, const struct property *property,
			 struct error *error);
bool schema_put_key_type(struct schema *schema, const struct key_type *key_type,
			 struct error *error);

/*
 * What a new definition must also pass, though some of IIS's own do not: a default within the
 * range, a range only on a number, and no default that would publish a secret.
 */
bool property_check_default(const struct property *property, struct error *error);

/* Look-ups take constant time, ignore case, and give NULL for what the schema lacks. */
const struct property *schema_property(const struct schema *schema, uint32_t id);
const struct key_type *schema_key_type(const struct schema *schema, struct span name);
const struct property *schema_property_called(const struct schema *schema, struct span name);

/* For the name of a flag this is its flag word, with `*flag` set; otherwise `*flag` is NULL. */
const struct property *schema_property_named(const struct schema *schema, struct span name,
					     const struct flag **flag);
const struct property *schema_flag_word(const struct schema *schema, uint32_t flag_id,
					const struct flag **flag);
bool key_type_lists(const struct key_type *key_type, uint32_t id);

/* The same by a property's name. `key_type` may be NULL. */
bool schema_lists(const struct schema *schema, const struct key_type *key_type, struct span name);

/* In the schema's order; NULL past the end. */
const struct property *schema_property_at(const struct schema *schema, size_t index);
const struct key_type *schema_key_type_at(const struct schema *schema, size_t index);

/* Sets INVALID_DATA for an unknown `what`, with the best of the suggestion, and is false. */
bool suggestion_refuse(const struct suggestion *suggestion, const char *what, struct error *error);

/* Each sets INVALID_DATA, offering the nearest name, and is false. */
bool schema_unknown_property(const struct schema *schema, struct span name, struct error *error);
bool schema_unknown_key_type(const struct schema *schema, struct span name, struct error *error);

/* Names as IIS writes them, or numbers. Attributes are joined by " | ". */
bool user_type_parse(struct span text, uint32_t *user_type);
void user_type_print(uint32_t user_type, struct buffer *out);
bool attributes_parse(struct span text, uint8_t *attributes);
void attributes_print(uint8_t attributes, struct buffer *out);

/* The form of conf/schema.txt, which loses nothing: the journal and the checkpoint use it too. */
struct schema *schema_from_text(struct span text, struct error *error);
void schema_to_text(const struct schema *schema, struct buffer *out);

/*
 * `mine` with what changed from `base` to `theirs`, definition by definition. Where both changed
 * one differently, `mine` stays and `conflicts` gains an error. The properties of a key type merge
 * one by one.
 */
struct schema *schema_merge(const struct schema *base, const struct schema *mine,
			    const struct schema *theirs, struct problems *conflicts);

/* `mine` with every definition of `other` whose name and id it lacks. Key types gain too. */
struct schema *schema_union(const struct schema *mine, const struct schema *other);
