/* A merge in which a key that the edit moves takes along what programs have written to it. */
#pragma once

#include "daemon/model/change/merge.h"

/* The edit of which a merge may have only a part, such as one end of a move. */
struct whole_edit {
	const struct key *base;
	const struct changes *differences;
};

/* Like merge_run. `base` is the whole edit's, with the parts that have been applied before. */
void merge_edit(struct merge *merge, const struct key *memory, const struct key *base,
		const struct changes *part, struct whole_edit whole,
		const struct merge_rules *rules);
