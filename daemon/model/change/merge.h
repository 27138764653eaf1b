/* Carries what an editor changed in its base over to memory, which has moved on meanwhile. */
#pragma once

#include "daemon/model/change/admission.h"
#include "daemon/model/schema/value_text.h"

struct merge_rules {
	const struct schema *schema;
	const struct limits *limits;
	bool refuse_conflicts; /* otherwise the edit wins, with a warning */

	/* NULL, or gives the reason why a key may not be changed now. */
	const char *(*obstacle)(void *context, const char *path);
	void *context;

	/* The rest of admission's policy. */
	const struct keyring *keyring;
	const struct snapshot *today; /* or NULL; for what it knows beside its tree */
	const struct requester *requester;
	bool keeps_unknown; /* it is a whole file, and no edit */
	bool force;
};

struct merge {
	struct key *memory, *base; /* each with the differences that were applied */
	struct problems problems;  /* one error for each that was skipped */
	size_t applied;
	size_t overridden; /* values that a program had changed, where the edit won */
};

void merge_run(struct merge *merge, const struct key *memory, const struct key *base,
	       const struct changes *differences, const struct merge_rules *rules);
void merge_deinit(struct merge *merge);

/*
 * The edit and a program have both changed the value. Either way the message has the one that
 * loses, so that it is not lost unseen. True if the edit wins.
 */
bool merge_resolve_conflict(const struct merge_rules *rules, const struct change *change,
			    const struct value *current, struct problems *problems);
