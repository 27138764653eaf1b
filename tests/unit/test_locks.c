#include "daemon/base/memory.h"
#include "daemon/model/change/locks.h"
#include "tests/unit/suite.h"

#include <stdio.h>

enum {
	OWNERS = 5,
	SLOTS = 14,
	MOST_PATHS = 3,
	STEPS = 4000,
};

static char *all_paths[] = { "/",     "/a-/", "/a/", "/a/x/", "/a/x/1/",
			     "/a/y/", "/ab/", "/b/", "/b/x/", "/c/" };

/* A lock, and beside it what a plain model of the rules holds of it. */
static struct slot {
	struct lock lock;
	char *paths[MOST_PATHS];
	bool held, writes, waits, wants_write;
	unsigned turn;
} slots[SLOTS];

static const char owners[OWNERS];
static struct locks locks;
static unsigned seed, turns;
static bool with_shared;

static void set_up(void)
{
	locks_init(&locks);
	memset(slots, 0, sizeof(slots));
}

static struct lock *prepare(size_t index, size_t owner, char *path, bool write)
{
	struct slot *slot = &slots[index];

	*slot = (struct slot){ 0 };
	slot->paths[0] = path;
	slot->lock = (struct lock){ &owners[owner], slot->paths, 1, .write = write };
	return &slot->lock;
}

static void ask(size_t index, size_t owner, char *path, bool write, enum lock_answer expected)
{
	ck_assert_int_eq(locks_acquire(&locks, prepare(index, owner, path, write)), expected);
}

START_TEST(readers_cannot_starve_a_writer)
{
	ask(0, 0, "/a/", false, LOCK_GRANTED);
	ask(1, 1, "/a/x/", true, LOCK_QUEUED);
	ask(2, 2, "/a/", false, LOCK_QUEUED);
	ask(3, 3, "/a/y/", false, LOCK_GRANTED);
	ask(4, 0, "/", false, LOCK_GRANTED);
	ck_assert(slots[4].lock.jumped_queue && !slots[3].lock.jumped_queue);
	locks_release(&slots[0].lock);
	locks_release(&slots[4].lock);
	ck_assert_ptr_eq(locks_grant_next(&locks), &slots[1].lock);
	ck_assert_ptr_null(locks_grant_next(&locks));
	locks_downgrade(&slots[1].lock);
	ck_assert_ptr_eq(locks_grant_next(&locks), &slots[2].lock);
}

static void ask_shared(size_t index, size_t owner, char *path, enum lock_answer expected)
{
	struct lock *lock = prepare(index, owner, path, true);

	lock->shared = true;
	ck_assert_int_eq(locks_acquire(&locks, lock), expected);
}

START_TEST(shared_writers_admit_each_other_and_starve_nobody)
{
	ask_shared(0, 0, "/a/", LOCK_GRANTED);
	ask_shared(1, 0, "/a/", LOCK_GRANTED);
	ask_shared(2, 1, "/a/x/", LOCK_GRANTED);
	ck_assert_ptr_eq(locks_holder(&locks, "/a/y/"), &slots[0].lock);
	ask(3, 2, "/a/x/", false, LOCK_QUEUED);
	ask_shared(4, 0, "/a/", LOCK_QUEUED);
	ask_shared(5, 1, "/a/y/", LOCK_GRANTED);
	for (size_t i = 3; i-- > 0;) {
		ck_assert_ptr_null(locks_grant_next(&locks));
		locks_release(&slots[i].lock);
	}
	ck_assert_ptr_eq(locks_grant_next(&locks), &slots[3].lock);
	ck_assert_ptr_null(locks_grant_next(&locks));
	ask_shared(6, 2, "/a/x/", LOCK_SELF_BLOCKED);
	locks_release(&slots[3].lock);
	ck_assert_ptr_eq(locks_grant_next(&locks), &slots[4].lock);
}

START_TEST(an_owner_reads_only_under_its_write_lock)
{
	ask(0, 0, "/a/", true, LOCK_GRANTED);
	ask(1, 0, "/a/x/", false, LOCK_GRANTED);
	ask(2, 0, "/", false, LOCK_SELF_BLOCKED);
	ask(2, 0, "/a/y/", true, LOCK_SELF_BLOCKED);
	ck_assert_int_eq(locks_upgrade(&locks, &slots[1].lock), LOCK_SELF_BLOCKED);
	ck_assert_ptr_eq(locks_holder(&locks, "/a/y/"), &slots[0].lock);
	ck_assert_ptr_null(locks_holder(&locks, "/ab/"));
}

