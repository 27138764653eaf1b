/* Answers to GETCACHED, each good while the counters that came with it are unmoved. */
#pragma once

#include "protocol/counters.h"
#include "protocol/reply.h"
#include "protocol/text.h"

#include <metabase.h>

enum {
	CACHE_MOST_CONDITIONS = 3
};

struct question {
	struct span path, property;
	unsigned flags;
	uint32_t hash;
};

/* A result, shared by the cache and the values that were handed out. */
struct answer {
	struct answer *next;
	struct question question;
	struct condition {
		const _Atomic uint64_t *counter;
		uint64_t count;
	} conditions[CACHE_MOST_CONDITIONS];
	mb_status status;
	mb_value value; /* after a failure, its string is the sentence */
};

struct cache {
	const struct counters *counters; /* of the daemon on the present connection, or NULL */
	struct answer **buckets;
	size_t bucket_count, count, bytes, most_bytes, hand;
};

/* Maps the counters. False if the descriptor is not what this library understands. */
bool cache_attach(struct cache *cache, int fd);

/* Forgets the answers; the second also lets go of the counters. */
void cache_empty(struct cache *cache);
void cache_detach(struct cache *cache);

/* Keeps the answer, if the conditions from GETCACHED and the bound allow that. */
void cache_store(struct cache *cache, const struct question *question, struct answer *answer,
		 const struct reply *conditions);

static inline struct question question_of(const char *path, const char *property, unsigned flags)
{
	struct question question = { span_of(path), span_of(property), flags, 0 };

	question.hash = text_hash(question.path) + 31 * text_hash(question.property) + flags;
	return question;
}

/* Where the answer is, or would be, in its chain. */
static inline struct answer **cache_place(const struct cache *cache,
					  const struct question *question)
{
	struct answer **place = &cache->buckets[question->hash & (cache->bucket_count - 1)];

	for (; *place; place = &(*place)->next) {
		const struct question *other = &(*place)->question;

		if (other->hash == question->hash && other->flags == question->flags &&
		    span_equal(other->path, question->path) &&
		    span_equal(other->property, question->property))
			break;
	}
	return place;
}

/* The answer if it is current, else NULL. */
static inline struct answer *cache_find(const struct cache *cache, const struct question *question)
{
	struct answer *answer = cache->count > 0 ? *cache_place(cache, question) : NULL;

	if (!answer || !(cache->counters->owner & COUNTERS_OWNER_MASK))
		return NULL;
	for (size_t i = 0; i < CACHE_MOST_CONDITIONS; i++)
		if (*answer->conditions[i].counter != answer->conditions[i].count)
			return NULL;
	return answer;
}
