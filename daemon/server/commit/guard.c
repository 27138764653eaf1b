/*
 * The stage of a commit in which guards have their say. A transaction that may concern some guards
 * becomes a proposal, and goes through these states:
 *
 *   WAITING     until it can have all of its guards at once, in the order of arrival;
 *   PREPARING   the tree as it would be, off the loop if that is much work;
 *   DECIDING    its guards are asked side by side, except those for which nothing has changed;
 *   COMMITTING  on the way to the disk, like any other.
 *
 * It keeps its guards until it is in memory. So each question is about memory plus that one
 * transaction, and what a guard approved is exactly what its subtree becomes. A forced commit does
 * not wait, and nor does another host's. Either makes an open question stale, so it is asked again.
 * That goes for an answer too, as long as the approved transaction still waits for etcd.
 *
 * A proposal holds its writer's locks throughout, and nothing else. Reads take none, and a write
 * elsewhere pays for one walk down the index.
 *
 * A stop sends the guards away, which is no consent. Their paths stay in the index, so that the
 * last round refuses a hand edit there.
 */
#include "daemon/server/commit/guard.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/server/commit/feed.h"
#include "daemon/server/commit/guard_index.h"
#include "daemon/server/handle.h"
#include "daemon/server/state.h"

#include <inttypes.h>

enum proposal_state {
	WAITING,
	PREPARING,
	DECIDING,
	COMMITTING,
};

struct proposal {
	struct link link;
	struct guards *table;
	struct commit *commit;
	enum proposal_state state;
	struct guard **guards;
	size_t count;
	struct snapshot outcome;
	struct job job;
	struct error refusal;
};

#define EACH_GUARD(guard, proposal) \
	for (struct guard **each_ = (proposal)->guards, *guard; \
	     each_ && each_ < (proposal)->guards + (proposal)->count && (guard = *each_); each_++)

static struct guard *guard_at(const struct link *link)
{
	return CONTAINER_OF(link, struct guard, link);
}

static struct proposal *proposal_at(const struct link *link)
{
	return CONTAINER_OF(link, struct proposal, link);
}

static void drop_outcome(struct proposal *proposal)
{
	if (proposal->outcome.tree)
		state_discard_tree(proposal->table->state, proposal->outcome.tree);
	proposal->outcome.tree = NULL;
	snapshot_deinit(&proposal->outcome);
}

static void leave(struct stage *stage, struct commit *commit, struct error *error)
{
	struct proposal *proposal = commit->proposal;

	(void)stage;
	if (!proposal)
		return;
	EACH_GUARD (guard, proposal) {
		if (!error && !commit->is_dry_run)
			guard->changed_number = commit->transaction->number;
		if (guard->holder == proposal) {
			guard->holder = NULL;
			guard->question = 0;
		}
		guard->forced_commits -= commit->is_forced;
	}
	drop_outcome(proposal);
	proposal->table->changed = true;
	list_remove(&proposal->link);
	free(proposal->guards);
	free(proposal);
	commit->proposal = NULL;
}

static void note_forced(struct proposal *proposal)
{
	struct transaction *transaction = proposal->commit->transaction;
	struct buffer message = { 0 };

	buffer_printf(&message, "%s%sforced past the guard of %s",
		      transaction->message ? transaction->message : "",
		      transaction->message ? "; " : "", proposal->guards[0]->path);
	if (proposal->count > 1)
		buffer_printf(&message, " and %zu more", proposal->count - 1);
	log_event(EVENT_GUARD_PASSED, "user %s: %s", transaction->author.user, message.data);
	free(transaction->message);
	transaction->message = message.data;
}

static void pass_by_force(struct proposal *proposal)
{
	if (!proposal->commit->is_from_share)
		note_forced(proposal);
	EACH_GUARD (guard, proposal) {
		guard->forced_commits++;
		if (guard->holder)
			guard->holder->commit->has_stale_approval = true;
	}
	proposal->state = COMMITTING;
}

