/*
 * What is remembered of scopes' secrets beyond their definitions, so that removing one does not end
 * its secrecy. It is a tree, or NULL for none. A key has a mark for each secret whose definition
 * was removed there. The root, which is never a scope, has one for each name that is or was a
 * secret anywhere. A key named #ID has the number of the last change that turned plain values of
 * that property into secrets. The log may have them under any path that is
 * marked as vacated: one that a key or a definition has moved away from, or where a value turned.
 */
#pragma once

#include "daemon/model/change/change.h"
#include "daemon/model/schema/schema.h"

enum {
	KNOWN_SECRETS_LEAST = 65536 /* the latest so many marks are kept, and at most twice that */
};

/* Adds the definitions that the changes make secret or remove. */
void known_secrets_add(struct key **known, const struct changes *changes);
/* For a commit: also notes the properties that turn secret, and forgets what is defined again. */
void known_secrets_update(struct key **known, const struct schema *schema,
			  const struct changes *changes, uint64_t number);

/* Adds the names of a tree that no changes have led to. */
void known_secrets_add_tree(struct key **known, const struct key *root);

/* Whether a secret of that name was removed at, above or below the path. */
bool known_secrets_near(const struct key *known, const char *path, const char *name);
bool known_secrets_anywhere(const struct key *known, const char *name);
/* The last change that turned that property secret, or 0 if it cannot have come from this path. */
uint64_t known_secrets_turned(const struct key *known, const char *path, const struct value *value);
uint64_t known_secrets_turned_anywhere(const struct key *known, const struct value *value);
