/* Gives another host's values the ids that their names have here. */
#pragma once

#include "daemon/model/change/snapshot.h"
#include "daemon/model/secret/secret.h"

/* The caller fills in the first group, and zeroes the rest. */
struct translation {
	const struct snapshot *memory;
	const struct keyring *keyring;	  /* this host's, ... */
	const struct keyring *travelling; /* ... and the share's */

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
