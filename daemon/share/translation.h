/* Gives another host's values the ids that their names have here. */
#pragma once

#include "daemon/model/change/snapshot.h"
#include "daemon/model/secret/secret.h"

/* The caller fills in the first group, and zeroes the rest. */
struct translation {
	const struct snapshot *memory;
	const struct keyring *keyring; /* this host's */

	struct schema *grown; /* memory's with the definitions that it lacked, or NULL */
	uint32_t next_id;
};

void translation_deinit(struct translation *translation);
const struct schema *translation_schema(const struct translation *translation);

/* `theirs` came with the value. NULL, with the cause, if this host's definition clashes with it. */
struct value *translate_value(struct translation *translation, const struct schema *theirs,
			      const struct value *value, struct error *error);

/* For a value that is unset: one in the slot that it has here, or NULL if it can have none. */
struct value *translate_slot(const struct translation *translation, const struct schema *theirs,
			     const struct value *value);

/*
 * Values whose translation waits while a snapshot and the entries after it are folded into one
 * tree. One that a later entry removes may have a definition that clashes here, and must not stop
 * the share. Until then a placeholder stands in the tree for each. All zeroes is none.
 */
struct deferred_values {
	struct deferred_value {
		struct value *value;
		struct schema *schema;
	} * items;
	size_t count;
};

void deferred_values_deinit(struct deferred_values *deferred);

/*
 * What to set or unset in the tree for now. Its slot follows from the value's name, and not
 * from its id. NULL for a value that can be translated at once.
 */
struct value *deferred_values_add(struct deferred_values *deferred, const struct schema *theirs,
				  const struct value *value);

/* Replaces the placeholders that are left at and below the path. */
bool deferred_values_translate(const struct deferred_values *deferred,
			       struct translation *translation, struct key **root, const char *path,
			       struct error *error);
