/*
 * What is remembered of scopes' secrets beyond their definitions, so that removing one does not end
 * its secrecy. It is a tree, or NULL for none. A key has a mark for each secret whose definition
 * was removed there. The root, which is never a scope, has one for each name that is or was a
 * secret anywhere.
 */
#pragma once

#include "daemon/model/change/change.h"

enum {
	KNOWN_SECRETS_LEAST = 65536 /* the latest so many marks are kept, and at most twice that */
};

/* Adds the definitions that the changes make secret or remove. */
void known_secrets_add(struct key **known, const struct changes *changes);
/* For a commit: also forgets what is defined again. */
void known_secrets_update(struct key **known, const struct changes *changes);

/* Adds the names of a tree that no changes have led to. */
void known_secrets_add_tree(struct key **known, const struct key *root);

/* Whether a secret of that name was removed at, above or below the path. */
bool known_secrets_near(const struct key *known, const char *path, const char *name);
bool known_secrets_anywhere(const struct key *known, const char *name);
