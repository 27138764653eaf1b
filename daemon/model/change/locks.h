/*
 * The lock table. A lock covers its keys, their ancestors and their descendants. Readers share,
 * and waiters are served in arrival order, except that a waiter never delays an owner that it is
 * itself waiting for, directly or through others. Time is the caller's business.
 */
#pragma once

#include "daemon/base/list.h"

#include <stddef.h>

enum lock_state {
	LOCK_IDLE,
	LOCK_WAITING,
	LOCK_HELD,
	LOCK_UPGRADING, /* held for reading and waiting to write */
};

/* The caller fills in the first group, zeroes the rest, and keeps the lock in place. */
struct lock {
	const void *owner; /* has at most one lock waiting */
	char **paths;	   /* from path_fold, sorted by strcmp; there may be very many */
	size_t path_count;
	bool write;
	/*
	 * A writer that other such writers need not wait for. It is released whatever its owner
	 * goes on to wait for, and meanwhile that owner asks for no other kind of lock.
	 */
	bool shared;

	enum lock_state state;
	bool jumped_queue; /* it was granted ahead of a waiter that it conflicts with */
	struct link held, waiting;
	struct locks *table;
	const struct lock *blocker; /* while this is set, a waiter need not be looked at again */
};

struct locks {
	struct link held, waiting;
	struct link shared; /* held too, but apart, since there may be thousands */
};

enum lock_answer {
	LOCK_GRANTED,
	LOCK_QUEUED,
	LOCK_SELF_BLOCKED, /* by a lock of the same owner; nothing has changed */
};

void locks_init(struct locks *locks);

/*
 * An owner may read at or below its own write lock, and may not otherwise conflict with itself.
 * Call locks_grant_next after LOCK_QUEUED too: the new wait may be the one through which a waiter
 * comes to wait for an owner that is queued behind it.
 */
enum lock_answer locks_acquire(struct locks *locks, struct lock *lock);
enum lock_answer locks_upgrade(struct locks *locks, struct lock *lock);

/* After any of these three, call locks_grant_next until it gives NULL. */
void locks_downgrade(struct lock *lock);
void locks_cancel(struct lock *lock);  /* stops waiting; an upgrade goes on reading */
void locks_release(struct lock *lock); /* from any state */

struct lock *locks_grant_next(struct locks *locks);

/*
 * What keeps `lock` from being granted as a reader or writer: a lock of its own owner that does,
 * else another holder, else an earlier waiter.
 */
const struct lock *locks_blocker(const struct locks *locks, const struct lock *lock, bool write);

/* The index of the lock's first path on, above or below one of the other's, or its count. */
size_t lock_first_overlap(const struct lock *lock, const struct lock *other);

/* A lock that is held on, above or below a folded path, or NULL. */
const struct lock *locks_holder(const struct locks *locks, const char *folded);

/* Grants an idle lock ahead of every waiter. No held lock may conflict with it. */
void locks_seize(struct locks *locks, struct lock *lock);
