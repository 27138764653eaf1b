/*
 * One lock for all shares. Other hosts' transactions take no locks on keys, so this is what keeps
 * them apart from the few commits that could undercut them: those that move a position, change the
 * schema, or set a VOLATILE value in a share. It is held from planning such a commit until it is in
 * memory, and never while waiting for a guard or for etcd, so a wait for it needs no time-out.
 */
#pragma once

#include "daemon/base/error.h"
#include "daemon/base/list.h"

struct snapshot;
struct state;

/* The caller fills in the first two, and zeroes the rest. */
struct share_lock {
	const char *share; /* whose position it may move, or NULL */
	void (*ended_wait)(struct share_lock *lock,
			   const struct error *error); /* NULL: it is held */

	struct link link;
	bool is_held;
	const struct snapshot *outcome; /* of the entries that its holder is journaling, or NULL */
};

struct share_locks {
	const struct state *state;
	bool *changed;
	struct link queue; /* the holder first */
};

/* The wait always ends in a later call of share_locks_turn. */
void share_lock_request(struct share_locks *locks, struct share_lock *lock);
void share_lock_release(struct share_locks *locks, struct share_lock *lock); /* from any state */

/*
 * Whether it is known where that share's position is about to be. `*outcome` is then what memory
 * will become, or NULL if the position stays.
 */
bool share_locks_foresee(const struct share_locks *locks, const char *share,
			 const struct snapshot **outcome);

/* Ends one wait, or is false. */
bool share_locks_turn(struct share_locks *locks);
