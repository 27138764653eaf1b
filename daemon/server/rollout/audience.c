/*
 * A worker keeps a preview of the tree with the draft applied, which shows a conflict and whom the
 * draft affects. Consumers do not read that one, since it may be a change behind: each of their
 * reads applies the draft afresh.
 *
 * Only what a consumer says about the draft's settings counts, and it has baked only if it says
 * that it is well once more when the time is over. So one that hangs never passes.
 *
 * Only a consumer knows whether it uses what the draft changes. If not, its reports go on being
 * about the settings that it had before.
 */
#include "daemon/server/rollout/audience.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/stored_plan.h"
#include "daemon/model/reference/results.h"
#include "daemon/model/schema/scope.h"
#include "daemon/server/state.h"

#include <inttypes.h>
#include <stdio.h>

enum {
	PREVIEW_PAUSE_MS = 100,
	TICK_MS = 1000,
	MOST_CHECKING_MINUTES = 5,
};

struct preview {
	struct job job;
	struct rollout *rollout;
	struct limits limits;
	struct snapshot before, after;
	struct key *baseline; /* the tree before, with the definitions that affect nobody */
	struct transaction *transaction;
	bool has_only_secrets;
	struct error conflict;
};

static void preview_free(void *garbage)
{
	struct preview *preview = garbage;

	snapshot_deinit(&preview->before);
	snapshot_deinit(&preview->after);
	key_unref(preview->baseline);
	transaction_unref(preview->transaction);
	free(preview);
}

static void drop_preview(struct rollout *rollout)
{
	if (rollout->preview && rollout->state->stopping)
		preview_free(rollout->preview);
	else if (rollout->preview)
		state_discard(rollout->state, preview_free, rollout->preview);
	rollout->preview = NULL;
}

static bool has_only_secrets(const struct changes *changes)
{
	for (size_t i = 0; i < changes->count; i++)
		if (!value_is_secret(changes->items[i].before) ||
		    !value_is_secret(changes->items[i].after))
			return false;
	return changes->count > 0;
}

/* A new name means nothing to a key that gets no value for it. */
static bool is_idle_definition(const struct preview *preview, const struct change *change)
{
	struct property property;

	return change_is_definition(change) && !change->before &&
	       key_is_scope(tree_find(preview->before.tree, change->path)) &&
	       scope_property(tree_find(preview->after.tree, change->path), change->after->id,
			      &property) &&
	       !property.default_text && !property.is_required;
}

static void make_baseline(struct preview *preview)
{
	const struct changes *changes = &preview->transaction->changes;

	preview->baseline = key_ref(preview->before.tree);
	for (size_t i = 0; i < changes->count; i++)
		if (is_idle_definition(preview, &changes->items[i]))
			changes_apply(&(struct changes){ .items = &changes->items[i], .count = 1 },
				      &preview->baseline, 0, 0);
}

static void make_preview(struct job *job)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct preview *preview = CONTAINER_OF(job, struct preview, job);
	const struct snapshot *before = &preview->before;
	const struct keyring *keyring = preview->rollout->state->keyring;
	struct transaction *transaction = preview->transaction;

	if (!stored_change_preview(preview->rollout->draft->id, before, keyring, transaction,
				   &preview->after, &problems)) {
		problems_to_error(&problems, NULL, &preview->conflict);
		return;
	}
	results_of(transaction, before, keyring, &preview->limits, &transaction->results);
	make_baseline(preview);
	preview->has_only_secrets = has_only_secrets(&transaction->changes);
}

static void take_preview(struct job *job)
{
	struct preview *preview = CONTAINER_OF(job, struct preview, job);
	struct rollout *rollout = preview->rollout;

	drop_preview(rollout);
	rollout->preview = preview;
	rollout->next_preview = NULL;
	rollout->previewed_ms = state_now_ms(rollout->state);
	rollout->arrivals_seen = UINT64_MAX;
	rollout_note_news(rollout);
}

static void renew_preview(struct rollout *rollout)
{
	struct state *state = rollout->state;

	if (rollout->next_preview ||
	    (rollout->preview && rollout->preview->before.tree == state->now.tree &&
	     rollout->preview->before.schema == state->now.schema))
		return;
	if (state_now_ms(state) < rollout->previewed_ms + PREVIEW_PAUSE_MS) {
		state_wake_at_ms(state, rollout->previewed_ms + PREVIEW_PAUSE_MS);
		return;
	}
	rollout->next_preview = NEW(struct preview);
	*rollout->next_preview = (struct preview){
		.job = { .run = make_preview, .done = take_preview },
		.rollout = rollout,
		.limits = state->config.limits,
		.before = snapshot_copy(&state->now),
		.transaction = transaction_new(ROUTE_API, &state->self, NULL),
	};
	state->submit(state, WORKER_QUERIES, &rollout->next_preview->job);
}