bool guard_refuse_own_write(struct error *error)
{
	return error_set(
		error, STATUS_ACCESS_DENIED,
		"a guard cannot write while it is deciding, nor ever change what it guards "
		"through its own connection");
}

/* A client can try again later. A hand edit is rejected, or the next start would apply it. */
static void refuse_at_stop(const struct commit *commit, struct error *error)
{
	if (commit->session)
		error_format(error, STATUS_SHUTTING_DOWN, "the daemon is stopping");
	else
		error_format(error, STATUS_REFUSED,
			     "the daemon was stopped before a guard had approved the change");
}

static enum stage_answer enter(struct stage *stage, struct commit *commit, struct error *error)
{
	struct guards *guards = CONTAINER_OF(stage, struct guards, stage);
	/* A commit that is asked about again has had these checks, and keeps its turn. */
	bool is_repeat = commit->has_stale_approval;
	const struct guard *own = commit->session && !is_repeat ? commit->session->guard : NULL;

	commit->has_stale_approval = false;
	if ((list_empty(&guards->all) && !guards->were_sent_away) || !commit->transaction ||
	    (commit->is_forced && commit->is_dry_run))
		return STAGE_PASSED;

	bool is_near = guard_index_mark(guards->index, commit->transaction, ++guards->round);
	bool everyone = commit->transaction->schema;

	if (guard_is_deciding(own) ||
	    (own && !commit->is_forced &&
	     (everyone || guard_index_is_marked(guards->index, own->path, guards->round)))) {
		guard_refuse_own_write(error);
		return STAGE_REFUSED;
	}
	if (!is_near && !everyone)
		return STAGE_PASSED;
	if (guards->were_sent_away) {
		refuse_at_stop(commit, error);
		return STAGE_REFUSED;
	}

	struct proposal *proposal = NEW(struct proposal);

	*proposal = (struct proposal){ .table = guards, .commit = commit };
	LIST_EACH (link, &guards->all) {
		if (!everyone &&
		    !guard_index_is_marked(guards->index, guard_at(link)->path, guards->round))
			continue;
		proposal->guards =
			memory_extend(proposal->guards, proposal->count, sizeof(struct guard *));
		proposal->guards[proposal->count++] = guard_at(link);
	}
	commit->proposal = proposal;
	list_append(is_repeat ? guards->proposals.next : &guards->proposals, &proposal->link);
	guards->changed = true;
	if (!commit->is_forced || proposal->count == 0)
		return STAGE_HOLDS;
	pass_by_force(proposal);
	return STAGE_PASSED;
}

static void note_deadline(struct guards *guards, const struct guard *guard)
{
	if (guard->question && (!guards->deadline_ms || guard->deadline_ms < guards->deadline_ms))
		guards->deadline_ms = guard->deadline_ms;
}

static void refuse_for_silent_guards(struct guards *guards)
{
	uint64_t now_ms = state_now_ms(guards->state);

	guards->deadline_ms = 0;
	LIST_EACH (link, &guards->all) {
		struct guard *guard = guard_at(link);
		struct error silence;

		if (!guard->question || guard->deadline_ms > now_ms) {
			note_deadline(guards, guard);
			continue;
		}
		error_format(&silence, STATUS_REFUSED, "it did not answer within %" PRIu64 " ms",
			     guard->timeout_ms);
		log_event(EVENT_GUARD_SILENT, "the guard of %s refuses a change: %s", guard->path,
			  silence.text);
		guard_answer(guard, silence.text);
	}
}

static void make_outcome(struct proposal *proposal)
{
	uint64_t number = proposal->outcome.number;

	snapshot_apply(&proposal->outcome, proposal->commit->transaction);
	proposal->outcome.number = number; /* it has none of its own yet */
}

