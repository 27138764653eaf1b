/*
 * Fork. A child must never talk on its parent's socket or trust its cache. A handler counts each
 * fork(), and comparing that count is cheap enough for a cached read. The process id costs a system
 * call, so it is compared only before the socket is used; it also catches _Fork() and clone(),
 * which run no handlers. The count changes only in a new child, which has one thread, so it needs
 * no lock.
 *
 * A client that is not shared. usage_enter() never waits: a second caller is turned away and
 * counted, and call.c will not commit a handle that was open at the time, since it may lack a
 * change.
 *
 * A shared client. Each thread reads the cache under a lock of its own, so hits on different
 * threads write to no common cache line. Whoever changes the cache takes all those locks, which
 * costs little beside the round trip before it.
 */
#include "client/lib/threads.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

unsigned usage_forks;

static void count_fork(void)
{
	usage_forks++;
}

/* If this fails, the process id still keeps a child off its parent's connection. */
static void follow_forks(void)
{
	pthread_atfork(NULL, NULL, count_fork);
}

void usage_claim(struct usage *usage)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, follow_forks);
	usage->forks = usage_forks;
	usage->pid = getpid();
}

bool usage_is_inherited(const struct usage *usage)
{
	return usage_saw_fork(usage) || usage->pid != getpid();
}

/* Keys rather than thread-local variables, which would make the library need ld.so. */
static pthread_key_t reader_key, error_keys[THREAD_ERRORS];
static bool keys_exist;

static void make_keys(void)
{
	keys_exist = pthread_key_create(&reader_key, NULL) == 0;
	for (size_t i = 0; i < THREAD_ERRORS; i++)
		keys_exist = keys_exist && pthread_key_create(&error_keys[i], free) == 0;
}

static bool has_keys(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, make_keys);
	return keys_exist;
}

struct thread_locks *thread_locks_new(void)
{
	struct thread_locks *locks =
		has_keys() ? aligned_alloc(alignof(struct thread_locks), sizeof(*locks)) : NULL;

	if (!locks)
		return NULL;
	pthread_mutex_init(&locks->calls, NULL);
	for (size_t i = 0; i < READER_LOCKS; i++)
		pthread_mutex_init(&locks->readers[i].lock, NULL);
	return locks;
}

pthread_mutex_t *thread_locks_for_reading(struct thread_locks *locks)
{
	static const char tickets[READER_LOCKS];
	static atomic_uint threads;
	const char *ticket = pthread_getspecific(reader_key);

	if (!ticket) {
		ticket = &tickets[threads++ % READER_LOCKS];
		pthread_setspecific(reader_key, ticket);
	}
	return &locks->readers[ticket - tickets].lock;
}

void thread_locks_stop_readers(struct thread_locks *locks)
{
	for (size_t i = 0; locks && i < READER_LOCKS; i++)
		pthread_mutex_lock(&locks->readers[i].lock);
}

void thread_locks_resume_readers(struct thread_locks *locks)
{
	for (size_t i = 0; locks && i < READER_LOCKS; i++)
		pthread_mutex_unlock(&locks->readers[i].lock);
}

void thread_error_set(enum thread_error which, const char *sentence)
{
	if (!has_keys())
		return;

	char *old = pthread_getspecific(error_keys[which]), *copy = strdup(sentence);

	free(pthread_setspecific(error_keys[which], copy) == 0 ? old : copy);
}

const char *thread_error(enum thread_error which)
{
	const char *sentence = has_keys() ? pthread_getspecific(error_keys[which]) : NULL;

	return sentence ? sentence : "";
}
