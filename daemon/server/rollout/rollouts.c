/*
 * A rollout shows a draft to more and more consumers, and commits it last. The daemon where it was
 * started drives it (driver.c), and every daemon tends its own consumers (audience.c).
 *
 * On one machine it is only in memory. In a share, the driver's latest step is a stored change, the
 * record, and each host answers in its report. Every step, and the commit, ends the record before
 * it. So once anyone has ended the record, the draft can no longer be committed by this rollout.
 *
 * The record is also a lease. A host that has had no new one for a while, by its own clock, takes
 * the draft from its consumers for good. That covers a dead driver and a host that is cut off.
 */
#include "daemon/server/rollout/rollouts.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/server/rollout/audience.h"
#include "daemon/server/services.h"
#include "daemon/server/share/sharing.h"
#include "daemon/server/state.h"

#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>

enum {
	MOST_ENDED = 16,
	END_PAUSE_MS = 1000, /* between two tries to end a record */
};

void rollouts_init(struct rollouts *table, struct state *state, const struct services *services)
{
	*table = (struct rollouts){ state, services, .start_number = state->now.number,
				    .read_number = UINT64_MAX };
	list_init(&table->all);
}

static struct rollout *rollout_new(struct rollouts *table, const struct stored_change *draft)
{
	struct rollout *rollout = NEW(struct rollout);

	rollout->state = table->state;
	rollout->draft = stored_change_ref(draft);
	list_init(&rollout->viewers);
	list_append(&table->all, &rollout->link);
	return rollout;
}

static void rollout_free(struct rollout *rollout)
{
	audience_dismiss(rollout);
	if (rollout->driver)
		rollout->hooks->release(rollout->driver);
	list_remove(&rollout->link);
	if (rollout->state->stopping)
		stored_change_unref(rollout->draft);
	else
		state_discard(rollout->state, stored_change_discard, rollout->draft);
	free(rollout);
}

void rollouts_deinit(struct rollouts *table)
{
	LIST_EACH_SAFE (link, &table->all)
		rollout_free(CONTAINER_OF(link, struct rollout, link));
}

/* Empty on one machine, and until the agent has said. */
static const char *own_host(const struct rollouts *table, const struct rollout *rollout)
{
	return *rollout->share ? table->services->sharing->agent.host : "";
}

struct rollout *rollouts_start(struct rollouts *table, const struct stored_change *draft,
			       const struct author *author, uint64_t bake_ms)
{
	struct rollout *rollout = rollout_new(table, draft);

	rollout->author = *author;
	rollout->time = disk_posix.now(&disk_posix);
	if (stored_home(draft, table->state->now.shares))
		memcpy(rollout->share, draft->share, SHARE_NAME_BYTES);
	rollout->step = (struct rollout_step){ .draft = draft->id, .bake_ms = bake_ms };
	randombytes_buf(&rollout->step.rollout, sizeof(rollout->step.rollout));
	rollout_note_news(rollout);
	log_event(EVENT_ROLLOUT, "user %s began to roll out the draft %s", author->user,
		  draft->name);
	return rollout;
}

void rollouts_stop(struct rollouts *table, struct rollout *rollout, const char *cause)
{
	if (rollout_fail(rollout, rollout->driver ? "" : own_host(table, rollout), "%s", cause))
		rollout->setback.is_stop = true;
}

void rollouts_lose(struct rollouts *table, const struct session *session)
{
	EACH_ROLLOUT (rollout, table) {
		if (rollout->owner != session)
			continue;
		rollout->owner = NULL;
		rollouts_stop(table, rollout, "the client that started it has gone");
	}
}

static struct rollout *find_or_add(struct rollouts *table, const struct stored_item *item)
{
	const struct stored_change *record = item->change;
	const struct stored_item *draft =
		stored_list_find(table->state->now.stored, record->step.draft);