static void put_questions(struct proposal *proposal)
{
	struct guards *guards = proposal->table;
	const struct snapshot *now = &guards->state->now;

	EACH_GUARD (guard, proposal) {
		if (!view_differs(now, &proposal->outcome, guard->path))
			continue;
		guard->question = ++guards->questions;
		guard->deadline_ms = state_now_ms(guards->state) + guard->timeout_ms + 1;
		note_deadline(guards, guard);
	}
	proposal->state = DECIDING;
	guards->changed = true;
}

static void run_job(struct job *job)
{
	make_outcome(CONTAINER_OF(job, struct proposal, job));
}

static void finish_job(struct job *job)
{
	put_questions(CONTAINER_OF(job, struct proposal, job));
}

static void start_or_claim(struct proposal *proposal)
{
	struct state *state = proposal->table->state;
	bool are_free = true;

	EACH_GUARD (guard, proposal) {
		are_free &= !guard->holder && !guard->is_claimed && guard->forced_commits == 0;
		guard->is_claimed = true;
	}
	if (!are_free)
		return;
	EACH_GUARD (guard, proposal)
		guard->holder = proposal;
	proposal->state = PREPARING;
	proposal->commit->has_stale_approval = false;
	proposal->outcome = snapshot_copy(&state->now);
	proposal->job = (struct job){ .run = run_job, .done = finish_job };
	if (proposal->commit->transaction->changes.count > LARGE_CHANGE_COUNT) {
		state->submit(state, WORKER_QUERIES, &proposal->job);
		return;
	}
	make_outcome(proposal);
	put_questions(proposal);
}

static bool is_decided(const struct proposal *proposal)
{
	EACH_GUARD (guard, proposal)
		if (guard->question)
			return false;
	return true;
}

/* True if its commit has moved. The writer may then have been answered, and changed anything. */
static bool advance(struct proposal *proposal)
{
	struct commit *commit = proposal->commit;

	if (proposal->refusal.status != STATUS_OK &&
	    (proposal->state == WAITING || proposal->state == DECIDING)) {
		commit_end(commit, &proposal->refusal);
		return true;
	}
	if (proposal->state == WAITING)
		start_or_claim(proposal);
	if (proposal->state != DECIDING || !is_decided(proposal))
		return false;
	if (commit->has_stale_approval) {
		commit_ask_guards_again(commit);
	} else if (!commit->is_dry_run && commit->handle && commit->handle->failure) {
		/* Another host has changed its keys, and this one has left the share since. */
		commit_plan_again(commit, commit->handle->failure);
	} else {
		drop_outcome(proposal);
		proposal->state = COMMITTING;
		commit_pass(commit);
	}
	return true;
}

bool guards_turn(struct guards *guards)
{
	if (guards->deadline_ms && state_now_ms(guards->state) >= guards->deadline_ms)
		refuse_for_silent_guards(guards);
	if (!guards->changed) {
		state_wake_at_ms(guards->state, guards->deadline_ms);
		return false;
	}
	LIST_EACH (link, &guards->all)
		guard_at(link)->is_claimed = false;
	LIST_EACH (link, &guards->proposals)
		if (advance(proposal_at(link)))
			return true;
	LIST_EACH (link, &guards->all) {
		struct guard *guard = guard_at(link);

		if (guard->session->wake &&
		    (guard->question || guard->changed_number > guard->awaited_number)) {
			session_wake(guard->session);
			return true;
		}
	}
	guards->changed = false;
	state_wake_at_ms(guards->state, guards->deadline_ms);
	return false;
}

void guards_refuse_undecided(struct guards *guards)
{
	LIST_EACH (link, &guards->proposals)
		refuse_at_stop(proposal_at(link)->commit, &proposal_at(link)->refusal);
	guards->were_sent_away = !list_empty(&guards->all);
	guards->changed = true;
}

