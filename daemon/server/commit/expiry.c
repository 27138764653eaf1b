/*
 * Each stored change that is due has an *ending* of its own, so that a lock or a share that cannot
 * be written holds up no other. A trial's takes the locks, plans the undo on a worker and commits
 * it past the guards. One that fails is tried again for as long as the list has its change.
 *
 * All hosts of a share try, each by its own clock, and the first ends it for all. The host that
 * made a trial has a head start, so that a fleet does not race for each one.
 */
#include "daemon/server/commit/expiry.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/model/change/read_set.h"
#include "daemon/model/trial/undo.h"
#include "daemon/server/handle.h"
#include "daemon/server/state.h"
#include "daemon/store/disk/disk.h"
#include "protocol/backoff.h"

#include <sys/param.h>
#include <time.h>

enum {
	FIRST_PAUSE_MS = 50,
	LONGEST_PAUSE_MS = 3000,
	MOST_SLEEP_MS = 60000, /* the clock may be set, or the machine sleep, meanwhile */
	HEAD_START_MS = 1000,
	GRACE_MS = 2000,	 /* that an ending may take before it is overdue */
	LEAST_STEP_US = 1000000, /* of the clock, to count as having been set */
};

struct ending {
	struct link link;
	struct expiry *expiry;
	struct stored_change *stored; /* as it was when this try began */
	char *cause;
	bool has_failed; /* it does not wait for the deadline */
	enum {
		RESTING,
		LOCKING,
		PLANNING,
		COMMITTING
	} phase;
	uint64_t overdue_ms, retry_ms;
	struct backoff pause;
	struct error obstacle; /* of the last try */

	struct handle *handle;
	struct commit commit;

	/* The worker's, while it plans. */
	struct job job;
	struct snapshot before;
	struct limits limits;
	struct problems warnings;
	struct error refusal;
};

static struct ending *ending_at(const struct link *link)
{
	return CONTAINER_OF(link, struct ending, link);
}

static const struct stored_item *item_of(const struct ending *ending)
{
	return stored_list_find(ending->expiry->state->now.stored, ending->stored->id);
}

/* Ends a try, with NULL if nothing stood in its way. */
static void rest(struct ending *ending, const struct error *obstacle)
{
	struct state *state = ending->expiry->state;

	commit_deinit(state, &ending->commit);
	problems_deinit(&ending->warnings);
	if (ending->handle)
		handle_close(ending->handle);
	ending->handle = NULL;
	ending->phase = RESTING;
	ending->obstacle = obstacle ? *obstacle : (struct error){ 0 };
	ending->retry_ms = state_now_ms(state) + (obstacle ? backoff_next(&ending->pause) : 0);
	ending->expiry->due_ms = MIN(ending->expiry->due_ms, ending->retry_ms);
	state_wake_at_ms(state, ending->retry_ms);
}

static void committed(struct commit *commit, const struct error *error)
{
	struct ending *ending = CONTAINER_OF(commit, struct ending, commit);

	if (!error && ending->stored->kind == STORED_TRIAL)
		trial_log_expiry(commit->transaction, &ending->warnings);
	else if (!error && ending->stored->kind == STORED_DRAFT)
		log_event(EVENT_DRAFT_DROPPED,
			  "the draft %s of user %s has expired (limits.draft_seconds)",
			  ending->stored->name, ending->stored->author.user);
	rest(ending, error);
}

static void submit(struct ending *ending)
{
	struct error error;

	ending->phase = COMMITTING;
	ending->commit.handle = ending->handle;
	ending->commit.is_forced = true;
	ending->commit.done = committed;
	if (commit_submit(ending->expiry->path, &ending->commit, &error) == STAGE_REFUSED)
		rest(ending, &error);
}

/* On the bulk worker. */
static void plan_undo(struct job *job)
{
	struct ending *ending = CONTAINER_OF(job, struct ending, job);
	const struct state *state = ending->expiry->state;
	struct policy policy = { &ending->limits, state->keyring, .origin = ORIGIN_PAST };
	struct commit *commit = &ending->commit;

	commit->transaction = trial_plan_expiry(
		stored_list_find(ending->before.stored, ending->stored->id), &ending->before,
		&policy, &state->self, ending->cause, &ending->warnings, &ending->refusal);
	if (commit->transaction) {
		commit->reads = key_new(span_of(""));
		read_set_add_changes(&commit->reads, &commit->transaction->changes);
	}
	snapshot_deinit(&ending->before);
}