	EACH_ROLLOUT (rollout, table)
		if (rollout->step.rollout == record->step.rollout)
			return rollout;
	if (!draft || draft->change->kind != STORED_DRAFT)
		return NULL;

	struct rollout *rollout = rollout_new(table, draft->change);

	rollout->author = record->author;
	rollout->time = record->time;
	memcpy(rollout->share, record->share, SHARE_NAME_BYTES);
	if (item->number <= table->start_number)
		rollout->step_at_start = record->step;
	return rollout;
}

static void take_record(struct rollouts *table, const struct stored_item *item)
{
	struct rollout *rollout = find_or_add(table, item);

	if (!rollout || rollout->record == item->change->id)
		return;
	rollout->record = item->change->id;
	rollout->step = item->change->step;
	rollout->lapse_ms = state_now_ms(table->state) + ROLLOUT_LEASE_MS;
	rollout->has_news = true;
	memcpy(rollout->host, item->host, SHARE_NAME_BYTES);
}

/* NULL if the feed no longer has it. */
static const struct transaction *find_end(const struct feed *feed, uint64_t id)
{
	for (size_t i = feed->count; i-- > 0;) {
		const struct stored_edits *edits = &feed_recent(feed, i)->stored;

		for (size_t j = 0; j < edits->ended_count; j++)
			if (edits->ended[j] == id)
				return feed_recent(feed, i);
	}
	return NULL;
}

/* Whoever commits the draft meanwhile has only cut the rollout short. */
static void note_draft_gone(struct rollouts *table, struct rollout *rollout)
{
	const struct transaction *end = find_end(table->services->feed, rollout->draft->id);

	if (end && end->stored.draft)
		rollout->number = end->number;
	else if (end)
		rollout_fail(rollout, "", "the draft has been dropped");
	else
		rollout_fail(rollout, "", STORED_IS_GONE);
	rollout->is_in_doubt = !end;
}

static void read_stored_list(struct rollouts *table)
{
	const struct snapshot *now = &table->state->now;

	table->read_number = now->number;
	if (stored_list_count(now->stored, STORED_ROLLOUT) > 0)
		EACH_STORED(item, now->stored)
	if (item->change->kind == STORED_ROLLOUT && stored_home(item->change, now->shares))
		take_record(table, item);
	EACH_ROLLOUT (rollout, table) {
		bool has_draft = stored_list_find(now->stored, rollout->draft->id);

		if (!has_draft && !rollout->number && (rollout->record || rollout_goes_on(rollout)))
			note_draft_gone(table, rollout);
		if (!rollout->record || stored_list_find(now->stored, rollout->record))
			continue;
		rollout->record = 0;
		rollout->is_in_doubt &= !has_draft;
		if (rollout->driver)
			rollout_fail(rollout, "", "a host has found it overdue");
		else
			rollout_fail(rollout, "", "it has ended; `mbctl status` on %s says why",
				     rollout->host);
	}
}

/* An earlier run of this daemon may have started it. */
static bool is_own(const struct rollouts *table, const struct rollout *rollout)
{
	return rollout->driver || strcmp(rollout->host, own_host(table, rollout)) == 0;
}

static void go_on(struct rollouts *table, struct rollout *rollout)
{
	const struct share *share = stored_home(rollout->draft, table->state->now.shares);
	const char *host = own_host(table, rollout);
	bool is_shared = *rollout->share;
	bool has_lapsed = rollout->record && state_now_ms(table->state) >= rollout->lapse_ms;

	if (table->state->stopping)
		rollout_fail(rollout, host, "the daemon is stopping");
	else if (is_shared && !share)
		rollout_fail(rollout, host, "the share has been left");
	else if (has_lapsed && (rollout->driver || audience_sees_draft(rollout)))
		rollout_fail(rollout, host, "nothing has been heard of it for %d seconds",
			     ROLLOUT_LEASE_MS / 1000);
	else if (*host && !rollout->driver &&
		 (is_own(table, rollout) || rollout_step_reaches(&rollout->step_at_start, host)))
		rollout_fail(rollout, host, "the daemon has restarted");
	else if (*host || !is_shared)
		audience_turn(rollout, table->services->consumers, host,
			      !is_shared ||
				      (!has_lapsed &&
				       sharing_health(table->services->sharing, share).lag == 0));
	if (rollout->driver && rollout_goes_on(rollout))
		rollout->hooks->turn(rollout->driver);
	else
		rollout->has_news = false;
	if (!has_lapsed)
		state_wake_at_ms(table->state, rollout->lapse_ms);
}