bool guards_keep_waiting(const struct guards *guards, const struct session *writer)
{
	LIST_EACH (link, &guards->proposals)
		if (proposal_at(link)->commit->session == writer)
			return true;
	return false;
}

const struct commit *guard_commit(const struct guard *guard)
{
	return guard->holder->commit;
}

const struct snapshot *guard_outcome(const struct guard *guard)
{
	return &guard->holder->outcome;
}

void guard_answer(struct guard *guard, const char *reason)
{
	struct proposal *proposal = guard->holder;
	const struct author *author = &guard->session->author;

	guard->question = 0;
	guard->table->changed = true;
	last_result_set(&guard->last, reason);
	guard->table->state->stats.guard_refusals += reason != NULL;
	if (!reason || proposal->refusal.status != STATUS_OK)
		return;
	error_format(&proposal->refusal, STATUS_REFUSED,
		     "the guard of %.200s (%s, pid %" PRIu32 ") refused: %s", guard->path,
		     author->program[0] ? author->program : "unnamed", author->pid, reason);
}

bool guards_are_near(const struct guards *guards, const char *path)
{
	return !list_empty(&guards->all) && guard_index_is_near(guards->index, path);
}

static void rebuild_index(struct guards *guards)
{
	key_unref(guards->index);
	guards->index = guard_index_new();
	LIST_EACH (link, &guards->all)
		guard_index_add(guards->index, guard_at(link)->path);
}

void guard_add(struct guards *guards, struct session *session, const char *path,
	       uint64_t timeout_ms)
{
	struct guard *guard = NEW(struct guard);

	guard_remove(session->guard, "it has begun to guard anew");
	*guard = (struct guard){ .table = guards,
				 .session = session,
				 .path = memory_string(span_of(path)),
				 .timeout_ms = timeout_ms,
				 .changed_number = guards->state->now.number };
	session->guard = guard;
	list_append(&guards->all, &guard->link);
	guard_index_add(guards->index, path);
	log_event(EVENT_GUARD_CAME, "%s is guarded by %s (pid %" PRIu32 ", user %s)", path,
		  session->author.program[0] ? session->author.program : "a client",
		  session->author.pid, session->author.user);
}

void guard_remove(struct guard *guard, const char *cause)
{
	if (!guard)
		return;

	struct guards *guards = guard->table;

	log_event(EVENT_GUARD_GONE, "%s is no longer guarded by pid %" PRIu32 ", because %s%s",
		  guard->path, guard->session->author.pid, cause,
		  guard->question && !guards->were_sent_away
			  ? "; the change that it was deciding goes on without it"
			  : "");
	LIST_EACH (link, &guards->proposals) {
		struct proposal *proposal = proposal_at(link);

		for (size_t i = proposal->count; i-- > 0;)
			if (proposal->guards[i] == guard)
				proposal->guards[i] = proposal->guards[--proposal->count];
	}
	list_remove(&guard->link);
	if (!guards->were_sent_away)
		rebuild_index(guards);
	guards->changed = true;
	guard->session->guard = NULL;
	session_wake(guard->session);
	last_result_deinit(&guard->last);
	free(guard->path);
	free(guard);
}

void guards_review_rights(struct guards *guards)
{
	LIST_EACH_SAFE (link, &guards->all) {
		struct guard *guard = guard_at(link);
		const struct credentials *peer = &guard->session->peer;

		if (!peer->administrator &&
		    !(access_rights(guards->state->config.access, peer, guard->path) & RIGHT_WRITE))
			guard_remove(guard, "its user may no longer change that key");
	}
}

void guards_init(struct guards *guards, struct state *state, struct commit_path *path)
{
	*guards = (struct guards){ .stage = { enter, leave },
				   .state = state,
				   .index = guard_index_new() };
	list_init(&guards->all);
	list_init(&guards->proposals);
	path->stages[STAGE_GUARDS] = &guards->stage;
}

void guards_deinit(struct guards *guards)
{
	key_unref(guards->index);
}
