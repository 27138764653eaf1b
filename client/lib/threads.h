/* The rules for threads and fork, and the locks of a client that threads share. */
#pragma once

#include "client/lib/single_threaded.h"
#include "protocol/buffer.h"

#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/types.h>

struct usage {
	atomic_bool busy;
	atomic_uint overlaps; /* calls that were turned away */
	unsigned forks;
	pid_t pid;
};

/* How many calls of fork() lie between the first process and this one. */
extern __attribute__((visibility("hidden"))) unsigned usage_forks;

/* Makes the object this process's own. */
void usage_claim(struct usage *usage);

/* Makes a system call, and so also notices a child that _Fork() or clone() made. */
bool usage_is_inherited(const struct usage *usage);

static inline bool usage_saw_fork(const struct usage *usage)
{
	return usage->forks != usage_forks;
}

static inline bool usage_enter(struct usage *usage)
{
	bool was_busy;

	if (is_single_threaded()) {
		was_busy = atomic_load_explicit(&usage->busy, memory_order_relaxed);
		atomic_store_explicit(&usage->busy, true, memory_order_relaxed);
	} else {
		was_busy = atomic_exchange_explicit(&usage->busy, true, memory_order_acquire);
	}
	if (was_busy)
		usage->overlaps++;
	return !was_busy;
}

static inline void usage_leave(struct usage *usage)
{
	atomic_store_explicit(&usage->busy, false, memory_order_release);
}

enum {
	READER_LOCKS = 32, /* more threads than these share them */
	CACHE_LINE_BYTES = 128,
};

struct thread_locks {
	pthread_mutex_t calls; /* for all but a hit in the cache */
	struct {
		alignas(CACHE_LINE_BYTES) pthread_mutex_t lock;
	} readers[READER_LOCKS];
};

/* NULL without the memory or the thread keys. free() releases it. */
struct thread_locks *thread_locks_new(void);

/* What this thread locks to read the cache. */
pthread_mutex_t *thread_locks_for_reading(struct thread_locks *locks);

/* Around a change to the cache, by the thread that holds `calls`. Both are harmless on NULL. */
void thread_locks_stop_readers(struct thread_locks *locks);
void thread_locks_resume_readers(struct thread_locks *locks);

/* Each thread has its own sentence for these failures, since no client can hold it for them. */
enum thread_error {
	ERROR_OF_CONNECT,
	ERROR_OF_SHARED_CLIENT,
	THREAD_ERRORS
};

void thread_error_set(enum thread_error which, const char *sentence);
const char *thread_error(enum thread_error which); /* "" if there is none */
