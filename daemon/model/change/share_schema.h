/* What the hosts of a share have to agree on about the global definitions that it uses. */
#pragma once

#include "daemon/model/change/snapshot.h"

/* Whether a value of `theirs` means the same under `mine`, a property of `schema`. */
bool share_schema_agrees(const struct schema *schema, const struct property *mine,
			 const struct property *theirs, struct error *error);

/* False if `next` would give a shared value another name or meaning here. It may be NULL. */
bool share_schema_admit(const struct snapshot *memory, const struct schema *next,
			struct error *error);
