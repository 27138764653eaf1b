/*
 * A reader locks only its own seat, so hits on different threads write to no common cache line.
 * Whoever changes the cache locks every seat, which is little beside the round trip before it.
 */
#include "client/lib/sharing.h"

#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>

/* Keys rather than thread-local variables, which would make the library need ld.so. */
static pthread_key_t seat_key, sentence_key;
static bool has_keys;

static void make_keys(void)
{
	has_keys = pthread_key_create(&seat_key, NULL) == 0 &&
		   pthread_key_create(&sentence_key, free) == 0;
}

struct sharing *sharing_new(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, make_keys);

	struct sharing *sharing =
		has_keys ? aligned_alloc(alignof(struct sharing), sizeof(*sharing)) : NULL;

	if (!sharing)
		return NULL;
	pthread_mutex_init(&sharing->turn, NULL);
	for (size_t i = 0; i < SHARING_SEATS; i++)
		pthread_mutex_init(&sharing->seats[i].lock, NULL);
	return sharing;
}

pthread_mutex_t *sharing_seat(struct sharing *sharing)
{
	static const char tickets[SHARING_SEATS];
	static atomic_uint threads;
	const char *ticket = pthread_getspecific(seat_key);

	if (!ticket) {
		ticket = &tickets[threads++ % SHARING_SEATS];
		pthread_setspecific(seat_key, ticket);
	}
	return &sharing->seats[ticket - tickets].lock;
}

void sharing_stop_readers(struct sharing *sharing)
{
	for (size_t i = 0; sharing && i < SHARING_SEATS; i++)
		pthread_mutex_lock(&sharing->seats[i].lock);
}

void sharing_resume_readers(struct sharing *sharing)
{
	for (size_t i = 0; sharing && i < SHARING_SEATS; i++)
		pthread_mutex_unlock(&sharing->seats[i].lock);
}

void sharing_set_sentence(const char *sentence)
{
	char *old = pthread_getspecific(sentence_key), *copy = strdup(sentence);

	free(pthread_setspecific(sentence_key, copy) == 0 ? old : copy);
}

const char *sharing_sentence(void)
{
	return pthread_getspecific(sentence_key);
}