START_TEST(a_new_wait_can_free_an_earlier_waiter)
{
	ask(0, 0, "/b/", true, LOCK_GRANTED);
	ask(1, 1, "/a/x/", true, LOCK_GRANTED);
	ask(2, 2, "/a/", true, LOCK_QUEUED);
	ask(3, 0, "/a/y/", true, LOCK_QUEUED);
	ask(4, 1, "/b/", true, LOCK_QUEUED);
	ck_assert_ptr_eq(locks_grant_next(&locks), &slots[3].lock);
}

START_TEST(searches_very_many_paths)
{
	enum {
		COUNT = 100000,
		SIZE = 16
	};
	CLEANUP(memory_release) char *text = memory_new((size_t)COUNT * SIZE);
	CLEANUP(memory_release) char **paths = memory_new(COUNT * sizeof(char *));
	struct lock large = { &owners[0], paths, COUNT, .write = true };

	for (size_t i = 0; i < COUNT; i++) {
		paths[i] = text + i * SIZE;
		snprintf(paths[i], SIZE, "/a/%06zu/", 2 * i);
	}
	locks_seize(&locks, &large);
	ask(0, 1, "/a/054321/", true, LOCK_GRANTED);
	ask(1, 2, "/a/199998/x/", false, LOCK_QUEUED);
	ck_assert_ptr_eq(locks_holder(&locks, "/a/"), &large);
	locks_release(&large);
	ck_assert_ptr_eq(locks_grant_next(&locks), &slots[1].lock);
}

static bool any_at_or_above(const struct slot *slot, const char *path)
{
	for (size_t i = 0; i < slot->lock.path_count; i++)
		if (strncmp(slot->paths[i], path, strlen(slot->paths[i])) == 0)
			return true;
	return false;
}

static bool any_under(const struct slot *a, const struct slot *b)
{
	for (size_t i = 0; i < a->lock.path_count; i++)
		if (any_at_or_above(b, a->paths[i]))
			return true;
	return false;
}

static bool overlap(const struct slot *a, const struct slot *b)
{
	return any_under(a, b) || any_under(b, a);
}

static bool strictly_above(const struct slot *reader, const struct slot *writer)
{
	for (size_t i = 0; i < reader->lock.path_count; i++) {
		struct slot one = { .lock.path_count = 1, .paths = { reader->paths[i] } };

		if (any_under(writer, &one) && !any_under(&one, writer))
			return true;
	}
	return false;
}

static bool same_owner(const struct slot *a, const struct slot *b)
{
	return a->lock.owner == b->lock.owner;
}

static bool both_shared(const struct slot *a, const struct slot *b)
{
	return a->lock.shared && b->lock.shared;
}

static bool held_against(const struct slot *holder, const struct slot *waiter)
{
	if (holder == waiter || !holder->held || !(holder->writes || waiter->wants_write) ||
	    both_shared(holder, waiter))
		return false;
	if (same_owner(holder, waiter) && !waiter->wants_write)
		return strictly_above(waiter, holder);
	return overlap(holder, waiter);
}

static bool queued_against(const struct slot *ahead, const struct slot *waiter)
{
	return ahead->waits && ahead->turn < waiter->turn && !same_owner(ahead, waiter) &&
	       (ahead->wants_write || waiter->wants_write) && !both_shared(ahead, waiter) &&
	       overlap(ahead, waiter);
}

static bool waits_for(const struct slot *waiter, const struct slot *goal, bool *seen)
{
	if (seen[waiter - slots] || same_owner(waiter, goal))
		return false;
	seen[waiter - slots] = true;
	for (struct slot *other = slots; other < slots + SLOTS; other++) {
		if (queued_against(other, waiter) && waits_for(other, goal, seen))
			return true;
		if (!held_against(other, waiter) || other->lock.shared)
			continue;
		if (same_owner(other, goal))
			return true;
		for (struct slot *next = slots; next < slots + SLOTS; next++)
			if (next->waits && same_owner(next, other) && waits_for(next, goal, seen))
				return true;
	}
	return false;
}

static enum lock_answer model_answer(const struct slot *slot)
{
	enum lock_answer answer = LOCK_GRANTED;

	for (struct slot *other = slots; other < slots + SLOTS; other++) {
		bool seen[SLOTS] = { 0 };

		if (held_against(other, slot) && same_owner(other, slot))
			return LOCK_SELF_BLOCKED;
		if (held_against(other, slot) ||
		    (queued_against(other, slot) && !waits_for(other, slot, seen)))
			answer = LOCK_QUEUED;
	}
	return answer;
}

