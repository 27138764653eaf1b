/*
 * A scope is a key whose subtree has property names of its own. Its definitions are values on that
 * key, so they are locked, journaled, copied, deleted and undone with no code of their own. A key
 * is a scope as long as it has one.
 *
 * Every function here takes NULL for "no scope". A property that is filled in points into the tree.
 * lookup.h joins a scope with the global schema, and convert.h keeps values in step with both.
 */
#pragma once

#include "daemon/model/schema/definition.h"
#include "daemon/model/tree/tree.h"

/* Definitions sort last among a key's values. */
static inline bool key_is_scope(const struct key *key)
{
	return key && (key->id_bits & DEFINITION_BIT) && key->value_count > 0 &&
	       key->values[key->value_count - 1]->kind == VALUE_DEFINITION;
}

/* The scope's key at or above a path that need not exist. `depth`, or NULL, gets its index. */
const struct key *scope_of(const struct lineage *lineage, size_t *depth);
const struct key *scope_find(const struct key *root, const char *path);

/* They are the last of the key's values. */
size_t scope_definition_count(const struct key *scope);

/* In the order of their ids; NULL past the end. */
const struct value *scope_definition_at(const struct key *scope, size_t index);

#define EACH_DEFINITION(each, scope) \
	for (size_t each##_index = 0, each##_once = 1; each##_once; each##_once = 0) \
		for (const struct value *each; \
		     (each = scope_definition_at((scope), each##_index++));)

/* A name is found by its exact spelling, or else in any ASCII case. */
const struct value *scope_definition_called(const struct key *scope, struct span name);
bool scope_property_called(const struct key *scope, struct span name, struct property *property);
bool scope_property(const struct key *scope, uint32_t id, struct property *property);

/* Whether the scope also has the name in another case. */
bool scope_has_twin(const struct key *scope, const char *name);

/* The key's own value of a scope's property with this name. */
const struct value *key_scoped_value(const struct key *key, struct span name);

/* The id that a name gets unless another name of the scope has taken it. */
uint32_t scope_usual_id(const char *name);

/* The order for a new name. It is 0 in a scope whose names have none, which thus stays sorted. */
uint32_t scope_next_order(const struct key *scope);

/*
 * Checks a definition and sets it on a key that may be changed. It replaces one of exactly the same
 * name, and keeps that id. An id of 0 asks for a free one. values_convert must follow.
 */
bool scope_define(struct key *scope, const struct property *property, const struct limits *limits,
		  struct error *error);

/* Removes each of these definitions, the values of `unwanted`, that no value in the subtree uses.
 */
void scope_remove_unused(struct key *scope, const struct key *unwanted);

/* Sets on `used` each of the scope's definitions that a value at or below `top` uses. */
void scope_find_used(const struct key *scope, const struct key *top, struct key *used);

/* Visits the scopes at or below `top`. */
bool scopes_walk(const struct key *top, const char *path, key_visitor *visit, void *context);

/* Sets the definitions of `scope` on `key`. */
void scope_share(struct key *key, const struct key *scope);

/* A new tree that has only the definitions of this one. */
struct key *scopes_extract(const struct key *root);

/* Whether the key at `path`, if it is a scope, may be one: they do not nest, and the root is none.
 */
bool scope_check_place(const struct key *root, const char *path, struct error *error);
