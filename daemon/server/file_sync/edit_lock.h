/* The lock under which a hand edit is merged and committed. */
#pragma once

#include "daemon/server/commit/guard.h"
#include "daemon/server/handle.h"

struct edit_lock {
	struct handle_table *table;
	const struct guards *guards;
	/* On the loop, once the wait is over. `error` says why the whole tree was not locked. */
	void (*done)(struct edit_lock *lock);
	struct error error;

	struct handle *handle;
	uv_timer_t timer;
	char **keys; /* folded: those in the lock, and then those that stayed busy */
	size_t key_count;
	const char *first_path; /* as it is spelt, for whoever finds it busy */
};

void edit_lock_init(struct edit_lock *lock, struct handle_table *table, const struct guards *guards,
		    uv_loop_t *loop, void (*done)(struct edit_lock *lock));

/* These three take time in proportion to the edit, and are for the worker. */
void edit_lock_list_keys(struct edit_lock *lock, const struct changes *changes);
const char *edit_lock_obstacle(const struct edit_lock *lock, const char *path); /* or NULL */
void edit_lock_forget_keys(struct edit_lock *lock);

/*
 * These are for the loop. The first locks the listed keys, or the whole tree if there are none. It
 * is false if it has to wait, and `done` then follows.
 */
bool edit_lock_take(struct edit_lock *lock);
void edit_lock_release(struct edit_lock *lock);
