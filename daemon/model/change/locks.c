/*
 * Decides who may have a lock, and who is next.
 *
 * No two held locks of different owners conflict; two shared writers do not. Paths are folded and
 * end in a slash, so "at or below" is a comparison of prefixes, and a lock with many paths is
 * searched by bisection.
 *
 * A request also waits behind each earlier waiter that it conflicts with, or a stream of readers
 * would starve a writer. That rule alone would make deadlocks: A holds /a, B waits for /, and A
 * then asks for /b. So a request passes any waiter that is waiting for its owner, directly or
 * through others; `struct search` finds those. A true deadlock, between holders, is not detected,
 * and ends when a caller's time-out does.
 *
 * Each waiter remembers one `blocker`, and is not looked at again while that is set. Whatever may
 * free a waiter must therefore clear it: see forget_blocker and forget_turns.
 */
#include "daemon/model/change/locks.h"

#include "daemon/base/memory.h"
#include "daemon/model/tree/path.h"

static struct lock *holder_at(const struct link *link)
{
	return CONTAINER_OF(link, struct lock, held);
}

static struct lock *waiter_at(const struct link *link)
{
	return CONTAINER_OF(link, struct lock, waiting);
}

static bool wants_write(const struct lock *waiter)
{
	return waiter->write || waiter->state == LOCK_UPGRADING;
}