static void planned(struct job *job)
{
	struct ending *ending = CONTAINER_OF(job, struct ending, job);

	if (ending->expiry->state->stopping)
		rest(ending, NULL);
	else if (!ending->commit.transaction)
		rest(ending, &ending->refusal);
	else
		submit(ending);
}

static void locked(void *waiter, const struct error *error)
{
	struct ending *ending = waiter;
	struct state *state = ending->expiry->state;
	const struct stored_item *item = item_of(ending);

	(void)error; /* nobody can break a handle that has no number */
	/* An amendment may have given it keys that are not locked. */
	if (!item || item->change != ending->stored || state->stopping) {
		rest(ending, NULL);
		return;
	}
	ending->phase = PLANNING;
	ending->before = snapshot_copy(&state->now);
	ending->limits = state->config.limits;
	ending->job = (struct job){ .run = plan_undo, .done = planned };
	state->submit(state, WORKER_BULK, &ending->job);
}

static void lock(struct ending *ending)
{
	struct handle_table *handles = ending->expiry->handles;
	size_t count;
	CLEANUP(memory_release) const char **paths = stored_change_locks(ending->stored, &count);
	struct handle *handle = ending->handle = handle_new(handles, NULL, paths[0]);

	handle_cover(handle, paths, count);
	handle->lock.owner = handle->waiter = ending;
	handle->lock.write = true;
	handle->resume = locked;
	ending->phase = LOCKING;
	if (locks_acquire(&handles->locks, &handle->lock) == LOCK_GRANTED)
		locked(ending, NULL);
	else
		handles->changed = true;
}

static void try_to_end(struct ending *ending, const struct stored_item *item)
{
	stored_change_unref(ending->stored);
	ending->stored = stored_change_ref(item->change);
	ending->commit = (struct commit){ 0 };
	if (ending->stored->kind == STORED_TRIAL) {
		lock(ending);
		return;
	}
	ending->commit.transaction = transaction_new(ROUTE_API, &ending->expiry->state->self, NULL);
	stored_edits_end(&ending->commit.transaction->stored, ending->stored->id);
	submit(ending);
}