/* Check's own assertions write to a pipe even when they hold. */
static void expect(bool condition, const char *what)
{
	if (!condition)
		ck_abort_msg("%s differs from the model at turn %u", what, turns);
}

static void model_grant(struct slot *slot)
{
	bool jumped_queue = false;

	for (struct slot *other = slots; other < slots + SLOTS; other++)
		jumped_queue |= queued_against(other, slot);
	expect(slot->lock.jumped_queue == jumped_queue, "overtaking");
	slot->held = true;
	slot->waits = false;
	slot->writes = slot->wants_write;
}

static void request(struct slot *slot, bool write)
{
	for (struct slot *other = slots; other < slots + SLOTS; other++)
		if (same_owner(other, slot) &&
		    (other->waits || (other->held && other->lock.shared && !slot->lock.shared)))
			return;
	slot->wants_write = write;
	slot->turn = ++turns;

	enum lock_answer answer = slot->held ? locks_upgrade(&locks, &slot->lock)
					     : locks_acquire(&locks, &slot->lock);

	expect(answer == model_answer(slot), "the answer");
	slot->waits = answer == LOCK_QUEUED;
	if (answer == LOCK_GRANTED)
		model_grant(slot);
}

static size_t pick(size_t count)
{
	return (size_t)rand_r(&seed) % count;
}

static void request_new(struct slot *slot)
{
	size_t path = pick(COUNT_OF(all_paths)), owner = pick(OWNERS);
	struct lock *lock = prepare((size_t)(slot - slots), owner, all_paths[path], pick(2));

	while (lock->path_count < MOST_PATHS && pick(4) == 0 &&
	       (path += 1 + pick(3)) < COUNT_OF(all_paths))
		slot->paths[lock->path_count++] = all_paths[path];
	lock->shared = with_shared && lock->write && pick(2);
	request(slot, lock->write);
}

static void take_step(struct slot *slot)
{
	if (!slot->held && !slot->waits) {
		request_new(slot);
	} else if (pick(3) == 0) {
		locks_release(&slot->lock);
		slot->held = slot->waits = false;
	} else if (pick(2) == 0 || (slot->held && slot->lock.shared)) {
		return;
	} else if (slot->waits) {
		locks_cancel(&slot->lock);
		slot->waits = false;
	} else if (slot->writes) {
		locks_downgrade(&slot->lock);
		slot->writes = false;
	} else {
		request(slot, true);
	}
}

static void grant_all(void)
{
	for (;;) {
		struct slot *first = NULL;

		for (struct slot *slot = slots; slot < slots + SLOTS; slot++)
			if (slot->waits && (!first || slot->turn < first->turn) &&
			    model_answer(slot) == LOCK_GRANTED)
				first = slot;
		expect(locks_grant_next(&locks) == (first ? &first->lock : NULL), "the next grant");
		if (!first)
			return;
		model_grant(first);
	}
}

static enum lock_state model_state(const struct slot *slot)
{
	if (slot->held)
		return slot->waits ? LOCK_UPGRADING : LOCK_HELD;
	return slot->waits ? LOCK_WAITING : LOCK_IDLE;
}

START_TEST(agrees_with_a_plain_model)
{
	seed = (unsigned)_i;
	with_shared = _i % 2;
	for (size_t step = 0; step < STEPS; step++) {
		take_step(&slots[pick(SLOTS)]);
		grant_all();
		for (struct slot *slot = slots; slot < slots + SLOTS; slot++) {
			expect(slot->lock.state == model_state(slot), "the state");
			expect(!slot->held || slot->lock.write == slot->writes, "the access");
		}
	}
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("locks");
	TCase *tests = tcase_create("locks");

	tcase_add_checked_fixture(tests, set_up, NULL);
	tcase_add_test(tests, readers_cannot_starve_a_writer);
	tcase_add_test(tests, shared_writers_admit_each_other_and_starve_nobody);
	tcase_add_test(tests, an_owner_reads_only_under_its_write_lock);
	tcase_add_test(tests, a_new_wait_can_free_an_earlier_waiter);
	tcase_add_test(tests, searches_very_many_paths);
	tcase_add_loop_test(tests, agrees_with_a_plain_model, 0, 30);
	suite_add_tcase(suite, tests);
	return suite;
}
