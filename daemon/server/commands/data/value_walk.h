/* Goes through a key's own or effective values in order of id, without gathering them first. */
#pragma once

#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/lookup.h"
#include "daemon/server/commands/arguments.h"

struct value_walk {
	const struct lineage *lineage;
	struct definitions
		definitions; /* a scope hides the values from above that have its names */
	size_t top;	     /* the highest key that counts */
	uint32_t next[PATH_MOST_DEPTH + 1];
	bool gives_nulls; /* false at first */
	size_t passed;	  /* ids so far, those that the key does not inherit among them */
};

/* Starts at the first id that is at least `id`. */
void value_walk_init(struct value_walk *walk, const struct schema *schema,
		     const struct lineage *lineage, bool inherit, uint32_t id);

/* NULL at the end. */
const struct value *value_walk_next(struct value_walk *walk);

/* For ENUMDATA; NULL past the end. Going through the indexes in order takes linear time. */
const struct value *value_at_index(const struct call *call, const struct lineage *lineage,
				   const struct value_filter *filter, uint64_t index);
