/*
 * Every change to the tree passes through these stages, in this order:
 *
 *   PLAN     the writer works out a transaction under its lock, and has it admitted;
 *   ADMIT    the rules that other commits can have broken since are checked again (committer.c);
 *   GUARDS   the guards that it concerns approve it (guard.c). A dry run ends here;
 *   RESULTS  if it may concern a reference, it is admitted against the latest state
 * (result_stage.c); ETCD     if it changes a share, etcd takes it (share/etcd_stage.c); JOURNAL  it
 * is synced, and then published (committer.c).
 *
 * A stage keeps what it has taken for a commit, such as a guard's turn or the share lock, through
 * all later stages. When the commit ends, they let go in reverse order, and only then is the writer
 * answered. So an answer may lead to the next commit at once.
 *
 * Locks do not keep out other hosts, and guards do not hold up a forced commit. So a commit can go
 * stale while it waits, and then goes back: to GUARDS if only their approval is stale, and to PLAN
 * if the values that it was made from are. Both draw on one budget.
 */
#include "daemon/server/commit/commit.h"

#include "daemon/server/state.h"

/* A commit fails once both are used up: a slow guard needs the first, a busy share the second. */
static const unsigned least_retries = 20;
static const uint64_t least_retry_ms = 10000;

static void leave_stages(struct commit *commit, enum commit_stage back_to, struct error *error)
{
	for (; commit->stage > back_to; commit->stage--) {
		struct stage *stage = commit->path->stages[commit->stage];

		if (stage->leave)
			stage->leave(stage, commit, error);
	}
}

static enum stage_answer enter_stages(struct commit *commit, struct error *error)
{
	enum commit_stage last = commit->is_dry_run ? STAGE_GUARDS : STAGE_JOURNAL;
	enum stage_answer answer = STAGE_PASSED;

	while (answer == STAGE_PASSED && commit->stage < last) {
		if (commit->is_withdrawn && commit->stage < STAGE_ETCD) {
			commit_refuse_withdrawn(error);
			return STAGE_REFUSED;
		}

		struct stage *stage = commit->path->stages[++commit->stage];

		answer = stage->enter(stage, commit, error);
	}
	return answer;
}

enum stage_answer commit_submit(struct commit_path *path, struct commit *commit,
				struct error *error)
{
	commit->path = path;
	commit->stage = STAGE_PLAN;
	commit->has_stale_approval = false;

	enum stage_answer answer = enter_stages(commit, error);

	if (answer != STAGE_HOLDS)
		leave_stages(commit, STAGE_PLAN, answer == STAGE_REFUSED ? error : NULL);
	return answer;
}

void commit_pass(struct commit *commit)
{
	struct error error;
	enum stage_answer answer = enter_stages(commit, &error);

	if (answer != STAGE_HOLDS)
		commit_end(commit, answer == STAGE_REFUSED ? &error : NULL);
}

void commit_end(struct commit *commit, const struct error *error)
{
	struct error copy; /* the original may belong to a stage that is about to be left */

	if (error)
		copy = *error;
	leave_stages(commit, STAGE_PLAN, error ? &copy : NULL);
	commit->done(commit, error ? &copy : NULL);
}

void commit_withdraw(struct commit *commit)
{
	struct stage *stage = commit->path->stages[commit->stage];

	if (!commit->is_withdrawn && stage && stage->withdraw)
		stage->withdraw(stage, commit);
	commit->is_withdrawn = true;
}

bool commit_refuse_withdrawn(struct error *error)
{
	return error_set(error, STATUS_CONFLICT, "the change has been withdrawn");
}

static bool may_retry(struct commit *commit)
{
	uint64_t now_ms = state_now_ms(commit->path->state);
	struct retries *retries = &commit->retries;

	if (retries->count++ == 0)
		retries->first_ms = now_ms;
	return retries->count < least_retries || now_ms < retries->first_ms + least_retry_ms;
}

void commit_ask_guards_again(struct commit *commit)
{
	struct error conflict = { STATUS_CONFLICT,
				  "other changes kept coming first while its guards decided" };

	if (!may_retry(commit)) {
		commit_end(commit, &conflict);
		return;
	}
	leave_stages(commit, STAGE_GUARDS - 1, &conflict);
	commit_pass(commit);
}

void commit_plan_again(struct commit *commit, const struct error *conflict)
{
	struct error copy = *conflict;

	if (!commit->plan_again || !may_retry(commit)) {
		commit_end(commit, conflict);
		return;
	}
	leave_stages(commit, STAGE_PLAN, &copy);
	commit->plan_again(commit);
}

static void release_transaction(void *transaction)
{
	transaction_unref(transaction);
}

void commit_deinit(struct state *state, struct commit *commit)
{
	if (commit->transaction &&
	    (commit->transaction->stored.added ||
	     commit->transaction->changes.count + commit->transaction->results.count >
		     LARGE_CHANGE_COUNT))
		state_discard(state, release_transaction, commit->transaction);
	else
		transaction_unref(commit->transaction);
	commit->transaction = NULL;
	written_shares_deinit(&commit->written);
	key_release(&commit->reads);
}
