/* The locks of a client that threads share, and each thread's own sentence for a failure. */
#pragma once

#include "protocol/buffer.h"

#include <pthread.h>
#include <stdalign.h>

enum {
	SHARING_SEATS = 32, /* more threads than these take turns in them */
	SHARING_LINE_BYTES = 128,
};

struct sharing {
	pthread_mutex_t turn; /* for all but a hit in the cache */
	struct {
		alignas(SHARING_LINE_BYTES) pthread_mutex_t lock;
	} seats[SHARING_SEATS];
};

/* NULL without the memory or the thread keys. free() releases it. */
struct sharing *sharing_new(void);

/* What this thread locks to read the cache. */
pthread_mutex_t *sharing_seat(struct sharing *sharing);

/* Around a change to the cache, by the thread that has the turn. Both are harmless on NULL. */
void sharing_stop_readers(struct sharing *sharing);
void sharing_resume_readers(struct sharing *sharing);

void sharing_set_sentence(const char *sentence);
const char *sharing_sentence(void);
