#include "client/lib/cache.h"

#include "client/lib/result.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>

enum {
	FIRST_BUCKET_COUNT = 16,
	BUCKETS_PER_ANSWER = 4, /* at most; they are charged to it */
	LEAST_ANSWERS = 4,	/* so that one large value cannot push out all the others */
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

static size_t cost_of(struct answer *answer)
{
	return result_of(answer)->bytes + BUCKETS_PER_ANSWER * sizeof(void *);
}

static void forget(struct cache *cache, struct answer **place)
{
	struct answer *answer = *place;

	*place = answer->next;
	cache->count--;
	cache->bytes -= cost_of(answer);
	mb_free(answer);
}

/* Sweeps the buckets in turn, which is as good as random and costs a hit no bookkeeping. */
static void shrink_to(struct cache *cache, size_t bytes)
{
	while (cache->bytes > bytes) {
		cache->hand = (cache->hand + 1) & (cache->bucket_count - 1);
		if (cache->buckets[cache->hand])
			forget(cache, &cache->buckets[cache->hand]);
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

static void insert(struct cache *cache, struct answer *answer)
{
	answer->next = NULL;
	*cache_place(cache, &answer->question) = answer;
}

static bool grow(struct cache *cache)
{
	struct answer **old = cache->buckets;
	size_t old_count = cache->bucket_count, count = old ? old_count * 2 : FIRST_BUCKET_COUNT;
	struct answer **buckets = calloc(count, sizeof(void *));

	if (!buckets)
		return false;
	cache->buckets = buckets;
	cache->bucket_count = count;
	for (size_t i = 0; old && i < old_count; i++) {
		for (struct answer *answer = old[i], *next; answer; answer = next) {
			next = answer->next;
			insert(cache, answer);
		}
	}
	free(old);
	return true;
}

/* With fewer than three pairs some are repeated, so that a hit need not count them. */
static bool set_conditions(const struct cache *cache, struct answer *answer,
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
		answer->conditions[i] =
			(struct condition){ &cache->counters->slots[slot->number], count->number };
	}
	return true;
}

static bool set_question(struct answer *answer, const struct question *question)
{
	answer->question = *question;
	answer->question.path.data = result_copy(answer, question->path);
	answer->question.property.data = result_copy(answer, question->property);
	return answer->question.path.data && answer->question.property.data;
}

void cache_store(struct cache *cache, const struct question *question, struct answer *answer,
		 const struct reply *conditions)
{
	if (!cache->counters || !set_conditions(cache, answer, conditions) ||
	    !set_question(answer, question) || cost_of(answer) > cache->most_bytes / LEAST_ANSWERS)
		return;
	if (cache->count * 2 >= cache->bucket_count && !grow(cache))
		return;

	struct answer **outdated = cache_place(cache, question);

	if (*outdated)
		forget(cache, outdated);
	shrink_to(cache, cache->most_bytes - cost_of(answer));
	insert(cache, result_share(answer));
	cache->count++;
	cache->bytes += cost_of(answer);
}
