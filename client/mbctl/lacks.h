/* What keys lack, and their other references without a result. */
#pragma once

#include "client/mbctl/keys.h"

/* The problems of an open key and, with `subtree`, of those below it. In scratch memory. */
struct lacks {
	const mb_problem *items;
	size_t count;
};

struct lacks lacks_fetch(const struct open_key *key, bool subtree);

/* Names those of the key itself on standard error. */
void notice_lacks(const struct open_key *key);
