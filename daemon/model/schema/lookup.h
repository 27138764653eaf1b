/*
 * What a name, an id or a value means at a key. A definition is kept in the global schema or on the
 * key of a scope, and the scope's comes first. These hold of every committed tree:
 * - A scope's value lies in a scope that defines it just as the value describes itself.
 * - Inside a scope no other value has one of its names, except KeyType. So a name in a request or
 *   in a file has one meaning at each key.
 *
 * A property that is found may have been unpacked into `room`, and may point into the tree.
 */
#pragma once

#include "daemon/model/schema/inheritance.h"
#include "daemon/model/schema/schema.h"
#include "daemon/model/schema/scope.h"

/* Those that are in force at one key. */
struct definitions {
	const struct schema *schema;
	const struct key *scope; /* or NULL */
};

/* The key need not exist. */
struct definitions definitions_at(const struct schema *schema, const struct key *root,
				  const char *path);

/* With `flag`, the name may also be a flag's, as for schema_property_named. */
const struct property *definitions_find_name(struct definitions definitions, struct span name,
					     struct property *room, const struct flag **flag);
const struct property *definitions_find_id(struct definitions definitions, uint32_t id,
					   struct property *room);

/* NULL if the value has none. Away from its scope, a value gives its own, without constraints. */
const struct property *definitions_find_value(struct definitions definitions,
					      const struct value *value, struct property *room);

/* The same for a value whose key is not at hand. */
const struct property *value_property(const struct schema *schema, const struct value *value,
				      struct property *room);

/* The name by which a value is matched with a definition. NULL if it has none, or is KeyType. */
const char *value_lookup_name(const struct schema *schema, const struct value *value);

/* Whether the value is of no scope, and its name is one that the scope has. */
bool definitions_hide(struct definitions definitions, const struct value *value);

/* Whether the value may stand here, by the rules above. */
bool definitions_admit(struct definitions definitions, const struct value *value,
		       struct error *error);

/* Whether the key's type lists this global property. Every key may have a KeyType. */
bool key_lists_property(const struct key *key, const struct schema *schema, uint32_t id);

/* Each sets INVALID_DATA, offering the nearest name, and is false. A scope offers only its own. */
bool definitions_unknown_name(struct definitions definitions, struct span name,
			      struct error *error);
bool schema_unknown_property(const struct schema *schema, struct span name, struct error *error);
bool schema_unknown_key_type(const struct schema *schema, struct span name, struct error *error);

enum {
	FIRST_OWN_ID = 1000000 /* well above those that IIS reserves */
};

/* `*next` starts as 0. Above every id that the schema or any value has, so none changes its
 * meaning. */
uint32_t free_id_take(uint32_t *next, const struct schema *schema, const struct key *root);

/* For an id that was chosen in another way. */
void free_id_pass(uint32_t *next, uint32_t id);

/* Gives `used` the definitions of `schema` that say what the value, if any, means. */
void schema_add_used(struct schema *used, const struct schema *schema, const struct value *value);
