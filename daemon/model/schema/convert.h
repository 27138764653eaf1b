/* Carries values over to new definitions, global or of a scope. */
#pragma once

#include "daemon/model/schema/lookup.h"
#include "daemon/model/secret/keyring.h"

struct conversion {
	const struct schema *schema;
	const struct keyring *keyring;	 /* or NULL, which opens and seals no secret */
	bool may_unseal;		 /* a secret, for a definition that is no longer SECURE */
	const struct schema *old_schema; /* or NULL, if the global definitions stay */
};

/*
 * What a value means to the definition that it has in this scope, which may be NULL. That is a
 * reference to the value itself if nothing has changed for it, and NULL if it cannot be converted.
 */
struct value *value_convert(const struct conversion *conversion, const struct key *scope,
			    const struct value *value, struct error *error);

/* The same in its place, where it must neither displace a value nor leave its heirs without. */
struct value *value_convert_at(const struct conversion *conversion, const struct key *scope,
			       const char *path, const struct key *key, const struct value *value,
			       struct error *error);

/*
 * Converts the values at and below `path`: a key in the scope whose definitions have changed, or
 * the root for global ones. One that cannot be converted stays as it is, for admission to refuse.
 */
void values_convert(struct key **root, const char *path, const struct conversion *conversion);

/* Whether `value` is what the text of `old` in a file has become under another definition. */
bool value_same_text(const struct conversion *conversion, const struct value *old,
		     const struct value *value);
