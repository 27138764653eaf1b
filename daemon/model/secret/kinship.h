/*
 * Where plain text may have travelled, so that the past hides it there too once it is a secret.
 *
 * Scopes are *kin* once anything has been copied or moved between them, and so are the kin of kin.
 * A *family* of them shares the properties that have turned secret in any one. The names that a
 * family has renamed count as one. For values of no scope there is one family, of all the subtrees
 * that have been copied, moved away or given a secret.
 *
 * No text has a say in who is kin, or the log would confirm a guess at a secret.
 */
#pragma once

#include "daemon/model/change/transaction.h"

enum {
	KINSHIP_MOST_MARKS = 262144 /* then it starts again, and remembers only when that was */
};

/* Two trees of marks, which docs/internals/formats.md describes. All zeroes is none. */
struct kinship {
	struct key *places, *families;
};

/* Adds to a transaction's `copies` what a copy from one path to another may take along. */
void kinship_list_copy(struct changes *copies, const struct key *from_root, const char *from,
		       const struct key *to_root, const char *to);

/* `root` and `schema` are as the transaction has left them. */
void kinship_update(struct kinship *kinship, const struct key *root, const struct schema *schema,
		    const struct transaction *transaction);

/*
 * The change before which a plain value of that property, at that path, may be the text of a
 * secret; or 0. `name` may be NULL, and so may `value` for a scope's. `at_any_key` is for a
 * result, whose source may be set on any key of the family.
 */
uint64_t kinship_hidden_until(const struct kinship *kinship, const char *path, const char *name,
			      const struct value *value, bool at_any_key);

/* Whether the key's value of that property has changed since it turned secret. */
bool kinship_is_set_since(const struct kinship *kinship, const char *path, const char *name,
			  const struct value *value);

/* The last change that turned that property secret in any family, or 0. */
uint64_t kinship_turned_anywhere(const struct kinship *kinship, const struct value *value);

/* The change at which the marks were last given up, or 0. */
uint64_t kinship_forgotten_until(const struct kinship *kinship);
