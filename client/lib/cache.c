/*
 * The cache behind mb_get(): a hash table of replies that is never stale.
 *
 * The daemon shares a page of counters, and advances those that a commit affects before it
 * acknowledges that commit. Each entry holds the counts that came with its value. So:
 * - A hit is valid if those counters have not moved and the page still has an owner. That takes a
 *   few loads and no system call. A daemon that dies leaves the page without an owner.
 * - Entries point into the page, so the cache is emptied before the page is unmapped, and both go
 *   with the connection.
 * - An entry is a counted result. A value that the caller holds outlives its eviction.
 * - Secrets are never stored. get.c decides what may be.
 * - `bytes` includes the buckets, and stays within `most_bytes`.
 */
#include "client/lib/cache.h"

#include "client/lib/result.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>

enum {
	FIRST_BUCKET_COUNT = 16,
	BUCKETS_PER_ENTRY = 4, /* at most; they are charged to it */
	LEAST_ENTRIES = 4,     /* so that one large value cannot push out all the others */
};

bool cache_attach(struct cache *cache, int fd)
{
	struct stat file;

	if (fstat(fd, &file) != 0 || file.st_size < (off_t)sizeof(struct counters))
		return false;

	struct counters *counters = mmap(NULL, sizeof(*counters), PROT_READ, MAP_SHARED, fd, 0);

	if (counters == MAP_FAILED)
		return false;
	if (counters->version != COUNTERS_VERSION) {
		munmap(counters, sizeof(*counters));
		return false;
	}
	cache->counters = counters;
	return true;
}

static size_t cost_of(struct cache_entry *entry)
{
	return result_of(entry)->bytes + BUCKETS_PER_ENTRY * sizeof(void *);
}

static void forget(struct cache *cache, struct cache_entry **place)
{
	struct cache_entry *entry = *place;

	*place = entry->next;
	cache->count--;
	cache->bytes -= cost_of(entry);
	mb_free(entry);
}

/* Sweeps the buckets in turn, which is as good as random and costs a hit no bookkeeping. */
static void shrink_to(struct cache *cache, size_t bytes)
{
	while (cache->bytes > bytes) {
		cache->sweep = (cache->sweep + 1) & (cache->bucket_count - 1);
		if (cache->buckets[cache->sweep])
			forget(cache, &cache->buckets[cache->sweep]);
	}
}

void cache_empty(struct cache *cache)
{
	shrink_to(cache, 0);
	free(cache->buckets);
	cache->buckets = NULL;
	cache->bucket_count = 0;
}

void cache_detach(struct cache *cache)
{
	cache_empty(cache);
	if (cache->counters)
		munmap((void *)cache->counters, sizeof(*cache->counters));
	cache->counters = NULL;
}

static void insert(struct cache *cache, struct cache_entry *entry)
{
	entry->next = NULL;
	*cache_place(cache, &entry->lookup) = entry;
}

static bool grow(struct cache *cache)
{
	struct cache_entry **old = cache->buckets;
	size_t old_count = cache->bucket_count, count = old ? old_count * 2 : FIRST_BUCKET_COUNT;
	struct cache_entry **buckets = calloc(count, sizeof(void *));

	if (!buckets)
		return false;
	cache->buckets = buckets;
	cache->bucket_count = count;
	for (size_t i = 0; old && i < old_count; i++) {
		for (struct cache_entry *entry = old[i], *next; entry; entry = next) {
			next = entry->next;
			insert(cache, entry);
		}
	}
	free(old);
	return true;
}

/* With fewer than three pairs some are repeated, so that a hit need not count them. */
static bool set_conditions(const struct cache *cache, struct cache_entry *entry,
			   const struct reply *pairs)
{
	if (!reply_is(pairs, REPLY_ARRAY) || pairs->size == 0 || pairs->size % 2 != 0 ||
	    pairs->size > 2 * CACHE_MOST_CONDITIONS)
		return false;
	for (size_t i = 0; i < CACHE_MOST_CONDITIONS; i++) {
		const struct reply *slot = &pairs->items[2 * i % pairs->size], *count = slot + 1;

		if (slot->type != REPLY_NUMBER || slot->number >= COUNTERS_SLOTS ||
		    count->type != REPLY_NUMBER)
			return false;
		entry->conditions[i] =
			(struct condition){ &cache->counters->slots[slot->number], count->number };
	}
	return true;
}

static bool set_lookup(struct cache_entry *entry, const struct lookup *lookup)
{
	entry->lookup = *lookup;
	entry->lookup.path.data = result_copy(entry, lookup->path);
	entry->lookup.property.data = result_copy(entry, lookup->property);
	return entry->lookup.path.data && entry->lookup.property.data;
}

void cache_store(struct cache *cache, const struct lookup *lookup, struct cache_entry *entry,
		 const struct reply *conditions)
{
	if (!cache->counters || !set_conditions(cache, entry, conditions) ||
	    !set_lookup(entry, lookup) || cost_of(entry) > cache->most_bytes / LEAST_ENTRIES)
		return;
	if (cache->count * 2 >= cache->bucket_count && !grow(cache))
		return;

	struct cache_entry **outdated = cache_place(cache, lookup);

	if (*outdated)
		forget(cache, outdated);
	shrink_to(cache, cache->most_bytes - cost_of(entry));
	insert(cache, result_share(entry));
	cache->count++;
	cache->bytes += cost_of(entry);
}
