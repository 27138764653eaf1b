/* A queue whose first is the holder. */
#include "daemon/server/share_lock.h"

#include "daemon/server/state.h"

/* The holder may need the history worker, while a hand edit waits here and so blocks that. */
static const uint64_t most_wait_ms = 15000;

static struct share_lock *lock_at(const struct link *link)
{
	return CONTAINER_OF(link, struct share_lock, link);
}

void share_lock_request(struct share_locks *locks, struct share_lock *lock)
{
	lock->deadline_ms = uv_now(locks->state->loop) + most_wait_ms;
	list_append(&locks->queue, &lock->link);
	*locks->changed = true;
}

void share_lock_release(struct share_locks *locks, struct share_lock *lock)
{
	list_remove(&lock->link);
	lock->is_held = false;
	*locks->changed = true;
}

bool share_locks_concern(const struct share_locks *locks, const char *share)
{
	LIST_EACH (link, &locks->queue)
		if (lock_at(link)->share && strcmp(lock_at(link)->share, share) == 0)
			return true;
	return false;
}

bool share_locks_turn(struct share_locks *locks)
{
	static const struct error stopping = { STATUS_SHUTTING_DOWN, "the daemon is stopping" };
	static const struct error late = { STATUS_UNAVAILABLE,
					   "another host's change is taking long to apply here" };

	LIST_EACH (link, &locks->queue) {
		struct share_lock *lock = lock_at(link);

		if (lock->is_held)
			continue;
		lock->is_held = link == locks->queue.next && !locks->state->stopping;
		if (lock->is_held) {
			lock->ended_wait(lock, NULL);
			return true;
		}
		if (locks->state->stopping || uv_now(locks->state->loop) >= lock->deadline_ms) {
			list_remove(link);
			lock->ended_wait(lock, locks->state->stopping ? &stopping : &late);
			return true;
		}
	}
	return false;
}