static bool is_changed_at(const struct preview *preview, const char *path, bool below)
{
	const struct changes *results = &preview->transaction->results;
	struct snapshot baseline = { .tree = preview->baseline, .schema = preview->after.schema };

	return (below ? view_differs : key_view_differs)(&baseline, &preview->after, path) ||
	       results_are_unlisted(results) || results_reach(results, path, below);
}

/* It has had to show a right only to its path, and not to a key below that it would rather have. */
static bool reads_other_key(const struct consumer *consumer)
{
	return strcmp(consumer->key, consumer->path) != 0 &&
	       (access_rights(consumer->table->state->config.access, &consumer->session->peer,
			      consumer->key) &
		RIGHT_READ);
}

/* One that gets nothing new would only cost a wave. */
static bool is_affected(const struct preview *preview, const struct consumer *consumer)
{
	if (!consumer->session || !consumer->key ||
	    (preview->has_only_secrets && !consumer->is_bare && !consumer->has_secrets))
		return false;
	return is_changed_at(preview, consumer->path, consumer->reads_below) ||
	       (reads_other_key(consumer) && is_changed_at(preview, consumer->key, false));
}

static void describe(struct subject *subject, const struct consumer *consumer)
{
	bool fits = strlen(consumer->path) < sizeof(subject->path);

	snprintf(subject->name, sizeof(subject->name), "%s",
		 *consumer->name ? consumer->name : "a consumer");
	snprintf(subject->path, sizeof(subject->path), "%s", fits ? consumer->path : "/");
	subject->reads_below = consumer->reads_below || !fits;
	subject->has_secrets = consumer->has_secrets;
}

static void blame(const struct viewer *viewer, const char *cause, const char *message)
{
	struct rollout *rollout = viewer->rollout;
	struct setback setback = { .subject = viewer->subject };

	/* It has chosen its name, but not its user. */
	snprintf(setback.subject.name, sizeof(setback.subject.name), "%.120s (user %.64s)",
		 viewer->subject.name, viewer->author.user);
	snprintf(setback.cause, sizeof(setback.cause), "%s", cause);
	snprintf(setback.message, sizeof(setback.message), "%s", message);
	rollout_set_back(rollout, viewer->name, &setback);
}

static void on_report(struct consumer_observer *observer)
{
	struct viewer *viewer = CONTAINER_OF(observer, struct viewer, observer);
	struct consumer *consumer = viewer->consumer;
	uint64_t now = consumer->heard_ms;

	if (viewer->seen_well_ms)
		rollout_note_news(viewer->rollout);
	if (!viewer->sees_draft)
		return;
	viewer->is_well = consumer_is_current(consumer) && consumer->said == CONSUMER_WELL;
	if (!consumer_is_current(consumer))
		consumer->ask_ms = now;
	else if (consumer->said == CONSUMER_FAILED)
		blame(viewer, "has failed", consumer->last.failure);
	if (!viewer->is_well)
		return;
	viewer->seen_well_ms = now;
	viewer->is_unchanged = consumer->about.hash == viewer->used_hash;
	if (viewer->is_unchanged)
		return;
	viewer->well_ms = viewer->well_ms ? viewer->well_ms : now;
	viewer->is_baked = now >= viewer->well_ms + viewer->rollout->step.bake_ms;
	if (!viewer->is_baked)
		consumer->ask_ms = viewer->well_ms + viewer->rollout->step.bake_ms;
}

static void on_succession(struct consumer_observer *observer, struct consumer *successor)
{
	struct viewer *viewer = CONTAINER_OF(observer, struct viewer, observer);

	viewer->consumer = successor;
	rollout_note_news(viewer->rollout);
}

static void add_viewer(struct rollout *rollout, struct consumer *consumer, const char *host)
{
	struct viewer *viewer = NEW(struct viewer);

	viewer->rollout = rollout;
	viewer->observer = (struct consumer_observer){ on_report, on_succession };
	viewer->consumer = consumer;
	viewer->author = consumer->author;
	describe(&viewer->subject, consumer);
	if (*rollout->share)
		snprintf(viewer->name, sizeof(viewer->name), "%s", host);
	else
		snprintf(viewer->name, sizeof(viewer->name), "%020" PRIu64,
			 ++rollout->viewers_made);
	consumer->observer = &viewer->observer;
	list_append(&rollout->viewers, &viewer->link);
}

static void remove_viewer(struct viewer *viewer)
{
	if (viewer->consumer) {
		viewer->consumer->observer = NULL;
		consumer_show(viewer->consumer, 0);
	}
	list_remove(&viewer->link);
	free(viewer);
}

