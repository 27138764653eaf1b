/* Replies to GETCACHED, each valid until a counter that came with it moves. */
#pragma once

#include "protocol/counters.h"
#include "protocol/reply.h"
#include "protocol/text.h"

#include <metabase.h>

enum {
	CACHE_MOST_CONDITIONS = 3
};

struct lookup {
	struct span path, property;
	unsigned flags;
	uint32_t hash;
};

/* A result, shared by the cache and the values that were handed out. */
struct cache_entry {
	struct cache_entry *next;
	struct lookup lookup;
	struct condition {
		const _Atomic uint64_t *counter;
		uint64_t count;
	} conditions[CACHE_MOST_CONDITIONS];
	mb_status status;
	mb_value value; /* after a failure, its string is the sentence */
};

struct cache {
	const struct counters *counters; /* of the daemon on the present connection, or NULL */
	struct cache_entry **buckets;
	size_t bucket_count, count, bytes, most_bytes, sweep;
};

/* Maps the counters. False if the descriptor is not what this library understands. */
bool cache_attach(struct cache *cache, int fd);

/* Forgets the entries; the second also lets go of the counters. */
void cache_empty(struct cache *cache);
void cache_detach(struct cache *cache);

/* Keeps the entry, if the conditions from GETCACHED and the bound allow that. */
void cache_store(struct cache *cache, const struct lookup *lookup, struct cache_entry *entry,
		 const struct reply *conditions);

static inline struct lookup lookup_of(const char *path, const char *property, unsigned flags)
{
	struct lookup lookup = { span_of(path), span_of(property), flags, 0 };

	lookup.hash = text_hash(lookup.path) + 31 * text_hash(lookup.property) + flags;
	return lookup;
}

/* Where the entry is, or would be, in its chain. */
static inline struct cache_entry **cache_place(const struct cache *cache,
					       const struct lookup *lookup)
{
	struct cache_entry **place = &cache->buckets[lookup->hash & (cache->bucket_count - 1)];

	for (; *place; place = &(*place)->next) {
		const struct lookup *other = &(*place)->lookup;

		if (other->hash == lookup->hash && other->flags == lookup->flags &&
		    span_equal(other->path, lookup->path) &&
		    span_equal(other->property, lookup->property))
			break;
	}
	return place;
}

/* The entry if it is current, else NULL. */
static inline struct cache_entry *cache_find(const struct cache *cache, const struct lookup *lookup)
{
	struct cache_entry *entry = cache->count > 0 ? *cache_place(cache, lookup) : NULL;

	if (!entry || !(cache->counters->owner & COUNTERS_OWNER_MASK))
		return NULL;
	for (size_t i = 0; i < CACHE_MOST_CONDITIONS; i++)
		if (*entry->conditions[i].counter != entry->conditions[i].count)
			return NULL;
	return entry;
}
