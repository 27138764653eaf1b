/*
 * Commits that arrive while a sync is under way wait, and share the next. A batch is numbered on
 * the loop, written and synced on the journal thread, and only then published, back on the loop:
 * memory changes, the cache counters move, watchers are woken, and last the writers are answered.
 * So no client ever sees what a crash could take back, and once a writer has its answer no cache
 * can still give the old value.
 *
 * Whoever commits holds a write lock on all that the transaction touches until it is answered. So
 * commits under way do not depend on each other, unless they are chained (pipeline.c), and a failed
 * batch has nothing to roll back. Chained commits are answered in the order in which they came,
 * and when one fails, so do all that are behind it.
 *
 * Another host's transaction is the exception, and takes no lock. etcd_stage.c keeps it apart from
 * the commits that it could undercut.
 */
#include "daemon/server/commit/committer.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/model/change/admission.h"
#include "daemon/model/secret/secret_damage.h"
#include "daemon/server/commit/cache_counters.h"
#include "daemon/server/commit/feed.h"
#include "daemon/server/handle.h"
#include "daemon/server/state.h"

#include "daemon/model/reference/broken.h"
#include "daemon/model/reference/results.h"
#include "daemon/model/trial/amendments.h"
#include "daemon/server/commit/claims.h"
#include "daemon/server/commit/guard.h"
#include <inttypes.h>

/* How far past limits.journal_bytes it may grow while checkpoints fail. */
static const uint64_t journal_grace = 4;

static const uint64_t most_gathering_ns = 300000;
/* A long pipeline takes several turns to read, and should still share one sync. */
static const unsigned most_deferred_turns = 3;

static int64_t growth_of(const struct commit *commit)
{
	int64_t growth = commit->transaction ? commit->transaction->changes.growth : 0;

	return growth > 0 ? growth : 0;
}

uint64_t committer_tree_bytes(const struct committer *committer)
{
	return committer->state->size.bytes + (uint64_t)committer->growth;
}

/* Other commits may have used up the room, or made a share, since it was admitted. */
static enum stage_answer admit_again(struct stage *stage, struct commit *commit,
				     struct error *error)
{
	struct committer *committer = CONTAINER_OF(stage, struct committer, admit_stage);
	const struct state *state = committer->state;

	if (!commit->transaction || commit->is_from_share)
		return STAGE_PASSED;
	if (commit->handle && commit->handle->failure) {
		*error = *commit->handle->failure;
		return STAGE_REFUSED;
	}

	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct admission admission = {
		.before = &state->now,
		.changes = &commit->transaction->changes,
		.schema = commit->transaction->schema,
		.written = &commit->written,
		.tree_bytes = committer_tree_bytes(committer),
		.policy = { .limits = &state->config.limits,
			    .keyring = state->keyring,
			    .requester = commit->requester },
	};

	trials_follow(commit->transaction, &state->now, commit->written.on_trial,
		      &admission.policy);
	if (admit_whole(&admission, &problems))
		return claims_admit(&committer->claims, state, commit, error) ? STAGE_PASSED
									      : STAGE_REFUSED;
	problems_to_error(&problems, NULL, error);
	return STAGE_REFUSED;
}

static void release_claim(struct stage *stage, struct commit *commit, struct error *error)
{
	(void)stage, (void)error;
	list_remove(&commit->claim);
}

static enum stage_answer await_batch(struct stage *stage, struct commit *commit,
				     struct error *error)
{
	struct committer *committer = CONTAINER_OF(stage, struct committer, journal_stage);

	(void)error;
	list_append(&committer->waiting, &commit->link);
	committer->unanswered++;
	committer->growth += growth_of(commit);
	return STAGE_HOLDS;
}

/*
 * Holds a batch back for the writers that were just answered. Busy writers would otherwise fall
 * into two groups that take turns, each with half a batch. A lone writer never waits.
 */
static bool has_gathered(struct committer *committer, bool requests_remain)
{
	struct gathering *gathering = &committer->gathering;

	if (requests_remain && gathering->deferred_turns++ < most_deferred_turns)
		return false;
	if (committer->unanswered < gathering->expected &&
	    committer->state->clock_ns() < gathering->deadline_ns) {
		state_wake_at_ns(committer->state, gathering->deadline_ns);
		return false;
	}
	gathering->deferred_turns = 0;
	return true;
}

/* Waiting longer than two syncs take could not pay. */
static void begin_gathering(struct committer *committer)
{
	uint64_t now_ns = committer->state->clock_ns();
	uint64_t worth_ns = 2 * (now_ns - committer->batch.began_ns);

	committer->gathering.expected = committer->unanswered;
	committer->gathering.deadline_ns =
		now_ns + (worth_ns < most_gathering_ns ? worth_ns : most_gathering_ns);
}

