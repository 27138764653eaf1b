/*
 * Only a consumer that says so is well. One that has not answered for the latest settings is
 * behind, and one that no longer asks is silent. One that fails and then ends is still listed for a
 * minute, or a program that keeps crashing would hardly ever be seen.
 */
#include "daemon/server/consumer.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/stored_plan.h"
#include "daemon/model/tree/path.h"
#include "daemon/model/trial/trial.h"
#include "daemon/server/commit/expiry.h"
#include "daemon/server/state.h"

enum {
	MOST_GONE = 1024,
	MOST_NAME_BYTES = 200, /* in the log */
};

void consumers_init(struct consumers *table, struct state *state, struct feed *feed)
{
	*table = (struct consumers){ state, feed, .gone_count = 0 };
	list_init(&table->all);
	list_init(&table->gone);
}

static void hand_over(struct consumer *consumer, struct consumer *successor)
{
	if (!consumer || !consumer->observer)
		return;
	if (successor) {
		successor->observer = consumer->observer;
		successor->draft = consumer->draft;
		successor->has_new_view = true;
		successor->has_had_draft = consumer->has_had_draft;
	}
	consumer->observer->succeeded(consumer->observer, successor);
	consumer->observer = NULL;
}

void consumer_free(struct consumer *consumer)
{
	if (!consumer)
		return;
	hand_over(consumer, NULL);
	if (consumer->session)
		consumer->session->consumer = NULL;
	else
		consumer->table->gone_count--;
	feed_forget(consumer->table->feed, &consumer->watcher);
	list_remove(&consumer->link);
	list_remove(&consumer->as_gone);
	last_result_deinit(&consumer->last);
	free(consumer->path);
	free(consumer->name);
	free(consumer->key);
	free(consumer);
}

void consumers_deinit(struct consumers *table)
{
	LIST_EACH_SAFE (link, &table->all)
		consumer_free(CONTAINER_OF(link, struct consumer, link));
	stored_list_release(&table->trials);
}

void consumers_turn(struct consumers *table)
{
	LIST_EACH_SAFE (link, &table->gone) {
		struct consumer *consumer = CONTAINER_OF(link, struct consumer, as_gone);

		if (table->gone_count <= MOST_GONE &&
		    state_now_ms(table->state) < consumer->heard_ms + CONSUMER_LINGER_MS)
			return;
		consumer_free(consumer);
	}
}

static void resume(struct watcher *watcher)
{
	struct consumer *consumer = CONTAINER_OF(watcher, struct consumer, watcher);

	if (!consumer->session)
		consumer_free(consumer); /* the change may have mended it */
	else if (consumer->is_waiting)
		session_wake(consumer->session);
}

static void succeed_gone(struct consumer *consumer)
{
	LIST_EACH (link, &consumer->table->gone) {
		struct consumer *gone = CONTAINER_OF(link, struct consumer, as_gone);

		if (gone->author.uid != consumer->author.uid ||
		    strcmp(gone->name, consumer->name) != 0 ||
		    path_compare(gone->path, consumer->path) != 0)
			continue;
		consumer->offered = gone->about;
		consumer_free(gone);
		return;
	}
}

struct consumer *consumer_new(struct consumers *table, struct session *session, const char *path,
			      const char *name)
{
	struct consumer *consumer = NEW(struct consumer);

	*consumer = (struct consumer){ .table = table,
				       .session = session,
				       .author = session->author,
				       .path = memory_string(span_of(path)),
				       .name = memory_string(span_of(name)),
				       .watcher.resume = resume };
	hand_over(session->consumer, consumer);
	consumer_free(session->consumer);
	succeed_gone(consumer);
	table->arrivals++;
	state_wake_at_ns(table->state, table->state->clock_ns()); /* a rollout may want it */
	list_append(&table->all, &consumer->link);
	return session->consumer = consumer;
}

