#include "client/lib/guard.h"

#include <pthread.h>
#include <unistd.h>

unsigned guard_forks;

static void count_fork(void)
{
	guard_forks++;
}

/* If this fails, the process id still keeps a child off its parent's connection. */
static void follow_forks(void)
{
	pthread_atfork(NULL, NULL, count_fork);
}

void guard_claim(struct guard *guard)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, follow_forks);
	guard->forks = guard_forks;
	guard->pid = getpid();
}

bool guard_is_inherited(const struct guard *guard)
{
	return guard_saw_fork(guard) || guard->pid != getpid();
}