/* On the journal thread. */
static void write_batch(struct job *job)
{
	struct committer *committer = CONTAINER_OF(job, struct committer, batch.job);
	struct batch *batch = &committer->batch;

	for (size_t i = 0; batch->result.tree && i < batch->count; i++) {
		struct transaction *transaction = batch->transactions[i];

		if (batch->lacks_results)
			results_of(transaction, &batch->result, committer->state->keyring,
				   &batch->limits, &transaction->results);
		snapshot_apply(&batch->result, transaction);
	}

	uint64_t start_ns = committer->state->clock_ns();

	if (committer->journal)
		batch->bytes = journal_append(committer->journal, batch->transactions, batch->count,
					      batch->previous, &batch->limits, &batch->error);
	else /* the tree of --empty is kept nowhere */
		batch->bytes = 1;
	batch->write_ns = committer->state->clock_ns() - start_ns;
	for (size_t i = 0; batch->bytes > 0 && i < batch->count; i++) {
		unusable_secrets_update(&batch->unusable, &batch->transactions[i]->changes,
					committer->state->keyring);
		suspects_update(&batch->suspects, &batch->transactions[i]->results);
	}
}

static void publish(struct committer *committer, struct batch *batch)
{
	struct state *state = committer->state;

	LIST_EACH (link, &batch->commits) {
		struct commit *commit = CONTAINER_OF(link, struct commit, link);

		if (commit->publishing)
			commit->publishing(commit);
	}
	if (batch->result.tree) {
		struct snapshot displaced = state->now;

		state->now = batch->result;
		batch->result = displaced;
		feed_wake_changed(committer->feed, displaced.tree, state->now.tree,
				  batch->previous);
	}
	state->stats.commits += batch->count;
	state->stats.syncs++;
	histogram_add(&state->stats.sync_times, batch->write_ns);
	committer->journal_bytes += batch->bytes;
	for (size_t i = 0; i < batch->count; i++) {
		const struct transaction *transaction = batch->transactions[i];

		if (!batch->result.tree)
			snapshot_apply(&state->now, transaction);
		state->garbage_bytes += transaction->changes.bytes;
		state->size.keys += (uint64_t)transaction->changes.added_keys;
		state->size.bytes += (uint64_t)transaction->changes.growth;
		cache_counters_invalidate(committer->counters, transaction);
		feed_append(committer->feed, transaction);
		if (committer->observer)
			committer->observer->committed(committer->observer, transaction);
		guards_note_results(committer->guards, transaction);
		if (transaction->schema)
			log_event(EVENT_SCHEMA_CHANGED, "the schema changed with change %" PRIu64,
				  transaction->number);
	}
}

/* An answer may lead to the next commit at once, so the list is taken first. */
static void answer(struct committer *committer, struct link *commits, const struct error *error)
{
	struct link taken;

	list_init(&taken);
	list_splice(&taken, commits);
	for (struct link *link; (link = list_take(&taken));) {
		struct commit *commit = CONTAINER_OF(link, struct commit, link);

		committer->unanswered--;
		committer->growth -= growth_of(commit);
		committer->state->stats.failed_commits += error && commit->transaction;
		commit_end(commit, error);
	}
}

/* Chained commits fail with the batch before them, since they build on values that it had. */
static void fail_chained_with(struct committer *committer, struct batch *batch)
{
	LIST_EACH_SAFE (link, &committer->waiting) {
		if (CONTAINER_OF(link, struct commit, link)->is_chained) {
			list_remove(link);
			list_append(&batch->commits, link);
		}
	}
}

static void finish_batch(struct job *job)
{
	struct committer *committer = CONTAINER_OF(job, struct committer, batch.job);
	struct batch *batch = &committer->batch;

	begin_gathering(committer);
	if (committer->journal)
		committer->trace = committer->journal->trace;
	key_unref(committer->unusable);
	committer->unusable = batch->unusable;
	key_unref(committer->suspects);
	committer->suspects = batch->suspects;
	if (committer->journal && committer->journal->is_lost) {
		/* The batch is repeated once state/ is written again, ahead of later commits. */
		list_splice(&batch->commits, &committer->waiting);
		list_splice(&committer->waiting, &batch->commits);
		committer->paused = true;
	} else if (batch->bytes > 0) {
		publish(committer, batch);
		committer->refusal.status = STATUS_OK;
	} else {
		if (committer->refusal.status == STATUS_OK)
			log_event(EVENT_DISK_FAILED, "%s; writes are refused until it works again",
				  batch->error.text);
		committer->refusal = batch->error;
		fail_chained_with(committer, batch);
		committer->observer->stalled(committer->observer);
	}
	if (batch->result.tree) {
		state_discard_tree(committer->state, batch->result.tree);
		state_discard_tree(committer->state, batch->result.uses);
		batch->result.tree = batch->result.uses = NULL;
		snapshot_deinit(&batch->result);
	}
	committer->busy = false;
	answer(committer, &batch->commits, batch->bytes > 0 ? NULL : &batch->error);
}

