/* --if-unchanged for many keys: those that must not have changed, appeared or gone. */
#pragma once

#include "client/mbctl/keys.h"

/* Folded paths, in scratch memory. All zeroes is an empty premise. */
struct premise {
	struct buffer keys, subtrees;
};

void premise_add(struct premise *premise, const char *path, bool with_subtree);

/* Fails with CONFLICT unless it holds. The draft has to cover its keys. Frees the premise. */
void premise_check(struct premise *premise, const struct draft *draft, uint64_t since);
