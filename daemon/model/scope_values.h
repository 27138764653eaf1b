/*
 * Keeps values in step with scopes. These hold of every committed tree:
 * - Scopes do not nest, and the root is none.
 * - A scope's value lies in a scope that defines it just as the value describes itself.
 * - Inside a scope no other value has one of its names, except KeyType. So a name in a request or
 *   in a file has one meaning at each key.
 */
#pragma once

#include "daemon/model/change.h"
#include "daemon/model/schema.h"
#include "daemon/model/scope.h"
#include "daemon/model/secret.h"

struct scope_rules {
	const struct schema *schema;
	const struct keyring *keyring; /* or NULL, which leaves secrets unchecked and seals none */
};

/* The name by which a scope could claim the value, or NULL. */
const char *scope_name_of(const struct schema *schema, const struct value *value);

/* Whether `value` is what the text of `old` in a file has become under another definition. */
bool scope_same_text(const struct scope_rules *rules, const struct value *old,
		     const struct value *value);

/* Whether the value may stand in this scope, which may be NULL, by the rules above. */
bool scope_admits(const struct key *scope, const struct schema *schema, const struct value *value,
		  struct error *error);

/* Whether it also passes the constraints of its definition, if that is a scope's. */
bool scope_accepts(const struct key *scope, const struct scope_rules *rules,
		   const struct value *value, struct error *error);

/*
 * A reference to the value if the scope admits it. Otherwise, what its text means to the scope's
 * property of the same name; or NULL.
 */
struct value *scope_convert(const struct key *scope, const struct scope_rules *rules,
			    const struct value *value, struct error *error);

/*
 * After definitions have changed on the key at `path`, which had those of `old` (or NULL): converts
 * the values at and below it. False, with the place and the cause, if one does not fit or if a key
 * would lose a value that it inherits. The tree is then to be dropped.
 */
bool scope_settle(struct key **root, const char *path, const struct key *old,
		  const struct scope_rules *rules, struct error *error);

/*
 * Whether the rules above hold once `changes` have led from the tree `before` to `after`, and the
 * values that were left alone still pass their constraints.
 */
bool scopes_check(const struct key *before, const struct changes *changes, const struct key *after,
		  const struct scope_rules *rules, struct error *error);

/* Sets INVALID_DATA for a name that neither the scope nor the schema has, and is false. */
bool scope_unknown_property(const struct key *scope, const struct schema *schema, struct span name,
			    struct error *error);
