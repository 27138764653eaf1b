/*
 * The step of the commit path between a transaction's checks and the journal. A transaction that
 * may concern some guards becomes a proposal, and goes through these states:
 *
 *   WAITING     until it can have all of its guards at once, in the order of arrival;
 *   PREPARING   the tree as it would be, off the loop if that is much work;
 *   DECIDING    its guards are asked side by side, except those for which nothing has changed;
 *   COMMITTING  on the way to the disk, like any other.
 *
 * It keeps its guards until it is in memory. So each question is about memory plus that one
 * transaction, and what a guard approved is exactly what its subtree becomes. A forced commit does
 * not wait, and nor does another host's, so a question that one overtakes is asked again. That goes
 * for an answer too, as long as the approved transaction still waits for etcd.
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

/* Other hosts could go on overtaking a slow guard for ever. */
static const unsigned most_attempts = 20;

enum stage {
	WAITING,
	PREPARING,
	DECIDING,
	COMMITTING,
};

struct proposal {
	struct link link;
	struct guards *table;
	struct commit *commit;
	void (*done)(struct commit *commit, const struct error *error); /* the writer's */
	enum stage stage;
	struct guard **guards;
	size_t count;
	struct snapshot outcome;
	struct job job;
	unsigned attempts;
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

static struct state *state_of(const struct guards *guards)
{
	return guards->committer->state;
}

static void drop_outcome(struct proposal *proposal)
{
	if (proposal->outcome.tree)
		state_discard_tree(state_of(proposal->table), proposal->outcome.tree);
	proposal->outcome.tree = NULL;
	snapshot_deinit(&proposal->outcome);
}

static void release_guards(struct proposal *proposal)
{
	EACH_GUARD (guard, proposal) {
		if (guard->holder == proposal) {
			guard->holder = NULL;
			guard->question = 0;
		}
		guard->forced_commits -= proposal->commit->is_forced;
	}
	drop_outcome(proposal);
	proposal->table->changed = true;
}

static void finish(struct proposal *proposal, const struct error *error)
{
	struct commit *commit = proposal->commit;
	struct error cause = error ? *error : (struct error){ 0 };

	if (!error && !commit->is_dry_run)
		EACH_GUARD (guard, proposal)
			guard->changed_number = commit->transaction->number;
	release_guards(proposal);
	list_remove(&proposal->link);
	commit->done = proposal->done;
	commit->is_unapproved = false;
	free(proposal->guards);
	free(proposal);
	commit->done(commit, error ? &cause : NULL);
}

static void ask_again(struct proposal *proposal)
{
	release_guards(proposal);
	proposal->stage = WAITING;
	if (++proposal->attempts == most_attempts)
		error_format(&proposal->refusal, STATUS_CONFLICT,
			     "other changes kept overtaking this one while its guards decided");
}

static void committed(struct commit *commit, const struct error *error)
{
	if (error && error->status == STATUS_CONFLICT && !handle_is_stale(commit->handle))
		ask_again(commit->proposal);
	else
		finish(commit->proposal, error);
}

static void let_through(struct proposal *proposal)
{
	drop_outcome(proposal);
	proposal->stage = COMMITTING;
	proposal->commit->done = committed;
	commit_pass_guards(proposal->table->committer, proposal->commit);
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

static void overtake(struct proposal *proposal)
{
	if (!proposal->commit->is_from_share)
		note_forced(proposal);
	EACH_GUARD (guard, proposal) {
		guard->forced_commits++;
		if (guard->holder)
			guard->holder->commit->is_unapproved = true;
	}
	let_through(proposal);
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

static enum gate_answer ask(struct commit_gate *gate, struct commit *commit, struct error *error)
{
	struct guards *guards = CONTAINER_OF(gate, struct guards, gate);
	const struct guard *own = commit->session ? commit->session->guard : NULL;

	if ((list_empty(&guards->all) && !guards->were_sent_away) || !commit->transaction ||
	    (commit->is_forced && commit->is_dry_run))
		return GATE_OPEN;

	bool is_near = guard_index_mark(guards->index, commit->transaction, ++guards->round);
	bool everyone = commit->transaction->schema;

	if (guard_is_deciding(own) ||
	    (own && !commit->is_forced &&
	     (everyone || guard_index_is_marked(guards->index, own->path, guards->round)))) {
		guard_refuse_own_write(error);
		return GATE_SHUT;
	}
	if (!is_near && !everyone)
		return GATE_OPEN;
	if (guards->were_sent_away) {
		refuse_at_stop(commit, error);
		return GATE_SHUT;
	}

	struct proposal *proposal = NEW(struct proposal);

	*proposal = (struct proposal){ .table = guards, .commit = commit, .done = commit->done };
	LIST_EACH (link, &guards->all) {
		if (!everyone &&
		    !guard_index_is_marked(guards->index, guard_at(link)->path, guards->round))
			continue;
		proposal->guards =
			memory_extend(proposal->guards, proposal->count, sizeof(struct guard *));
		proposal->guards[proposal->count++] = guard_at(link);
	}
	commit->proposal = proposal;
	list_append(&guards->proposals, &proposal->link);
	guards->changed = true;
	if (commit->is_forced && proposal->count > 0)
		overtake(proposal);
	return GATE_HOLDS;
}

static void on_deadline(uv_timer_t *timer);

static void set_timer(struct guards *guards)
{
	uint64_t first = UINT64_MAX, now = uv_now(guards->timer.loop);

	LIST_EACH (link, &guards->all)
		if (guard_at(link)->question && guard_at(link)->deadline_ms < first)
			first = guard_at(link)->deadline_ms;
	if (first < UINT64_MAX)
		uv_timer_start(&guards->timer, on_deadline, first > now ? first - now : 0, 0);
}

static void on_deadline(uv_timer_t *timer)
{
	struct guards *guards = CONTAINER_OF(timer, struct guards, timer);

	LIST_EACH (link, &guards->all) {
		struct guard *guard = guard_at(link);
		struct error silence;

		if (!guard->question || guard->deadline_ms > uv_now(timer->loop))
			continue;
		error_format(&silence, STATUS_REFUSED, "it did not answer within %" PRIu64 " ms",
			     guard->timeout_ms);
		log_event(EVENT_GUARD_SILENT, "the guard of %s refuses a change: %s", guard->path,
			  silence.text);
		guard_answer(guard, silence.text);
	}
	set_timer(guards);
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
	const struct snapshot *now = &state_of(guards)->now;

	uv_update_time(guards->timer.loop);
	EACH_GUARD (guard, proposal) {
		if (!view_differs(now, &proposal->outcome, guard->path))
			continue;
		guard->question = ++guards->questions;
		guard->deadline_ms = uv_now(guards->timer.loop) + guard->timeout_ms + 1;
	}
	proposal->stage = DECIDING;
	guards->changed = true;
	set_timer(guards);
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
	struct state *state = state_of(proposal->table);
	bool are_free = true;

	EACH_GUARD (guard, proposal) {
		are_free &= !guard->holder && !guard->is_claimed && guard->forced_commits == 0;
		guard->is_claimed = true;
	}
	if (!are_free)
		return;
	EACH_GUARD (guard, proposal)
		guard->holder = proposal;
	proposal->stage = PREPARING;
	proposal->commit->is_unapproved = false;
	proposal->outcome = snapshot_copy(&state->now);
	proposal->job = (struct job){ .run = run_job, .done = finish_job };
	if (proposal->commit->transaction->changes.count > LARGE_CHANGE_COUNT) {
		worker_submit(&state->workers[WORKER_QUERIES], &proposal->job);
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

/* True if it has answered the writer, who may have changed anything since. */
static bool advance(struct proposal *proposal)
{
	if (proposal->refusal.status != STATUS_OK &&
	    (proposal->stage == WAITING || proposal->stage == DECIDING)) {
		finish(proposal, &proposal->refusal);
		return true;
	}
	if (proposal->stage == WAITING)
		start_or_claim(proposal);
	if (proposal->stage != DECIDING || !is_decided(proposal))
		return false;
	if (proposal->commit->is_unapproved) {
		ask_again(proposal);
		return true;
	}
	if (proposal->commit->is_dry_run) {
		finish(proposal, NULL);
		return true;
	}
	if (!commit_has_sound_handle(proposal->commit, &proposal->refusal)) {
		finish(proposal, &proposal->refusal);
		return true;
	}
	let_through(proposal);
	return false;
}

bool guards_turn(struct guards *guards)
{
	if (!guards->changed)
		return false;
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
	state_of(guard->table)->stats.guard_refusals += reason != NULL;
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
				 .changed_number = state_of(guards)->now.number };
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
		    !(access_rights(state_of(guards)->config.access, peer, guard->path) &
		      RIGHT_WRITE))
			guard_remove(guard, "its user may no longer change that key");
	}
}

void guards_init(struct guards *guards, struct committer *committer)
{
	*guards = (struct guards){ .gate.ask = ask,
				   .committer = committer,
				   .index = guard_index_new() };
	list_init(&guards->all);
	list_init(&guards->proposals);
	uv_timer_init(committer->state->loop, &guards->timer);
	committer->gate = &guards->gate;
}

void guards_deinit(struct guards *guards)
{
	key_unref(guards->index);
}