void consumer_disconnect(struct consumer *consumer)
{
	if (!consumer || consumer->said != CONSUMER_FAILED || !consumer->watcher.entries) {
		consumer_free(consumer);
		return;
	}
	hand_over(consumer, NULL);
	consumer->session->consumer = NULL;
	consumer->session = NULL;
	consumer->heard_ms = state_now_ms(consumer->table->state);
	list_append(&consumer->table->gone, &consumer->as_gone);
	consumer->table->gone_count++;
}

void consumer_interrupt(struct consumer *consumer)
{
	if (!consumer || !consumer->is_waiting)
		return;
	consumer->is_interrupted = true;
	session_wake(consumer->session);
}

void consumer_show(struct consumer *consumer, uint64_t draft)
{
	struct consumers *table = consumer->table;

	if (consumer->draft == draft)
		return;
	consumer->draft = draft;
	consumer->has_had_draft |= draft != 0;
	consumer->has_new_view = true;
	consumer->ask_ms = draft ? state_now_ms(table->state) : 0;
	feed_wake(table->feed, &consumer->watcher, table->state->now.number);
}

struct snapshot consumer_view(uint64_t draft, const struct snapshot *now,
			      const struct keyring *keyring)
{
	CLEANUP(problems_deinit) struct problems conflicts = { 0 };
	CLEANUP(transaction_release)
	struct transaction *transaction = transaction_new(ROUTE_API, &(struct author){ 0 }, NULL);
	struct snapshot view;

	return draft && stored_change_preview(draft, now, keyring, transaction, &view, &conflicts)
		       ? view
		       : snapshot_copy(now);
}

/* What it claims to follow counts only as far as its user may read that. */
static bool follows(const struct consumer *consumer, const struct change *change)
{
	const struct state *state = consumer->table->state;
	const struct credentials *user = &consumer->session->peer;
	bool is_below = path_below(consumer->path, change->path);

	return ((is_below && consumer->reads_below) ||
		change_reaches_key(change, state->now.tree, consumer->key)) &&
	       (access_rights(state->config.access, user,
			      is_below ? change->path : consumer->path) &
		RIGHT_READ);
}

static bool follows_no_result(void *consumer, const char *path, const struct key *key)
{
	for (size_t i = 0; i < key->value_count; i++)
		if (follows(consumer, &(struct change){ .path = path, .after = key->values[i] }))
			return false;
	return true;
}

static bool follows_dependents(const struct consumer *consumer, const struct key *dependents)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	const struct key *top =
		consumer->reads_below ? tree_find(dependents, consumer->path) : NULL;
	struct lineage lineage;

	lineage_find(&lineage, dependents, consumer->key);
	for (size_t i = 0; i < lineage.count; i++) {
		lineage_path(&lineage, i, &path);
		if (!follows_no_result((void *)consumer, path.data, lineage.keys[i]))
			return true;
	}
	return top && !tree_walk(top, consumer->path, follows_no_result, (void *)consumer);
}

/* Whether the settings that it had at change `last` have anything that is on this trial. */
static bool is_tried_on(const struct consumer *consumer, const struct stored_item *item,
			uint64_t last)
{
	const struct stored_change *trial = item->change;
	bool is_near =
		path_below(trial->path, consumer->key) || path_below(consumer->path, trial->path);

	for (size_t i = 0; is_near && i < trial->changes.count; i++) {
		CLEANUP(trial_change_deinit)
		struct trial_change mine =
			trial_change_at(trial, i, consumer->table->state->now.schema);

		/* A trial that repeats a value has given it no new settings. */
		if (mine.is_known && (item->number <= last || mine.change.implied) &&
		    follows(consumer, &mine.change))
			return true;
	}
	return item->dependents && item->number <= last &&
	       follows_dependents(consumer, item->dependents);
}

/* False only if no trial has a change at, above or below what it follows. */
static bool is_near_trials(const struct consumer *consumer)
{
	const struct stored_list *list = consumer->table->state->now.stored;
	struct lineage lineage;

	if (!trials_at(list, "/"))
		return false;
	lineage_find(&lineage, trials_at(list, "/"), consumer->key);
	for (size_t i = 0; i < lineage.count; i++)
		if (lineage.keys[i]->changed)
			return true;
	return consumer->reads_below && trials_at(list, consumer->path);
}

