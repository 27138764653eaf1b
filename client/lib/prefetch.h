/* The other values of the key that is being read, which came before they were asked for. */
#pragma once

#include "client/lib/cache.h"

struct prefetch {
	struct prefetched *key; /* a result, or NULL */

	/* The latest misses in a row on one key, each for another property than the one before. */
	uint32_t path_hash, property_hash;
	unsigned misses;
	unsigned wasted; /* prefetches in a row that did not pay */
};

/* Notes a miss, and says whether to ask for the key's other values with it. */
bool prefetch_is_due(struct prefetch *prefetch, const struct lookup *lookup);

/* Keeps a share of a reply to FETCH ... PREFETCH, in place of the one before. */
void prefetch_keep(struct prefetch *prefetch, const struct lookup *lookup, struct reply *reply);

/* Moves a value that is still current into the cache. Gives a reference to its entry, or NULL. */
struct cache_entry *prefetch_take(struct prefetch *prefetch, struct cache *cache,
				  const struct lookup *lookup);

void prefetch_drop(struct prefetch *prefetch);
