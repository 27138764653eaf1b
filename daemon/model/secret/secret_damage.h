/* Secrets that cannot be opened: sealed text that an editor has damaged, or that has lost its key.
 */
#pragma once

#include "daemon/model/change/change.h"
#include "daemon/model/secret/secret.h"

#define DAMAGED_SECRET \
	"the sealed text is damaged: put it back whole and on one line, or type the secret in " \
	"clear in its place"

/* Whether text that is not sealed plainly was: it has been wrapped, cut or typed into. */
bool secret_text_is_damaged(struct span text);

/* Whether text is sealed, or damaged but still only hex, so that it may be kept as written. */
bool secret_text_hides_nothing(struct span text);

/* Whether a sealed value, or the clear text in it, is only what a slip left of `old`'s hex. */
bool secret_is_damaged_copy(const struct keyring *keyring, const struct value *value,
			    const struct value *old);

struct key *unusable_secrets_find(const struct key *root, const struct keyring *keyring);
void unusable_secrets_update(struct key **unusable, const struct changes *changes,
			     const struct keyring *keyring);
