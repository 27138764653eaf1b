/* What a change of the schema means for the values that exist. */
#pragma once

#include "daemon/model/change/snapshot.h"
#include "daemon/model/secret/secret.h"

/*
 * Appends the changes that carry the tree over to `schema`: values follow their property's new
 * attributes, and text that was kept as written becomes a value. `broken` gains an error for each
 * value that cannot be carried over, and for each that a key would cease to inherit. Whether the
 * values then fit is for admission to say.
 */
void schema_migrate_values(const struct snapshot *snapshot, const struct schema *schema,
			   const struct keyring *keyring, struct changes *changes,
			   struct problems *broken);

/* False, with the cause, if keys below `key` inherit `before`, and would not inherit `after`. */
bool value_keeps_heirs(const char *path, const struct key *key, const struct value *before,
		       const struct value *after, struct error *error);
