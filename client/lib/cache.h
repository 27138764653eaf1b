/* Answers from the daemon, each valid until the memory that it shares says otherwise. */
#pragma once

#include "client/lib/threads.h"
#include "protocol/counters.h"
#include "protocol/reply.h"
#include "protocol/text.h"

#include <metabase.h>

struct lookup {
	struct span path, property;
	unsigned flags;
	uint32_t hash;
};

/* What the typed reads make of a value. */
enum read_as {
	READ_AS_NOTHING,
	READ_AS_CLAIMED, /* by a thread that is writing the number */
	READ_AS_INT,
	READ_AS_FLOAT,
	READ_AS_BOOL,
	READ_AS_DURATION,
	READ_AS_SIZE,
};

union number {
	int64_t whole;
	uint64_t bytes;
	double real;
	bool truth;
};

/* A result, shared by the cache and the values that were handed out. */
struct cache_entry {
	struct cache_entry *next;
	struct lookup lookup;
	_Atomic uint64_t clock; /* a reading at which it was current */
	mb_status status;
	_Atomic uint8_t read_as; /* by the first typed read, which gave `number` */
	union number number;
	mb_value value; /* after a failure, its string is the sentence */

	/* Its stamps follow from the property's id and the numbers of these keys. */
	const uint32_t *keys;
	uint32_t key_count, id;
};

struct cache {
	const struct counters *counters; /* of the daemon on the present connection, or NULL */
	struct thread_locks *locks;	 /* NULL unless threads share the client */
	struct cache_entry **buckets;
	size_t bucket_count, count, bytes, most_bytes, sweep;
};

/* Maps the counters. False if the descriptor is not what this library understands. */
bool cache_attach(struct cache *cache, int fd);

/* Forgets the entries; the second also lets go of the counters. */
void cache_empty(struct cache *cache);
void cache_detach(struct cache *cache);

struct cache_entry *cache_entry_new(void);

/* Notes what an entry depends on, from the stamps of a FETCH. False if it cannot be kept. */
bool cache_set_stamps(struct cache_entry *entry, const struct reply *stamps);

/* Keeps such an entry, if the bound allows that. */
void cache_store(struct cache *cache, const struct lookup *lookup, struct cache_entry *entry);

/* Looks at all that the entry depends on. */
bool cache_check(const struct cache *cache, struct cache_entry *entry);

static inline bool cache_is_current(const struct cache *cache, struct cache_entry *entry)
{
	return (cache->counters->owner & COUNTERS_OWNER_MASK) &&
	       (entry->clock == cache->counters->clock || cache_check(cache, entry));
}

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

	return entry && cache_is_current(cache, entry) ? entry : NULL;
}
