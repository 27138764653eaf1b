/* Enforces the rules for threads and fork on one object. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <sys/single_threaded.h>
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

	if (__libc_single_threaded) {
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
