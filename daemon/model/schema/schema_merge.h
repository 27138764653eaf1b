/* Makes one schema of two. */
#pragma once

#include "daemon/base/problem.h"
#include "daemon/model/schema/schema_table.h"

/*
 * `mine` with what changed from `base` to `theirs`, definition by definition. Where both changed
 * one differently, `mine` stays and `conflicts` gains an error. The properties of a key type merge
 * one by one. A list default that an XML tool has only flattened is no change.
 */
struct schema *schema_merge(const struct schema *base, const struct schema *mine,
			    const struct schema *theirs, struct problems *conflicts);

/* `mine` with every definition of `other` whose name and id it lacks. Key types gain too. */
struct schema *schema_union(const struct schema *mine, const struct schema *other);
