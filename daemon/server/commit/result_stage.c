/*
 * A writer locks only the keys that it changes, and not their sources or dependents. So two commits
 * that are each sound could together break a reference. To prevent that, those that may concern a
 * reference take turns here. Each is admitted again on a worker, against memory with all earlier
 * ones in it, and keeps the turn until it is in memory itself. Any other commit passes at once, for
 * a look into the index.
 *
 * The turn comes after all locks and guards, and its holder waits only for etcd and the disk. So it
 * can be part of no deadlock, and a slow guard holds up nobody here. If the results turn out to
 * reach a guard that has not been asked, the commit gives up the turn and goes back.
 *
 * A commit that adds references changes what concerns one. If others were under way beside its
 * job, it waits for those that its new index concerns, and is judged once more.
 *
 * Another host's commit cannot be refused, and must not wait for one that waits for it in etcd. It
 * passes, and the journal thread finds its results. Commits that it has overtaken get theirs from
 * there too, and those that still wait for etcd come back here first.
 */
#include "daemon/server/commit/result_stage.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/admission.h"
#include "daemon/model/reference/uses.h"
#include "daemon/server/commit/guard.h"
#include "daemon/server/state.h"

static struct commit *commit_at(const struct link *link)
{
	return CONTAINER_OF(link, struct commit, in_result_stage);
}

static bool is_near(const struct result_stage *results, const struct key *uses,
		    const struct transaction *transaction)
{
	return uses && uses_are_near(uses, results->state->now.schema, &transaction->changes,
				     transaction->schema);
}

static bool is_near_any(const struct result_stage *results, const struct transaction *transaction)
{
	return is_near(results, results->state->now.uses, transaction) ||
	       is_near(results, results->uses, transaction);
}

bool result_stage_concerns(const struct result_stage *results,
			   const struct transaction *transaction)
{
	return results->growing > 0 || is_near_any(results, transaction);
}

static void overtake(struct commit *commit)
{
	commit->lacks_results = true;
	commit->has_stale_approval = !commit->is_from_share;
}

static void pass_from_share(struct result_stage *results, struct commit *commit)
{
	/* The holder's new references may not be known yet. */
	commit->lacks_results =
		results->has_begun || result_stage_concerns(results, commit->transaction);
	if (!result_stage_concerns(results, commit->transaction))
		return;
	if (results->has_begun)
		overtake(results->holder);
	if (!uses_grow(&commit->transaction->changes))
		return;
	results->growing++;
	LIST_EACH (link, &results->passed)
		overtake(commit_at(link));
}

static enum stage_answer enter(struct stage *stage, struct commit *commit, struct error *error)
{
	struct result_stage *results = CONTAINER_OF(stage, struct result_stage, stage);

	(void)error;
	commit->lacks_results = false;
	if (!commit->transaction)
		return STAGE_PASSED;
	if (commit->is_from_share) {
		pass_from_share(results, commit);
	} else if (!commit->is_chained && result_stage_concerns(results, commit->transaction)) {
		list_append(&results->waiting, &commit->in_result_stage);
		results->changed = true;
		return STAGE_HOLDS;
	} else if (commit->transaction->results.count > 0) {
		changes_deinit(
			&commit->transaction->results); /* their references have gone since */
	}
	list_append(&results->passed, &commit->in_result_stage);
	results->has_company = true;
	return STAGE_PASSED;
}

static void forget_uses(struct result_stage *results)
{
	if (results->uses)
		state_discard_tree(results->state, results->uses);
	results->uses = NULL;
}

static void leave(struct stage *stage, struct commit *commit, struct error *error)
{
	struct result_stage *results = CONTAINER_OF(stage, struct result_stage, stage);

	(void)error;
	if (!commit->transaction)
		return;
	list_remove(&commit->in_result_stage);
	results->growing -= commit->is_from_share && uses_grow(&commit->transaction->changes);
	results->changed |= results->holder != NULL;
	if (commit != results->holder)
		return;
	results->holder = NULL;
	results->has_begun = false;
	forget_uses(results);
}

