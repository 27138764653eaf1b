/* A queue whose first is the holder. */
#include "daemon/server/share/share_lock.h"

#include "daemon/server/state.h"

static struct share_lock *lock_at(const struct link *link)
{
	return CONTAINER_OF(link, struct share_lock, link);
}

void share_lock_request(struct share_locks *locks, struct share_lock *lock)
{
	list_append(&locks->queue, &lock->link);
	*locks->changed = true;
}

void share_lock_release(struct share_locks *locks, struct share_lock *lock)
{
	list_remove(&lock->link);
	lock->is_held = false;
	lock->outcome = NULL;
	*locks->changed = true;
}

bool share_locks_foresee(const struct share_locks *locks, const char *share,
			 const struct snapshot **outcome)
{
	*outcome = NULL;
	LIST_EACH (link, &locks->queue) {
		const struct share_lock *lock = lock_at(link);

		if (!lock->share || strcmp(lock->share, share) != 0)
			continue;
		if (!lock->outcome)
			return false;
		*outcome = lock->outcome;
	}
	return true;
}

bool share_locks_turn(struct share_locks *locks)
{
	static const struct error stopping = { STATUS_SHUTTING_DOWN, "the daemon is stopping" };

	LIST_EACH (link, &locks->queue) {
		struct share_lock *lock = lock_at(link);

		if (lock->is_held)
			continue;
		lock->is_held = link == locks->queue.next && !locks->state->stopping;
		if (lock->is_held) {
			lock->ended_wait(lock, NULL);
			return true;
		}
		if (locks->state->stopping) {
			list_remove(link);
			lock->ended_wait(lock, &stopping);
			return true;
		}
	}
	return false;
}
