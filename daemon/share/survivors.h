/*
 * Puts off translating values while a snapshot and the entries after it are folded into one tree.
 * A value that a later entry removes may have had a definition that no host has any more.
 */
#pragma once

#include "daemon/share/translation.h"

/* All zeroes is none. */
struct survivors {
	struct deferred_value {
		struct value *value;
		struct schema *schema;
	} * items;
	size_t count;
};

void survivors_deinit(struct survivors *survivors);

/*
 * What to set or unset in the tree for now. Its slot follows from the value's name, and not
 * from its id. NULL for a value that can be translated at once.
 */
struct value *survivors_stand_in(struct survivors *survivors, const struct schema *theirs,
				 const struct value *value);

/* Replaces the stand-ins that are left at and below the path. */
bool survivors_translate(const struct survivors *survivors, struct translation *translation,
			 struct key **root, const char *path, struct error *error);
