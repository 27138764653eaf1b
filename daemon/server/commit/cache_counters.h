/* The daemon's side of protocol/counters.h. */
#pragma once

#include "daemon/model/change/transaction.h"
#include "protocol/counters.h"

struct cache_counters {
	int descriptor; /* -1 if the kernel cannot seal it, and clients then remember nothing */
	struct counters *counters;
	struct owner_list *owner_list;
};

/* On the loop's thread, whose end the clients will then notice. */
void cache_counters_init(struct cache_counters *cache_counters);
void cache_counters_deinit(struct cache_counters *cache_counters);

void cache_counters_invalidate(struct cache_counters *cache_counters,
			       const struct transaction *transaction);
void cache_counters_invalidate_all(struct cache_counters *cache_counters);

/* Writes FETCH's stamps: the clock, the id, and a number for each key from depth `top` on. */
void cache_counters_render(const struct cache_counters *cache_counters, uint32_t id,
			   const char *path, size_t top, struct buffer *out);