static void start_batch(struct committer *committer)
{
	struct state *state = committer->state;
	struct batch *batch = &committer->batch;
	uint64_t number = state->now.number, time = disk_posix.now(&disk_posix);
	const struct schema *schema = state->now.schema;

	batch->previous = number;
	batch->limits = state->config.limits;
	batch->count = batch->changes = 0;
	batch->lacks_results = false;
	list_splice(&batch->commits, &committer->waiting);
	LIST_EACH (link, &batch->commits) {
		const struct commit *commit = CONTAINER_OF(link, struct commit, link);
		struct transaction *transaction = commit->transaction;

		if (!transaction)
			continue;
		batch->lacks_results |= commit->lacks_results;
		number += transaction_changes_anything(transaction);
		transaction_stamp(transaction, number, time, &schema);
		batch->transactions = memory_extend(batch->transactions, batch->count,
						    sizeof(struct transaction *));
		batch->transactions[batch->count++] = transaction;
		batch->changes += transaction->changes.count;
	}
	if (batch->count == 0) {
		answer(committer, &batch->commits, NULL);
		return;
	}
	batch->unusable = key_ref(committer->unusable);
	batch->suspects = key_ref(committer->suspects);
	if (batch->changes > LARGE_CHANGE_COUNT || batch->lacks_results)
		batch->result = snapshot_copy(&state->now);
	batch->began_ns = state->clock_ns();
	committer->busy = true;
	state->submit(state, WORKER_JOURNAL, &batch->job);
	feed_make_room(committer->feed, batch->count); /* now, while the loop has time */
}

void committer_refuse_waiting(struct committer *committer, const struct error *cause)
{
	struct error error = *cause;

	error.status = STATUS_DISK_ERROR;
	answer(committer, &committer->waiting, &error);
}

static void stall(struct committer *committer)
{
	struct link refused;

	list_init(&refused);
	LIST_EACH_SAFE (link, &committer->waiting) {
		if (CONTAINER_OF(link, struct commit, link)->cannot_wait) {
			list_remove(link);
			list_append(&refused, link);
		}
	}
	answer(committer, &refused,
	       &(struct error){ STATUS_DISK_ERROR, "state/ was deleted or replaced" });
	committer->observer->stalled(committer->observer);
}

void committer_turn(struct committer *committer, bool requests_remain)
{
	const struct store_status *status = &committer->state->status;
	uint64_t most_bytes = journal_grace * committer->state->config.limits.journal_bytes;

	if (committer->busy || list_empty(&committer->waiting))
		return;
	if (committer->paused)
		stall(committer);
	else if (status->write_error.status != STATUS_OK &&
		 (status->unjournaled || committer->journal_bytes > most_bytes))
		committer_refuse_waiting(committer, &status->write_error);
	else if (!status->unjournaled && /* else they wait for the checkpoint that they build on */
		 has_gathered(committer, requests_remain))
		start_batch(committer);
}

bool committer_is_idle(const struct committer *committer)
{
	return !committer->busy && list_empty(&committer->waiting);
}

void committer_init(struct committer *committer, struct commit_path *path)
{
	struct state *state = committer->state;

	committer->admit_stage = (struct stage){ .enter = admit_again, .leave = release_claim };
	committer->journal_stage.enter = await_batch;
	path->stages[STAGE_ADMIT] = &committer->admit_stage;
	path->stages[STAGE_JOURNAL] = &committer->journal_stage;
	committer->unusable = unusable_secrets_find(state->now.tree, state->keyring);
	committer->suspects = suspects_find(&state->now, &state->config.limits);
	committer->batch.job = (struct job){ .run = write_batch, .done = finish_batch };
	list_init(&committer->claims);
	list_init(&committer->waiting);
	list_init(&committer->batch.commits);
	if (committer->journal)
		committer->trace = committer->journal->trace;
}

void committer_deinit(struct committer *committer)
{
	key_unref(committer->unusable);
	key_unref(committer->suspects);
	free(committer->batch.transactions);
}