/* On the bulk worker. */
static void run_job(struct job *job)
{
	struct result_job *work = CONTAINER_OF(job, struct result_job, job);
	const struct changes *changes = &work->transaction->changes;

	admit_references(&(struct admission){ .before = &work->before,
					      .changes = changes,
					      .schema = work->transaction->schema,
					      .results = &work->results,
					      .policy = work->policy },
			 &work->problems);
	if (uses_grow(changes)) {
		work->uses = key_ref(work->before.uses);
		uses_update(&work->uses, changes, work->policy.keyring);
	}
	snapshot_deinit(&work->before);
	access_unref(work->access);
}

static void release_results(void *results)
{
	changes_deinit(results);
	free(results);
}

/* Those that its plan found give way. */
static void take_results(struct result_stage *results, struct transaction *transaction)
{
	if (transaction->results.count > LARGE_CHANGE_COUNT) {
		struct changes *old = NEW(struct changes);

		*old = transaction->results;
		state_discard(results->state, release_results, old);
	} else {
		changes_deinit(&transaction->results);
	}
	transaction->results = results->work.results;
}

static void finish_job(struct job *job)
{
	struct result_stage *results = CONTAINER_OF(job, struct result_stage, work.job);
	CLEANUP(problems_deinit) struct problems problems = results->work.problems;
	struct commit *commit = results->holder;
	bool may_have_missed = results->work.uses && !results->uses && results->has_company;
	struct error error;

	take_results(results, commit->transaction);
	forget_uses(results);
	results->uses = results->work.uses;
	if (may_have_missed) {
		results->has_begun = false;
		results->changed = true;
	} else if (problems.errors > 0) {
		problems_to_error(&problems, NULL, &error);
		commit_end(commit, &error);
	} else if (guards_have_missed(results->guards, commit)) {
		commit_ask_guards_again(commit);
	} else {
		commit_pass(commit);
	}
}

static void start_job(struct result_stage *results)
{
	struct state *state = results->state;
	struct commit *commit = results->holder;
	const struct session *session = commit->session;
	struct result_job *work = &results->work;

	*work = (struct result_job){ .job = { .run = run_job, .done = finish_job },
				     .before = snapshot_copy(&state->now),
				     .access = access_ref(state->config.access),
				     .limits = state->config.limits,
				     .transaction = commit->transaction };
	if (session)
		work->requester =
			(struct requester){ work->access, &session->peer, session->author.user };
	work->policy =
		(struct policy){ &work->limits, state->keyring, session ? &work->requester : NULL,
				 commit->may_break_references ? ORIGIN_PAST : ORIGIN_REQUEST,
				 commit->may_break_references };
	commit->lacks_results = false;
	results->has_begun = true;
	results->has_company = !list_empty(&results->passed);
	state->submit(state, WORKER_BULK, &work->job);
}

bool result_stage_turn(struct result_stage *results)
{
	if (!results->changed)
		return false;
	results->changed = false;
	if (!results->holder && !list_empty(&results->waiting))
		results->holder = commit_at(list_take(&results->waiting));
	if (!results->holder || results->has_begun)
		return false;
	LIST_EACH (link, &results->passed)
		if (is_near_any(results, commit_at(link)->transaction))
			return false;
	start_job(results);
	return true;
}

bool result_stage_is_idle(const struct result_stage *results)
{
	return !results->holder && list_empty(&results->waiting);
}

void result_stage_init(struct result_stage *results, struct state *state, struct guards *guards,
		       struct commit_path *path)
{
	*results = (struct result_stage){ .stage = { .enter = enter, .leave = leave },
					  .state = state,
					  .guards = guards };
	list_init(&results->waiting);
	list_init(&results->passed);
	path->stages[STAGE_RESULTS] = &results->stage;
	snapshot_index(&state->now, state->keyring);
}
