/*
 * Nothing tells the cache of a change. Each text is kept with an excerpt of the keys that it was
 * made from, and is given out only for a tree that matches that. So it serves memory, a working
 * copy and any other snapshot alike, and a write to other keys costs nothing.
 *
 * A text that holds a secret is kept sealed. Each user has texts of their own, so rights are worked
 * out only by the code that makes one.
 *
 * Nobody waits for the lock, since the loop must not wait for a worker. Finding it taken is a miss.
 */
#include "daemon/server/config_cache.h"

#include "daemon/base/memory.h"
#include "daemon/model/secret/secret.h"
#include "daemon/model/tree/excerpt.h"

#include <search.h>

enum {
	LEAST_TEXTS = 4, /* so that a large one cannot push out all the others */
	BYTES_PER_TEXT = 256,
};

struct kept_text {
	struct buffer question; /* first, so that it compares as its question */
	struct link by_use;
	struct key *excerpt;
	struct value *text;
	uint64_t bytes;
};

static int compare_questions(const void *left, const void *right)
{
	const struct buffer *a = left, *b = right;

	if (a->size != b->size)
		return a->size < b->size ? -1 : 1;
	return memcmp(a->data, b->data, a->size);
}

static void encode(const struct config_question *question, struct buffer *out)
{
	const struct resolver *resolver = question->resolver;
	const struct credentials *user =
		resolver->requester ? resolver->requester->credentials : NULL;
	const uint64_t numbers[] = { question->options, resolver->limits->value_bytes,
				     user ? user->user : UINT64_MAX, user ? user->group_count : 0 };

	buffer_append(out, numbers, sizeof(numbers));
	if (user)
		buffer_append(out, user->groups, user->group_count * sizeof(gid_t));
	buffer_append(out, question->path, strlen(question->path) + 1);
	EACH_SHARE (share, resolver->shares) /* a reference may not leave its own */
		buffer_append(out, share->path, strlen(share->path) + 1);
}

static struct kept_text *find(const struct config_cache *cache, const struct buffer *question)
{
	struct kept_text **found = tfind(question, &cache->by_question, compare_questions);

	return found ? *found : NULL;
}

static void forget(struct config_cache *cache, struct kept_text *kept)
{
	tdelete(kept, &cache->by_question, compare_questions);
	list_remove(&kept->by_use);
	cache->bytes -= kept->bytes;
	buffer_deinit(&kept->question);
	key_unref(kept->excerpt);
	value_unref(kept->text);
	free(kept);
}

static void shrink_to(struct config_cache *cache, uint64_t bytes)
{
	LIST_EACH_SAFE (link, &cache->by_use) {
		if (cache->bytes <= bytes)
			return;
		forget(cache, CONTAINER_OF(link, struct kept_text, by_use));
	}
}

static void start_afresh(struct config_cache *cache, const struct schema *schema,
			 const struct access *access)
{
	shrink_to(cache, 0);
	schema_unref(cache->schema);
	access_unref(cache->access);
	cache->schema = schema_ref(schema);
	cache->access = access_ref(access);
}

/* False if another thread has it. */
static bool enter(struct config_cache *cache, const struct config_question *question)
{
	if (pthread_mutex_trylock(&cache->lock) != 0)
		return false;
	if (cache->schema != question->resolver->schema || cache->access != question->access)
		start_afresh(cache, question->resolver->schema, question->access);
	return true;
}

struct value *config_cache_find(struct config_cache *cache, const struct config_question *question)
{
	CLEANUP(buffer_deinit) struct buffer encoded = { 0 };
	CLEANUP(value_release) struct value *text = NULL;
	struct error error;

	encode(question, &encoded);
	if (!enter(cache, question))
		return NULL;

	struct kept_text *kept = find(cache, &encoded);

	if (kept && excerpt_matches(kept->excerpt, question->resolver->root)) {
		text = value_ref(kept->text);
		list_remove(&kept->by_use);
		list_append(&cache->by_use, &kept->by_use);
		cache->hits++;
	} else if (kept) {
		forget(cache, kept);
	}
	pthread_mutex_unlock(&cache->lock);
	return value_is_secret(text) ? secret_open(question->resolver->keyring, text, &error)
				     : value_ref(text);
}

static struct value *text_to_keep(const struct keyring *keyring, const struct config_answer *answer)
{
	struct value_header header = { .type = TYPE_BINARY };

	if (!answer->has_secret)
		return value_new(header, answer->text);
	header.attributes = ATTRIBUTE_SECURE;
	return secret_seal(keyring, header, answer->text);
}

void config_cache_keep(struct config_cache *cache, const struct config_question *question,
		       const struct config_answer *answer)
{
	CLEANUP(buffer_deinit) struct buffer encoded = { 0 };

	encode(question, &encoded);

	uint64_t most = question->resolver->limits->config_cache_bytes;
	uint64_t bytes =
		BYTES_PER_TEXT + encoded.capacity + answer->text.size + answer->excerpt_bytes;

	if (bytes > most / LEAST_TEXTS || !enter(cache, question))
		return;

	struct kept_text *kept = find(cache, &encoded);

	if (kept)
		forget(cache, kept);
	shrink_to(cache, most - bytes);
	kept = NEW(struct kept_text);
	*kept = (struct kept_text){ .question = encoded,
				    .excerpt = key_ref(answer->excerpt),
				    .text = text_to_keep(question->resolver->keyring, answer),
				    .bytes = bytes };
	encoded = (struct buffer){ 0 };
	list_append(&cache->by_use, &kept->by_use);
	cache->bytes += bytes;
	if (!tsearch(kept, &cache->by_question, compare_questions))
		forget(cache, kept);
	pthread_mutex_unlock(&cache->lock);
}

void config_cache_init(struct config_cache *cache)
{
	*cache = (struct config_cache){ .lock = PTHREAD_MUTEX_INITIALIZER };
	list_init(&cache->by_use);
}

void config_cache_deinit(struct config_cache *cache)
{
	start_afresh(cache, NULL, NULL);
}