static void log_end(struct rollouts *table, struct rollout *rollout)
{
	CLEANUP(buffer_deinit) struct buffer cause = { 0 };
	enum rollout_state state = rollout_state(rollout);

	rollout->is_logged = true;
	table->committed += rollout->driver && state == ROLLOUT_COMMITTED;
	table->failed += rollout->driver && (state == ROLLOUT_FAILED || state == ROLLOUT_UNKNOWN);
	if (rollout->number)
		buffer_printf(&cause, "it is change %" PRIu64, rollout->number);
	else
		rollout_explain(rollout, true, !rollout->setback.subject.has_secrets, &cause);
	log_event(EVENT_ROLLOUT, "the rollout of the draft %s is over (%s): %s",
		  rollout->draft->name, rollout_state_name(state), buffer_string(&cause));
}

static void wind_up(struct rollouts *table, struct rollout *rollout)
{
	struct state *state = table->state;

	if (!rollout->is_committing) /* which may yet succeed */
		audience_dismiss(rollout);
	if (rollout->driver)
		rollout->hooks->halt(rollout->driver);
	if (rollout->record && is_own(table, rollout) && !rollout->is_committing &&
	    !rollout->commit.transaction && !state->stopping) {
		if (state_now_ms(state) >= rollout->written_ms + END_PAUSE_MS)
			rollout_write(rollout, table->services->commit_path, NULL);
		else
			state_wake_at_ms(state, rollout->written_ms + END_PAUSE_MS);
	}
	if (rollout_state(rollout) == ROLLOUT_ENDING)
		state_wake_at_ms(state, rollout->setback_ms + ROLLOUT_ENDING_MS);
	if (!rollout->is_logged && rollout_state(rollout) >= ROLLOUT_COMMITTED)
		log_end(table, rollout);
}

static bool is_at_rest(const struct rollout *rollout)
{
	return rollout->is_logged && !rollout->record && !rollout->commit.transaction &&
	       !rollout->is_committing && !rollout->next_preview && !rollout->preview;
}

void rollouts_turn(struct rollouts *table)
{
	size_t resting = 0;

	if (table->read_number != table->state->now.number)
		read_stored_list(table);
	EACH_ROLLOUT (rollout, table) {
		if (rollout_goes_on(rollout))
			go_on(table, rollout);
		if (!rollout_goes_on(rollout) && !is_at_rest(rollout))
			wind_up(table, rollout);
		resting += is_at_rest(rollout);
	}
	for (struct link *link = table->all.next; resting > MOST_ENDED;) {
		struct rollout *oldest = CONTAINER_OF(link, struct rollout, link);

		link = link->next;
		if (is_at_rest(oldest)) {
			rollout_free(oldest);
			resting--;
		}
	}
}

void rollouts_encode(const struct rollouts *table, const struct share *share, struct buffer *out)
{
	struct standing standing;

	EACH_ROLLOUT (rollout, table)
		if (rollout->record && strcmp(rollout->share, share->name) == 0 &&
		    audience_standing(rollout, &standing))
			standing_encode(out, &standing);
}

uint64_t rollouts_count_running(const struct rollouts *table)
{
	uint64_t count = 0;

	EACH_ROLLOUT (rollout, table)
		count += rollout_state(rollout) < ROLLOUT_COMMITTED;
	return count;
}
