/*
 * Keeps values in step with scopes. These hold of every committed tree:
 * - Scopes do not nest, and the root is none.
 * - A scope's value lies in a scope that defines it just as the value describes itself.
 * - Inside a scope no other value has one of its names, except KeyType. So a name in a request or
 *   in a file has one meaning at each key.
 */
#pragma once

#include "daemon/model/change/change.h"
#include "daemon/model/schema/schema.h"
#include "daemon/model/schema/scope.h"
#include "daemon/model/secret/secret.h"

struct scope_rules {
	const struct schema *schema;
	const struct keyring *keyring; /* or NULL, which opens and seals no secret */
	bool may_unseal;	       /* a secret, for a definition that is no longer SECURE */
};

/* The name by which a scope could claim the value, or NULL. */
const char *scope_name_of(const struct schema *schema, const struct value *value);

/* Whether `value` is what the text of `old` in a file has become under another definition. */
bool scope_same_text(const struct scope_rules *rules, const struct value *old,
		     const struct value *value);

/* Whether the value may stand in this scope, which may be NULL, by the rules above. */
bool scope_admits(const struct key *scope, const struct schema *schema, const struct value *value,
		  struct error *error);

/* Whether a plain value passes the constraints of its definition, if that is a scope's. */
bool scope_accepts(const struct key *scope, const struct schema *schema, const struct value *value,
		   struct error *error);

/*
 * A reference to the value if the scope admits it. Otherwise, what its text means to the scope's
 * property of the same name; or NULL.
 */
struct value *scope_convert(const struct key *scope, const struct scope_rules *rules,
			    const struct value *value, struct error *error);

/*
 * After definitions have changed at or above `path`: converts the values at and below it. One that
 * cannot be converted is left as it is, for admission to refuse, and the result is then false.
 */
bool scope_settle(struct key **root, const char *path, const struct scope_rules *rules);

/* For a value that the scope does not admit: why it was not converted, if that says more. */
void scope_explain_misfit(const struct key *scope, const struct schema *schema,
			  const struct keyring *keyring, const char *path, const struct key *key,
			  const struct value *value, struct error *error);

/* Whether the key at `path`, if it is a scope, may be one. */
bool scope_check_place(const struct key *root, const char *path, struct error *error);

/* Sets INVALID_DATA for a name that the scope, or without one the schema, lacks. It is false. */
bool scope_unknown_property(const struct key *scope, const struct schema *schema, struct span name,
			    struct error *error);