bool consumer_is_on_trial(const struct consumer *consumer)
{
	bool is_near = is_near_trials(consumer);

	EACH_TRIAL (item, consumer->table->state->now.stored)
		if ((is_near || item->dependents) && is_tried_on(consumer, item, UINT64_MAX))
			return true;
	return false;
}

void consumers_follow_trials(struct consumers *table)
{
	if (table->trials == table->state->now.stored)
		return;
	stored_list_release(&table->trials);
	table->trials = stored_list_ref(table->state->now.stored);
	EACH_CONSUMER (consumer, table)
		if (consumer->session && consumer->is_waiting && consumer->is_bare &&
		    consumer->is_on_trial && !consumer_is_on_trial(consumer))
			session_wake(consumer->session);
}

/* Its own message is left out, since that may quote a secret. */
static void end_trials(const struct consumer *consumer)
{
	CLEANUP(buffer_deinit) struct buffer cause = { 0 };
	const struct settings_version *about = &consumer->about;

	text_append_printable(
		&cause, (struct span){ consumer->name, strnlen(consumer->name, MOST_NAME_BYTES) });
	buffer_printf(&cause, " (user %s) has failed after it", consumer->author.user);
	EACH_TRIAL (item, consumer->table->state->now.stored)
		if (item->number >= about->first && is_tried_on(consumer, item, about->last))
			expiry_end_now(consumer->table->expiry, item, cause.data);
}

void consumer_report(struct consumer *consumer, enum consumer_state state, const char *failure)
{
	consumer->said = state;
	consumer->heard_ms = state_now_ms(consumer->table->state);
	consumer->ask_ms = 0;
	last_result_set(&consumer->last, failure);
	if (consumer->observer)
		consumer->observer->reported(consumer->observer);
	if (state != CONSUMER_FAILED && !consumer->draft && consumer_is_current(consumer))
		consumer->has_had_draft = false;
	if (state == CONSUMER_FAILED && consumer->key && consumer->about.last &&
	    !consumer->has_had_draft)
		end_trials(consumer);
}

void consumer_watch(struct consumer *consumer)
{
	feed_forget(consumer->table->feed, &consumer->watcher);
	feed_wait(consumer->table->feed, &consumer->watcher,
		  consumer->reads_below ? consumer->path : consumer->key);
}

static bool has_taken_offered(const struct consumer *consumer)
{
	return consumer->taken_hash == consumer->offered.hash && !consumer->is_examining;
}

bool consumer_is_current(const struct consumer *consumer)
{
	return consumer->key && !consumer->has_new_view && has_taken_offered(consumer);
}

uint64_t consumer_settled(const struct consumer *consumer)
{
	if (consumer->key && (!has_taken_offered(consumer) || consumer->said == CONSUMER_CHECKING))
		return consumer->settled;
	return consumer_is_woken(consumer) ? consumer->watcher.number
					   : consumer->table->state->now.number;
}

enum consumer_state consumer_state(const struct consumer *consumer)
{
	if (!consumer->key || consumer->said == CONSUMER_FAILED)
		return consumer->said;
	if (consumer_is_woken(consumer) || !has_taken_offered(consumer))
		return CONSUMER_BEHIND;
	if (consumer->said == CONSUMER_WELL &&
	    state_now_ms(consumer->table->state) > consumer->heard_ms + CONSUMER_SILENT_MS)
		return CONSUMER_SILENT;
	return consumer->said;
}

const char *consumer_state_name(enum consumer_state state)
{
	static const char *const names[CONSUMER_STATES] = {
		[CONSUMER_WELL] = "well",     [CONSUMER_CHECKING] = "checking",
		[CONSUMER_FAILED] = "failed", [CONSUMER_BEHIND] = "behind",
		[CONSUMER_SILENT] = "silent",
	};

	return names[state];
}
