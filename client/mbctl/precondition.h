/* --if-unchanged for many keys: those that must not have changed, appeared or gone. */
#pragma once

#include "client/mbctl/keys.h"

/* Folded paths, in scratch memory. All zeroes is an empty precondition. */
struct precondition {
	struct buffer keys, subtrees;
};

void precondition_add(struct precondition *precondition, const char *path, bool with_subtree);

/* Fails with CONFLICT unless it holds. The draft has to cover its keys. Frees the precondition. */
void precondition_check(struct precondition *precondition, const struct draft *draft,
			uint64_t since);