/* A consumer takes part in one rollout at a time, or a failure could not be traced. */
static void find_viewers(struct rollout *rollout, struct consumers *consumers, const char *host)
{
	rollout->arrivals_seen = consumers->arrivals;
	EACH_CONSUMER (consumer, consumers) {
		const struct viewer *viewer =
			consumer->observer
				? CONTAINER_OF(consumer->observer, struct viewer, observer)
				: NULL;

		if ((viewer && viewer->rollout == rollout) ||
		    !is_affected(rollout->preview, consumer))
			continue;
		if (!viewer)
			add_viewer(rollout, consumer, host);
		else if (!rollout->step.wave)
			rollout_fail(rollout, host,
				     "a consumer that the draft affects is in another rollout");
	}
}

static void judge(struct viewer *viewer, uint64_t now)
{
	const struct consumer *consumer = viewer->consumer;

	describe(&viewer->subject, consumer);
	if (now > consumer->heard_ms + CONSUMER_SILENT_MS)
		blame(viewer, "has fallen silent", "");
	else if (now > viewer->seen_well_ms + MOST_CHECKING_MINUTES * UINT64_C(60000))
		blame(viewer, "has not said for five minutes that it is well", "");
}

/* It takes the tree's settings first: to go back to, and to tell what the draft changes for it. */
static void release(struct viewer *viewer, uint64_t now)
{
	struct consumer *consumer = viewer->consumer;

	if (!viewer->seen_well_ms)
		viewer->seen_well_ms = now;
	if (!consumer_is_current(consumer) || consumer_is_woken(consumer)) {
		judge(viewer, now);
		return;
	}
	viewer->sees_draft = true;
	viewer->used_hash = consumer->about.hash;
	consumer_show(consumer, viewer->rollout->draft->id);
}

static void tend_viewer(struct viewer *viewer, bool is_level)
{
	struct rollout *rollout = viewer->rollout;
	uint64_t now = state_now_ms(rollout->state);

	if (!viewer->consumer || !viewer->consumer->key) {
		if (viewer->sees_draft)
			blame(viewer, "has ended", "");
		remove_viewer(viewer);
	} else if (viewer->sees_draft) {
		judge(viewer, now);
	} else if (is_level && rollout_goes_on(rollout) &&
		   rollout_step_reaches(&rollout->step, viewer->name)) {
		release(viewer, now);
	}
}

void audience_turn(struct rollout *rollout, struct consumers *consumers, const char *host,
		   bool is_level)
{
	uint64_t now = state_now_ms(rollout->state);

	renew_preview(rollout);
	if (!rollout->preview)
		return;
	if (rollout->preview->conflict.status != STATUS_OK) {
		rollout_fail(rollout, host, "the draft is in conflict: %s",
			     rollout->preview->conflict.text);
		return;
	}
	if (rollout->arrivals_seen != consumers->arrivals) {
		find_viewers(rollout, consumers, host);
		rollout->has_news = true;
	}
	if (rollout->has_news || now >= rollout->tick_ms) {
		rollout->tick_ms = now + TICK_MS;
		rollout->has_news = true;
		LIST_EACH_SAFE (link, &rollout->viewers)
			tend_viewer(CONTAINER_OF(link, struct viewer, link), is_level);
	}
	state_wake_at_ms(rollout->state, rollout->tick_ms);
}

void audience_dismiss(struct rollout *rollout)
{
	LIST_EACH_SAFE (link, &rollout->viewers)
		remove_viewer(CONTAINER_OF(link, struct viewer, link));
	drop_preview(rollout);
}

enum progress viewer_progress(const struct viewer *viewer)
{
	if (!viewer->sees_draft)
		return PROGRESS_WAITING;
	if (!viewer->is_well || !viewer->consumer ||
	    consumer_state(viewer->consumer) != CONSUMER_WELL)
		return PROGRESS_CHECKING;
	if (viewer->is_unchanged)
		return PROGRESS_UNCHANGED;
	return viewer->is_baked ? PROGRESS_WELL : PROGRESS_BAKING;
}

bool audience_sees_draft(const struct rollout *rollout)
{
	EACH_VIEWER (viewer, rollout)
		if (viewer->sees_draft)
			return true;
	return false;
}

bool audience_is_known(const struct rollout *rollout)
{
	return rollout->preview && rollout->arrivals_seen != UINT64_MAX;
}

bool audience_standing(const struct rollout *rollout, struct standing *standing)
{
	*standing = (struct standing){ rollout->step.rollout, rollout->step.serial,
				       .setback = rollout->setback };
	if (*standing->setback.cause)
		return true;
	standing->progress = list_empty(&rollout->viewers) ? PROGRESS_WAITING : PROGRESS_UNCHANGED;
	EACH_VIEWER (viewer, rollout) {
		standing->consumers++;
		if (viewer_progress(viewer) < standing->progress)
			standing->progress = viewer_progress(viewer);
	}
	return audience_is_known(rollout);
}