/* The first of the lock's paths that starts with these bytes, or NULL. */
static const char *first_with_prefix(const struct lock *lock, const char *prefix, size_t size)
{
	size_t low = 0, high = lock->path_count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (strncmp(lock->paths[middle], prefix, size) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	if (low == lock->path_count || strncmp(lock->paths[low], prefix, size) != 0)
		return NULL;
	return lock->paths[low];
}

/* Whether one of the lock's paths is `folded` or lies above it. */
static bool covers(const struct lock *lock, const char *folded)
{
	for (const char *slash = strchr(folded, '/'); slash; slash = strchr(slash + 1, '/')) {
		size_t size = (size_t)(slash + 1 - folded);
		const char *found = first_with_prefix(lock, folded, size);

		if (!found || found[size] == '\0')
			return found != NULL;
	}
	return false;
}

static bool touches(const struct lock *lock, const char *folded)
{
	if (lock->path_count == 1)
		return path_folded_overlap(lock->paths[0], folded);
	return first_with_prefix(lock, folded, strlen(folded)) || covers(lock, folded);
}

size_t lock_first_overlap(const struct lock *lock, const struct lock *other)
{
	size_t index = 0;

	while (index < lock->path_count && !touches(other, lock->paths[index]))
		index++;
	return index;
}

static bool overlap(const struct lock *a, const struct lock *b)
{
	const struct lock *small = a->path_count < b->path_count ? a : b;

	return lock_first_overlap(small, small == a ? b : a) < small->path_count;
}

static bool reads_above(const struct lock *reader, const struct lock *writer)
{
	for (size_t i = 0; i < reader->path_count; i++)
		if (touches(writer, reader->paths[i]) && !covers(writer, reader->paths[i]))
			return true;
	return false;
}

static bool holder_blocks(const struct lock *holder, const struct lock *lock, bool write)
{
	if (holder == lock || !(write || holder->write) || (holder->shared && lock->shared))
		return false;
	if (holder->owner == lock->owner && !write)
		return reads_above(lock, holder);
	return overlap(holder, lock);
}

static bool waiter_conflicts(const struct lock *waiter, const struct lock *lock, bool write)
{
	return waiter->owner != lock->owner && !(waiter->shared && lock->shared) &&
	       (write || wants_write(waiter)) && overlap(waiter, lock);
}

/* The owner's own lock for preference, else the oldest. */
static const struct lock *blocking_holder(const struct locks *locks, const struct lock *lock,
					  bool write)
{
	const struct lock *found = NULL;

	LIST_EACH (each, &locks->held) {
		const struct lock *holder = holder_at(each);
		bool own = holder->owner == lock->owner;

		if ((own || !found) && holder_blocks(holder, lock, write)) {
			if (own)
				return holder;
			found = holder;
		}
	}
	if (found || lock->shared)
		return found;
	/* The newest, since the older ones are released first. */
	for (const struct link *each = locks->shared.previous; each != &locks->shared;
	     each = each->previous)
		if (overlap(holder_at(each), lock))
			return holder_at(each);
	return NULL;
}

/* A search for the waiters that wait for one owner. Those found so far stand first. */
struct search {
	struct queued {
		const struct lock *lock;
		size_t turn;
	} * waiters;
	size_t count, found;
};

static void search_mark(struct search *search, size_t index)
{
	struct queued marked = search->waiters[index];

	search->waiters[index] = search->waiters[search->found];
	search->waiters[search->found++] = marked;
}

static void search_fill(struct search *search, const struct locks *locks, const void *except)
{
	LIST_EACH (each, &locks->waiting) {
		if (waiter_at(each)->owner == except)
			continue;
		search->waiters =
			memory_extend(search->waiters, search->count, sizeof(struct queued));
		search->waiters[search->count] = (struct queued){ waiter_at(each), search->count };
		search->count++;
	}
}

static void search_held_by(struct search *search, const struct locks *locks, const void *owner)
{
	LIST_EACH (each, &locks->held) {
		const struct lock *holder = holder_at(each);

		for (size_t i = search->found; holder->owner == owner && i < search->count; i++) {
			const struct lock *waiter = search->waiters[i].lock;

			if (holder_blocks(holder, waiter, wants_write(waiter)))
				search_mark(search, i);
		}
	}
}

static void search_queued_behind(struct search *search, struct queued ahead)
{
	for (size_t i = search->found; i < search->count; i++) {
		const struct lock *waiter = search->waiters[i].lock;

		if (search->waiters[i].turn > ahead.turn &&
		    waiter_conflicts(ahead.lock, waiter, wants_write(waiter)))
			search_mark(search, i);
	}
}

/* Whether another owner's waiter conflicts with something that this owner holds. */
static bool is_awaited(const struct locks *locks, const void *owner)
{
	LIST_EACH (held, &locks->held) {
		if (holder_at(held)->owner != owner)
			continue;
		LIST_EACH (each, &locks->waiting) {
			if (waiter_conflicts(waiter_at(each), holder_at(held),
					     holder_at(held)->write))
				return true;
		}
	}
	return false;
}

/* The nearest conflicting waiter before `place` in the queue. */
static const struct lock *conflict_before(const struct locks *locks, const struct link *place,
					  const struct lock *lock, bool write)
{
	for (const struct link *each = place->previous; each != &locks->waiting;
	     each = each->previous)
		if (waiter_conflicts(waiter_at(each), lock, write))
			return waiter_at(each);
	return NULL;
}

static const struct lock *conflict_ahead(const struct locks *locks, const struct lock *lock,
					 bool write)
{
	const struct link *place = list_linked(&lock->waiting) ? &lock->waiting : &locks->waiting;

	return conflict_before(locks, place, lock, write);
}

static bool search_found(const struct search *search, const struct lock *waiter)
{
	for (size_t i = search->found; i < search->count; i++)
		if (search->waiters[i].lock == waiter)
			return false;
	return true;
}

/* An earlier, conflicting waiter that is not itself waiting for the lock's owner. */
static const struct lock *blocking_waiter(const struct locks *locks, const struct lock *lock,
					  bool write)
{
	const struct lock *ahead = conflict_ahead(locks, lock, write);
	struct search search = { 0 };

	if (!ahead || !is_awaited(locks, lock->owner))
		return ahead;
	search_fill(&search, locks, lock->owner);
	search_held_by(&search, locks, lock->owner);
	for (size_t i = 0; i < search.found && search.found < search.count; i++) {
		search_held_by(&search, locks, search.waiters[i].lock->owner);
		search_queued_behind(&search, search.waiters[i]);
	}
	while (ahead && search_found(&search, ahead))
		ahead = conflict_before(locks, &ahead->waiting, lock, write);
	free(search.waiters);
	return ahead;
}

const struct lock *locks_blocker(const struct locks *locks, const struct lock *lock, bool write)
{
	const struct lock *holder = blocking_holder(locks, lock, write);

	return holder ? holder : blocking_waiter(locks, lock, write);
}

void locks_init(struct locks *locks)
{
	list_init(&locks->held);
	list_init(&locks->waiting);
	list_init(&locks->shared);
}

static void forget_blocker(const struct lock *lock)
{
	if (!lock->table)
		return;
	LIST_EACH (each, &lock->table->waiting) {
		if (waiter_at(each)->blocker == lock)
			waiter_at(each)->blocker = NULL;
	}
}

/* Once more owners wait for one another, a waiter may no longer have to keep its turn. */
static void forget_turns(struct locks *locks)
{
	LIST_EACH (each, &locks->waiting) {
		struct lock *waiter = waiter_at(each);

		if (waiter->blocker && waiter->blocker->state != LOCK_HELD)
			waiter->blocker = NULL;
	}
}

static void grant(struct locks *locks, struct lock *lock, bool write)
{
	lock->jumped_queue = conflict_ahead(locks, lock, write) != NULL;
	if (lock->jumped_queue)
		forget_turns(locks);
	list_remove(&lock->waiting);
	if (!list_linked(&lock->held))
		list_append(lock->shared ? &locks->shared : &locks->held, &lock->held);
	lock->table = locks;
	lock->blocker = NULL;
	lock->write = write;
	lock->state = LOCK_HELD;
}

static enum lock_answer request(struct locks *locks, struct lock *lock, bool write,
				enum lock_state waiting_state)
{
	const struct lock *blocker = locks_blocker(locks, lock, write);

	if (!blocker) {
		grant(locks, lock, write);
		return LOCK_GRANTED;
	}
	if (blocker->owner == lock->owner)
		return LOCK_SELF_BLOCKED;
	if (is_awaited(locks, lock->owner))
		forget_turns(locks);
	lock->table = locks;
	lock->blocker = blocker;
	lock->state = waiting_state;
	list_append(&locks->waiting, &lock->waiting);
	return LOCK_QUEUED;
}

enum lock_answer locks_acquire(struct locks *locks, struct lock *lock)
{
	return request(locks, lock, lock->write, LOCK_WAITING);
}

enum lock_answer locks_upgrade(struct locks *locks, struct lock *lock)
{
	return lock->write ? LOCK_GRANTED : request(locks, lock, true, LOCK_UPGRADING);
}

void locks_seize(struct locks *locks, struct lock *lock)
{
	grant(locks, lock, lock->write);
}

void locks_downgrade(struct lock *lock)
{
	lock->write = false;
	forget_blocker(lock);
}

void locks_cancel(struct lock *lock)
{
	if (!list_linked(&lock->waiting))
		return;
	list_remove(&lock->waiting);
	forget_blocker(lock);
	lock->blocker = NULL;
	lock->state = list_linked(&lock->held) ? LOCK_HELD : LOCK_IDLE;
}

void locks_release(struct lock *lock)
{
	list_remove(&lock->waiting);
	list_remove(&lock->held);
	forget_blocker(lock);
	lock->table = NULL;
	lock->blocker = NULL;
	lock->state = LOCK_IDLE;
}

struct lock *locks_grant_next(struct locks *locks)
{
	const struct lock *likely = NULL; /* neighbours in the queue often wait for one holder */

	LIST_EACH (each, &locks->waiting) {
		struct lock *waiter = waiter_at(each);
		bool write = wants_write(waiter);

		if (waiter->blocker)
			continue;
		if (likely && holder_blocks(likely, waiter, write))
			waiter->blocker = likely;
		else
			waiter->blocker = locks_blocker(locks, waiter, write);
		if (!waiter->blocker) {
			grant(locks, waiter, write);
			return waiter;
		}
		if (waiter->blocker->state == LOCK_HELD)
			likely = waiter->blocker;
	}
	return NULL;
}

const struct lock *locks_holder(const struct locks *locks, const char *folded)
{
	LIST_EACH (each, &locks->held) {
		if (touches(holder_at(each), folded))
			return holder_at(each);
	}
	LIST_EACH (each, &locks->shared) {
		if (touches(holder_at(each), folded))
			return holder_at(each);
	}
	return NULL;
}
