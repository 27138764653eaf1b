/*
 * Notices a fork, so that a child never talks on its parent's socket or trusts its cache.
 *
 * There are two checks. A handler counts each fork(), and comparing that count is cheap enough for
 * a cached read. The process id costs a system call, so it is compared only before the socket is
 * used; it also catches _Fork() and clone(), which run no handlers. The count changes only in a new
 * child, which has one thread, so it needs no lock.
 *
 * The check for threads is in guard.h. It never waits: a second caller is turned away and counted,
 * and call.c will not commit a handle that was open at the time, since it may lack a change.
 */
#include "client/lib/usage.h"

#include <pthread.h>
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
