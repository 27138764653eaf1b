/* Carries what an editor changed in its base over to memory, which has moved on meanwhile. */
#pragma once

#include "daemon/model/change.h"
#include "daemon/model/schema.h"

struct merge_rules {
	const struct schema *schema;
	const struct limits *limits;
	bool refuse_conflicts; /* otherwise the edit wins, with a warning */

	/* NULL, or gives the reason why a key may not be changed now. */
	const char *(*obstacle)(void *context, const char *path);
	void *context;
};

struct merge {
	struct key *memory, *base; /* each with the differences that were applied */
	struct problems problems;  /* one error for each that was skipped */
	size_t applied;
};

void merge_run(struct merge *merge, const struct key *memory, const struct key *base,
	       const struct changes *differences, const struct merge_rules *rules);
void merge_deinit(struct merge *merge);

/* The checks on putting a value on a key that hold for every route, beyond value_check. */
bool key_accepts(const struct key *key, const struct value *value, const struct limits *limits,
		 struct error *error);
