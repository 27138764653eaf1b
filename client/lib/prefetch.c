/*
 * Decides when to prefetch, and holds one key's reply. A value is decoded and enters the cache only
 * once it is read, so those that nobody wants push nothing out.
 */
#include "client/lib/prefetch.h"

#include "client/lib/decode.h"
#include "client/lib/result.h"

enum {
	FIRST_MISSES = 2, /* before a prefetch; each wasted one doubles them */
	MOST_DOUBLINGS = 3,
	VALUES_PER_TRIP = 64, /* about as many cost what one round trip does */
};

enum part {
	PART_NAME,
	PART_ID,
	PART_TYPE,
	PART_VALUE,
	PARTS
};

struct prefetched {
	struct reply *reply;
	const struct reply *parts;
	struct span path;
	unsigned flags;
	size_t count, taken, last;
	uint32_t name_hashes[];
};

void prefetch_drop(struct prefetch *prefetch)
{
	struct prefetched *key = prefetch->key;

	if (!key)
		return;
	if (key->taken * VALUES_PER_TRIP >= key->count)
		prefetch->wasted = 0;
	else if (prefetch->wasted < MOST_DOUBLINGS)
		prefetch->wasted++;
	mb_free(key->reply);
	mb_free(key);
	prefetch->key = NULL;
}

static bool covers(const struct prefetched *key, const struct lookup *lookup)
{
	return key && key->flags == lookup->flags && span_equal(key->path, lookup->path);
}

bool prefetch_is_due(struct prefetch *prefetch, const struct lookup *lookup)
{
	uint32_t path_hash = text_hash(lookup->path) + lookup->flags;
	uint32_t property_hash = text_hash(lookup->property);

	if (path_hash != prefetch->path_hash)
		prefetch->misses = 1;
	else if (property_hash != prefetch->property_hash)
		prefetch->misses++;
	prefetch->path_hash = path_hash;
	prefetch->property_hash = property_hash;
	return prefetch->misses >= (unsigned)FIRST_MISSES << prefetch->wasted &&
	       !covers(prefetch->key, lookup);
}

void prefetch_keep(struct prefetch *prefetch, const struct lookup *lookup, struct reply *reply)
{
	const struct reply *values = &reply->items[2];
	size_t count = reply_is(values, REPLY_ARRAY) ? values->size / PARTS : 0;
	struct prefetched *key = result_new(sizeof(*key) + count * sizeof(*key->name_hashes));

	prefetch_drop(prefetch);
	prefetch->misses = 0;
	if (!key)
		return;
	key->path = (struct span){ result_copy(key, lookup->path), lookup->path.size };
	if (!key->path.data) {
		mb_free(key);
		return;
	}
	key->reply = result_share(reply);
	key->parts = values->items;
	key->flags = lookup->flags;
	for (; key->count < count; key->count++) {
		const struct reply *parts = &key->parts[key->count * PARTS];

		if (parts[PART_NAME].type != REPLY_STRING || parts[PART_ID].type != REPLY_NUMBER)
			break;
		key->name_hashes[key->count] = text_hash(reply_span(&parts[PART_NAME]));
	}
	prefetch->key = key;
}

/* Looks from the last place on, since programs tend to read in the schema's order. */
static const struct reply *find(struct prefetched *key, struct span name)
{
	uint32_t hash = text_hash(name);

	for (size_t left = key->count, i = key->last; left > 0; left--, i++) {
		if (i == key->count)
			i = 0;
		if (key->name_hashes[i] == hash &&
		    text_is(name, key->parts[i * PARTS + PART_NAME].string)) {
			key->last = i;
			return &key->parts[i * PARTS];
		}
	}
	return NULL;
}

struct cache_entry *prefetch_take(struct prefetch *prefetch, struct cache *cache,
				  const struct lookup *lookup)
{
	struct prefetched *key = prefetch->key;
	const struct reply *parts = covers(key, lookup) ? find(key, lookup->property) : NULL;
	struct cache_entry *entry = parts ? cache_entry_new() : NULL;
	struct decoder decoder = { entry, MB_OK };

	if (!entry)
		return NULL;
	decode_typed_value(&decoder, &parts[PART_TYPE], &parts[PART_VALUE], &entry->value);

	bool is_whole = decoder.status == MB_OK && cache_set_stamps(entry, &key->reply->items[1]);

	entry->id = (uint32_t)parts[PART_ID].number; /* not that of the value that was asked for */
	if (!is_whole || !cache_is_current(cache, entry)) {
		mb_free(entry);
		prefetch_drop(prefetch);
		return NULL;
	}
	entry->value.owner = entry->value.type == MB_DWORD ? NULL : entry;
	key->taken++;
	cache_store(cache, lookup, entry);
	return entry;
}
