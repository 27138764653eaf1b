/* Enforces the rules for threads and fork on one object. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <sys/single_threaded.h>
#include <sys/types.h>

struct guard {
	atomic_bool busy;
	atomic_uint overlaps; /* calls that were turned away */
	unsigned forks;
	pid_t pid;
};

/* How many calls of fork() lie between the first process and this one. */
extern __attribute__((visibility("hidden"))) unsigned guard_forks;

/* Makes the object this process's own. */
void guard_claim(struct guard *guard);

/* Makes a system call, and so also notices a child that _Fork() or clone() made. */
bool guard_is_inherited(const struct guard *guard);

static inline bool guard_saw_fork(const struct guard *guard)
{
	return guard->forks != guard_forks;
}

static inline bool guard_enter(struct guard *guard)
{
	bool was_busy;

	if (__libc_single_threaded) {
		was_busy = atomic_load_explicit(&guard->busy, memory_order_relaxed);
		atomic_store_explicit(&guard->busy, true, memory_order_relaxed);
	} else {
		was_busy = atomic_exchange_explicit(&guard->busy, true, memory_order_acquire);
	}
	if (was_busy)
		guard->overlaps++;
	return !was_busy;
}

static inline void guard_leave(struct guard *guard)
{
	atomic_store_explicit(&guard->busy, false, memory_order_release);
}
