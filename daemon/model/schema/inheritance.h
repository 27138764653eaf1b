/*
 * Which value is in force at a key: that of the nearest key that has one. In a scope that may be a
 * null, which also hides the names that nest under its own, if keys above its key set them.
 */
#pragma once

#include "daemon/model/tree/tree.h"

/* The value at the path, and the index of the key that sets it. A null may have another id. */
const struct value *lineage_inherit(const struct lineage *lineage, uint32_t id, size_t *origin);

/* Sets every effective property of the path on `key`, which nothing else holds. So too nulls. */
void lineage_gather(const struct lineage *lineage, struct key *key);
