/*
 * One commit is under way at a time, and a pass goes on after one that fails, so that a share which
 * cannot be written holds up no other. All hosts of a share try, and the first ends it for all.
 */
#include "daemon/server/commit/expiry.h"

#include "daemon/base/log.h"
#include "daemon/server/state.h"
#include "daemon/store/disk/disk.h"

static const uint64_t pause_ms = 5000;	     /* after a pass that has left some overdue */
static const uint64_t most_sleep_ms = 60000; /* the clock may be set meanwhile */

static void ended(struct commit *commit, const struct error *error)
{
	struct expiry *expiry = CONTAINER_OF(commit, struct expiry, commit);

	if (!error && expiry->ending->kind == STORED_DRAFT)
		log_event(EVENT_DRAFT_DROPPED,
			  "the draft %s of user %s has expired (limits.draft_seconds)",
			  expiry->ending->name, expiry->ending->author.user);
	if (error)
		stored_change_unref(expiry->ending);
	else
		state_discard(expiry->state, stored_change_discard, expiry->ending);
	expiry->ending = NULL;
	commit_deinit(expiry->state, commit);
}

static void end(struct expiry *expiry, const struct stored_change *stored)
{
	struct error error;

	expiry->ending = stored_change_ref(stored);
	expiry->last_id = stored->id;
	expiry->has_tried = true;
	expiry->commit = (struct commit){
		.transaction = transaction_new(ROUTE_API, &expiry->state->self, NULL),
		.done = ended,
	};
	stored_edits_end(&expiry->commit.transaction->stored, stored->id);
	if (commit_submit(expiry->path, &expiry->commit, &error) == STAGE_REFUSED)
		ended(&expiry->commit, &error);
}

static void go_on(struct expiry *expiry, const struct stored_list *list)
{
	uint64_t now = disk_posix.now(&disk_posix);

	EACH_STORED(item, list)
	{
		if (stored_deadline(item) > now ||
		    (expiry->has_tried && item->change->id <= expiry->last_id))
			continue;
		end(expiry, item->change);
		if (expiry->ending)
			return;
	}

	uint64_t sleep_ms =
		list->first_deadline > now ? (list->first_deadline - now) / 1000 + 1 : pause_ms;

	expiry->has_tried = false;
	expiry->deadline = list->first_deadline;
	expiry->due_ms =
		state_now_ms(expiry->state) + (sleep_ms < most_sleep_ms ? sleep_ms : most_sleep_ms);
}

void expiry_turn(struct expiry *expiry)
{
	const struct stored_list *list = expiry->state->now.stored;

	if (!list || expiry->ending || expiry->state->stopping)
		return;
	if (expiry->has_tried || list->first_deadline != expiry->deadline ||
	    state_now_ms(expiry->state) >= expiry->due_ms)
		go_on(expiry, list);
	if (!expiry->ending)
		state_wake_at_ms(expiry->state, expiry->due_ms);
}
