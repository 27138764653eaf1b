/* What keys lack, and their other references without a result. */
#pragma once

#include "client/mbctl/keys.h"

struct lack {
	mb_problem problem;
	const char *source_path, *source; /* "" unless a reference lacks that */
};

/* In scratch memory. */
struct lacks {
	const struct lack *items;
	size_t count;
};

/* Of a key at or below an open one and, with `subtree`, of those below it. */
struct lacks lacks_fetch(const struct open_key *key, const char *path, bool subtree);

/* Names those of the key itself on standard error. */
void notice_lacks(const struct open_key *key);
