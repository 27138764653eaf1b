/*
 * PCRE2's own match limit starts afresh for each item of a list, and counts a scan of a megabyte as
 * one step. So it calls us before each element of the pattern, and we count the steps: the same
 * value then gets the same verdict on every machine. Some work shows in no step, such as a back
 * reference that fails late. A limit on processor time, far above what the steps take, ends that.
 */
#include "daemon/model/schema/pattern.h"

#include "daemon/base/memory.h"

#include <pthread.h>
#include <time.h>

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

enum {
	STEPS_FOR_ANY_VALUE = 20000,
	STEPS_PER_BYTE = 100,
	MOST_STEPS = 3000000,
	BYTES_PER_STEP = 8,	     /* of the value, as an element runs over them */
	ELEMENT_BYTES_PER_TEST = 32, /* a long [class] costs more for each of those */
	MOST_HEAP_KIB = 8192,
	MOST_MILLISECONDS = 250,
	CACHE_SLOTS = 64,
};

/* Definitions hold only the text, and are shared between threads, so each thread compiles. */
struct cache {
	struct slot {
		char *pattern;
		pcre2_code *code;
	} slots[CACHE_SLOTS];
};

struct matcher {
	const pcre2_code *code; /* the cache's */
	pcre2_match_data *data;
	pcre2_match_context *context;
	int64_t steps_left;
	size_t position, weight; /* where the last element began, and its cost for a byte */
	int64_t tick, started;	 /* the coarse clock; the processor time at its first change */
};

static pthread_key_t cache_key;

static void slot_deinit(struct slot *slot)
{
	free(slot->pattern);
	pcre2_code_free(slot->code);
}

static void cache_free(void *memory)
{
	struct cache *cache = memory;

	for (size_t i = 0; i < CACHE_SLOTS; i++)
		slot_deinit(&cache->slots[i]);
	free(cache);
}

static void create_cache_key(void)
{
	if (pthread_key_create(&cache_key, cache_free) != 0)
		abort();
}

static struct slot *slot_for(const char *pattern)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	static _Thread_local struct cache *cache;

	if (!cache) {
		cache = NEW(struct cache);
		pthread_once(&once, create_cache_key);
		pthread_setspecific(cache_key, cache);
	}
	return &cache->slots[text_hash(span_of(pattern)) % CACHE_SLOTS];
}

static const pcre2_code *compile(const char *pattern, struct error *error)
{
	struct slot *slot = slot_for(pattern);
	PCRE2_UCHAR cause[256];
	size_t offset;
	int failure;

	if (slot->pattern && strcmp(slot->pattern, pattern) == 0)
		return slot->code;

	pcre2_code *code =
		pcre2_compile((PCRE2_SPTR)pattern, PCRE2_ZERO_TERMINATED,
			      PCRE2_UTF | PCRE2_UCP | PCRE2_ANCHORED | PCRE2_ENDANCHORED |
				      PCRE2_NEVER_BACKSLASH_C | PCRE2_AUTO_CALLOUT,
			      &failure, &offset, NULL);

	if (!code) {
		pcre2_get_error_message(failure, cause, sizeof(cause));
		error_format(error, STATUS_INVALID_DATA, "the pattern is wrong at byte %zu: %s",
			     offset, (const char *)cause);
		return NULL;
	}
	slot_deinit(slot);
	*slot = (struct slot){ memory_string(span_of(pattern)), code };
	return code;
}

bool pattern_check(const char *pattern, struct error *error)
{
	if (!*pattern)
		return error_set(error, STATUS_INVALID_DATA, "the pattern is empty");
	if (strlen(pattern) > PATTERN_MOST_BYTES)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "the pattern is longer than %d bytes", PATTERN_MOST_BYTES);
	return compile(pattern, error) != NULL;
}

static int64_t milliseconds(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* Processor time takes a system call to read, so that waits for the coarse clock to move. */
static bool is_overdue(struct matcher *matcher)
{
	int64_t tick = milliseconds(CLOCK_MONOTONIC_COARSE);

	if (tick == matcher->tick)
		return false;

	int64_t used = milliseconds(CLOCK_THREAD_CPUTIME_ID);

	matcher->tick = tick;
	if (matcher->started < 0)
		matcher->started = used;
	return used - matcher->started > MOST_MILLISECONDS;
}

static int64_t steps_over(size_t bytes, size_t weight)
{
	return (int64_t)((uint64_t)bytes * weight / BYTES_PER_STEP);
}

static int before_element(pcre2_callout_block *block, void *context)
{
	struct matcher *matcher = context;
	size_t position = block->current_position;
	size_t ahead = block->subject_length - position;

	matcher->steps_left--;
	if (position > matcher->position)
		matcher->steps_left -= steps_over(position - matcher->position, matcher->weight);
	matcher->position = position;
	matcher->weight = 1 + block->next_item_length / ELEMENT_BYTES_PER_TEST;
	/* An element cannot be interrupted, so a costly one must be affordable to the very end. */
	if (matcher->steps_left < steps_over(ahead, matcher->weight - 1) || is_overdue(matcher))
		return PCRE2_ERROR_CALLOUT;
	return 0;
}

struct matcher *matcher_new(const char *pattern, size_t size, struct error *error)
{
	const pcre2_code *code = compile(pattern, error);
	int64_t steps = STEPS_FOR_ANY_VALUE + STEPS_PER_BYTE * (int64_t)size;

	if (!code)
		return NULL;

	struct matcher *matcher = memory_new(sizeof(*matcher));

	*matcher = (struct matcher){
		.code = code,
		.data = pcre2_match_data_create(1, NULL),
		.context = pcre2_match_context_create(NULL),
		.steps_left = steps < MOST_STEPS ? steps : MOST_STEPS,
		.tick = milliseconds(CLOCK_MONOTONIC_COARSE),
		.started = -1,
	};
	if (!matcher->data || !matcher->context)
		abort();
	pcre2_set_callout(matcher->context, before_element, matcher);
	pcre2_set_heap_limit(matcher->context, MOST_HEAP_KIB);
	return matcher;
}

void matcher_release(struct matcher **matcher)
{
	if (!*matcher)
		return;
	pcre2_match_data_free((*matcher)->data);
	pcre2_match_context_free((*matcher)->context);
	free(*matcher);
	*matcher = NULL;
}

enum match matcher_try(struct matcher *matcher, struct span text)
{
	matcher->position = 0;

	int result = pcre2_match(matcher->code, (PCRE2_SPTR)text.data, text.size, 0, 0,
				 matcher->data, matcher->context);

	if (result >= 0)
		return MATCH_YES;
	return result == PCRE2_ERROR_NOMATCH ? MATCH_NO : MATCH_TOO_COSTLY;
}