/* The stored change's ending, which is new unless it has one. The search starts at `from`. */
static struct link *ensure_ending(struct expiry *expiry, struct link *from,
				  const struct stored_item *item, const char *cause,
				  uint64_t late_ms)
{
	const struct stored_change *stored = item->change;

	while (from != &expiry->endings && ending_at(from)->stored->id < stored->id)
		from = from->next;
	if (from != &expiry->endings && ending_at(from)->stored->id == stored->id)
		return from;

	struct ending *ending = NEW(struct ending);

	ending->expiry = expiry;
	ending->stored = stored_change_ref(stored);
	ending->cause = memory_string(span_of(cause));
	ending->overdue_ms = state_now_ms(expiry->state) + GRACE_MS - MIN(late_ms, GRACE_MS);
	ending->pause = BACKOFF(FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
	if (stored->kind == STORED_TRIAL && stored_home(stored, expiry->state->now.shares) &&
	    strcmp(item->host, expiry->host) != 0)
		ending->retry_ms = state_now_ms(expiry->state) + with_jitter(HEAD_START_MS);
	list_append(from, &ending->link);
	return &ending->link;
}

void expiry_end_now(struct expiry *expiry, const struct stored_item *trial, const char *cause)
{
	struct ending *ending =
		ending_at(ensure_ending(expiry, expiry->endings.next, trial, cause, 0));

	if (ending->has_failed)
		return;
	ending->has_failed = true;
	ending->retry_ms = expiry->due_ms = 0;
	state_wake_at_ns(expiry->state, expiry->state->clock_ns());
}

void expiry_each_failed(const struct expiry *expiry, failed_visitor *visit, void *context)
{
	LIST_EACH (link, &expiry->endings)
		if (ending_at(link)->has_failed && item_of(ending_at(link)))
			visit(context, ending_at(link)->stored, ending_at(link)->cause);
}

static void ending_free(struct ending *ending)
{
	if (ending->handle)
		handle_close(ending->handle);
	list_remove(&ending->link);
	stored_change_unref(ending->stored);
	free(ending->cause);
	free(ending);
}

static void find_due(struct expiry *expiry, uint64_t now_ms, uint64_t now)
{
	struct link *last = expiry->endings.next;

	EACH_STORED(item, expiry->seen)
	{
		uint64_t deadline = stored_deadline(item);

		if (deadline > now)
			expiry->due_ms = MIN(expiry->due_ms, now_ms + (deadline - now) / 1000 + 1);
		else
			last = ensure_ending(expiry, last, item, TRIAL_TIME_IS_UP,
					     (now - deadline) / 1000);
	}
}

static void review(struct expiry *expiry, uint64_t now)
{
	uint64_t now_ms = state_now_ms(expiry->state);

	stored_list_release(&expiry->seen);
	expiry->seen = stored_list_ref(expiry->state->now.stored);
	expiry->due_ms = now_ms + MOST_SLEEP_MS;
	find_due(expiry, now_ms, now);
	LIST_EACH_SAFE (link, &expiry->endings) {
		struct ending *ending = ending_at(link);
		const struct stored_item *item = item_of(ending);

		if (!item && ending->phase <= LOCKING) {
			state_discard(expiry->state, stored_change_discard,
				      stored_change_ref(ending->stored));
			ending_free(ending);
		} else if (ending->phase == RESTING && now_ms >= ending->retry_ms) {
			try_to_end(ending, item);
		} else if (ending->phase == RESTING) {
			expiry->due_ms = MIN(expiry->due_ms, ending->retry_ms);
		}
	}
}

/* Gives the time, and by the same reading that of the boot, since the clock may be set between two.
 */
static uint64_t read_clock(int64_t *boot_time)
{
	struct timespec up;

	clock_gettime(CLOCK_BOOTTIME, &up);

	uint64_t now = disk_posix.now(&disk_posix);

	*boot_time = (int64_t)now - (up.tv_sec * 1000000 + up.tv_nsec / 1000);
	return now;
}

/*
 * A trial lasts for its duration however the clock is set, so its arrival moves with the clock.
 * That waits for a batch that is under way, whose time is of the old clock.
 */
static bool keep_up_with_clock(struct expiry *expiry, int64_t boot_time, bool is_journaling)
{
	int64_t step = boot_time - expiry->boot_time;

	if (step > -LEAST_STEP_US && step < LEAST_STEP_US)
		return true;
	if (is_journaling)
		return false;
	expiry->boot_time += step;
	trials_shift(&expiry->state->now.stored, step, UINT64_MAX);
	return true;
}

void expiry_turn(struct expiry *expiry, bool is_journaling)
{
	struct state *state = expiry->state;
	int64_t boot_time;
	uint64_t now = read_clock(&boot_time);

	if (state->stopping || !keep_up_with_clock(expiry, boot_time, is_journaling) ||
	    (!state->now.stored && !expiry->seen && list_empty(&expiry->endings)))
		return;
	if (state->now.stored != expiry->seen || state_now_ms(state) >= expiry->due_ms)
		review(expiry, now);
	state_wake_at_ms(state, expiry->due_ms);
}

static void describe_obstacle(const struct ending *ending, struct buffer *text)
{
	const struct lock *blocker = ending->phase == LOCKING
					     ? locks_blocker(&ending->expiry->handles->locks,
							     &ending->handle->lock, true)
					     : NULL;

	if (blocker)
		handle_describe(handle_of(blocker), NULL, text);
	else if (ending->obstacle.status != STATUS_OK)
		buffer_append_string(text, ending->obstacle.text);
	else
		buffer_append_string(text, ending->commit.stage == STAGE_ETCD
						   ? "its undo waits for etcd"
						   : "its undo is under way");
}

size_t expiry_each_overdue(const struct expiry *expiry, overdue_visitor *visit, void *context)
{
	size_t count = 0;

	LIST_EACH (link, &expiry->endings) {
		CLEANUP(buffer_deinit) struct buffer obstacle = { 0 };
		const struct ending *ending = ending_at(link);
		const struct stored_item *item = item_of(ending);

		if (!item || item->change->kind != STORED_TRIAL ||
		    state_now_ms(expiry->state) < ending->overdue_ms)
			continue;
		count++;
		if (!visit)
			continue;
		describe_obstacle(ending, &obstacle);
		visit(context, item, ending->cause, buffer_string(&obstacle));
	}
	return count;
}

void expiry_init(struct expiry *expiry)
{
	list_init(&expiry->endings);
	read_clock(&expiry->boot_time);
}

void expiry_deinit(struct expiry *expiry)
{
	LIST_EACH_SAFE (link, &expiry->endings)
		ending_free(ending_at(link));
	stored_list_release(&expiry->seen);
}
