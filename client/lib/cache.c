/*
 * The cache behind mb_get(): a hash table of replies that is never stale.
 *
 * The daemon shares the memory of protocol/counters.h, and marks there what a commit affects before
 * it acknowledges that commit. Each entry holds what its value depends on. So:
 * - A hit is valid if none of that is marked and the memory still has an owner. That takes a few
 *   loads and no system call. A daemon that dies leaves the memory without an owner.
 * - Entries mean nothing to another daemon, so they go with the memory and the connection.
 * - An entry is a counted result. A value that the caller holds outlives its eviction.
 * - Secrets are never stored. get.c decides what may be.
 * - `bytes` includes the buckets, and stays within `most_bytes`.
 * - If threads share the client, each change here is made with its readers stopped.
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
	USUAL_TEXT_BYTES = 96, /* for the path, the name and a short value */
};

/* The parts of the array of stamps from FETCH. */
enum {
	STAMPS_CLOCK,
	STAMPS_ID,
	STAMPS_KEYS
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
	/* Readers look at this only once there is an entry. */
	cache->counters = counters;
	return true;
}

struct cache_entry *cache_entry_new(void)
{
	return result_with_room(sizeof(struct cache_entry), USUAL_TEXT_BYTES);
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
	thread_locks_stop_readers(cache->locks);
	shrink_to(cache, 0);
	free(cache->buckets);
	cache->buckets = NULL;
	cache->bucket_count = 0;
	thread_locks_resume_readers(cache->locks);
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

static bool is_numbers(const struct reply *array, size_t least)
{
	if (!reply_is(array, REPLY_ARRAY) || array->size < least)
		return false;
	for (size_t i = 0; i < array->size; i++)
		if (array->items[i].type != REPLY_NUMBER)
			return false;
	return true;
}

bool cache_set_stamps(struct cache_entry *entry, const struct reply *stamps)
{
	if (!is_numbers(stamps, STAMPS_KEYS + 1))
		return false;

	uint32_t count = stamps->size - STAMPS_KEYS;
	uint32_t *keys = result_allocate(entry, count, sizeof(*keys));

	for (size_t i = 0; keys && i < count; i++)
		keys[i] = (uint32_t)stamps->items[STAMPS_KEYS + i].number;
	atomic_init(&entry->clock, stamps->items[STAMPS_CLOCK].number);
	entry->keys = keys;
	entry->key_count = count;
	entry->id = (uint32_t)stamps->items[STAMPS_ID].number;
	return keys != NULL;
}

/* The clock is read first: every commit up to that reading has left its stamps by then. */
bool cache_check(const struct cache *cache, struct cache_entry *entry)
{
	const struct counters *counters = cache->counters;
	uint64_t now = counters->clock, then = entry->clock;

	if (counters->everything > then ||
	    counters->stamps[stamp_of_key(entry->keys[entry->key_count - 1])] > then)
		return false;
	for (size_t i = 0; i < entry->key_count; i++)
		if (counters->stamps[stamp_of_value(entry->keys[i], entry->id)] > then)
			return false;
	atomic_store_explicit(&entry->clock, now, memory_order_release);
	return true;
}

static bool set_lookup(struct cache_entry *entry, const struct lookup *lookup)
{
	entry->lookup = *lookup;
	entry->lookup.path.data = result_copy(entry, lookup->path);
	entry->lookup.property.data = result_copy(entry, lookup->property);
	return entry->lookup.path.data && entry->lookup.property.data;
}

static void store(struct cache *cache, struct cache_entry *entry)
{
	if (cache->count * 2 >= cache->bucket_count && !grow(cache))
		return;

	struct cache_entry **outdated = cache_place(cache, &entry->lookup);

	if (*outdated)
		forget(cache, outdated);
	shrink_to(cache, cache->most_bytes - cost_of(entry));
	insert(cache, result_share(entry));
	cache->count++;
	cache->bytes += cost_of(entry);
}

void cache_store(struct cache *cache, const struct lookup *lookup, struct cache_entry *entry)
{
	if (!set_lookup(entry, lookup) || cost_of(entry) > cache->most_bytes / LEAST_ENTRIES)
		return;
	thread_locks_stop_readers(cache->locks);
	store(cache, entry);
	thread_locks_resume_readers(cache->locks);
}
