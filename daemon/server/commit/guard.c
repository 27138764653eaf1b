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
 * elsewhere pays for one walk down the index, however many guards there are.
 *
 * A guard that is not connected (guard_roster.c) is asked like any other. The question stays open
 * while the guard is awaited, and is a refusal while it is away.
 */
#include "daemon/server/commit/guard.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/server/commit/feed.h"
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

/* A guard of a subtree also sees the neighbours of its key, while a key above stands in for it. */
static void index_at(struct guard *guard, const struct key *tree)
{
	const struct guard_record *record = &guard->record;
	CLEANUP(memory_release) char *nearest = guard_record_nearest(record, tree);

	guard_index_put(guard->table->index, &guard->entry,
			record->is_node_only ? record->key : nearest, record->is_node_only);
}

static void wake_soon(struct guard *guard)
{
	if (!list_linked(&guard->to_wake))
		list_append(&guard->table->to_wake, &guard->to_wake);
}

static void leave(struct stage *stage, struct commit *commit, struct error *error)
{
	struct proposal *proposal = commit->proposal;

	(void)stage;
	if (!proposal)
		return;
	EACH_GUARD (guard, proposal) {
		bool is_seen =
			commit->is_forced || (guard->holder == proposal && guard->sees_holder);

		if (is_seen)
			index_at(guard, guard->table->state->now.tree);
		if (is_seen && !error && !commit->is_dry_run) {
			guard->changed_number = commit->transaction->number;
			wake_soon(guard);
		}
		if (guard->holder == proposal) {
			guard->holder = NULL;
			guard->sees_holder = false;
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

static void withdraw(struct stage *stage, struct commit *commit)
{
	commit_refuse_withdrawn(&commit->proposal->refusal);
	CONTAINER_OF(stage, struct guards, stage)->changed = true;
}

static void note_forced(struct proposal *proposal)
{
	struct transaction *transaction = proposal->commit->transaction;
	struct buffer message = { 0 };

	buffer_printf(&message, "%s%sforced past the guard of %s",
		      transaction->message ? transaction->message : "",
		      transaction->message ? "; " : "", proposal->guards[0]->record.key);
	if (proposal->count > 1)
		buffer_printf(&message, " and %zu more", proposal->count - 1);
	log_event(EVENT_GUARD_PASSED, "user %s: %s", transaction->author.user, message.data);
	free(transaction->message);
	transaction->message = message.data;
}

static void pass_by_force(struct proposal *proposal)
{
	/* Nobody forces the commits of another host, or the undo of a trial. */
	if (proposal->commit->session && !proposal->commit->is_from_share)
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

static void add_guard(void *context, struct index_entry *entry)
{
	struct proposal *proposal = context;
	struct guard *guard = CONTAINER_OF(entry, struct guard, entry);

	guard->found_round = proposal->table->searches;
	proposal->guards = memory_extend(proposal->guards, proposal->count, sizeof(struct guard *));
	proposal->guards[proposal->count++] = guard;
}

static bool sees_results(const struct guard *guard, const struct transaction *transaction)
{
	return transaction->results.count > 0 &&
	       guard_record_sees_results(&guard->record, guard->table->state->now.tree,
					 &transaction->results);
}

static void find_guards(struct proposal *proposal)
{
	const struct transaction *transaction = proposal->commit->transaction;
	struct guards *guards = proposal->table;

	guards->searches++;
	guard_index_find(guards->index, &transaction->changes, add_guard, proposal);
	if (!transaction->schema && transaction->results.count == 0)
		return;
	LIST_EACH (link, &guards->all) {
		struct guard *guard = guard_at(link);

		if (guard->found_round != guards->searches &&
		    (transaction->schema || sees_results(guard, transaction)))
			add_guard(proposal, &guard->entry);
	}
}

static bool has_asked(const struct guard *guard, const struct transaction *transaction)
{
	return guard->holder && guard->holder->commit->transaction == transaction &&
	       guard->sees_holder;
}

bool guards_have_missed(const struct guards *guards, const struct commit *commit)
{
	LIST_EACH (link, &guards->all)
		if (!commit->is_forced && !has_asked(guard_at(link), commit->transaction) &&
		    sees_results(guard_at(link), commit->transaction))
			return true;
	return false;
}

void guards_note_results(struct guards *guards, const struct transaction *transaction)
{
	if (transaction->results.count == 0)
		return;
	LIST_EACH (link, &guards->all) {
		struct guard *guard = guard_at(link);

		if (has_asked(guard, transaction) || !sees_results(guard, transaction))
			continue;
		guard->changed_number = transaction->number;
		wake_soon(guard);
		if (guard->holder)
			guard->holder->commit->has_stale_approval = true;
	}
}

static bool may_propose(const struct proposal *proposal, const struct guard *own,
			struct error *error)
{
	if (guard_is_deciding(own))
		return guard_refuse_own_write(error);
	EACH_GUARD (guard, proposal)
		if (guard == own && !proposal->commit->is_forced)
			return guard_refuse_own_write(error);
	if (proposal->count == 0 || !proposal->table->is_stopping)
		return true;
	refuse_at_stop(proposal->commit, error);
	return false;
}

static void note_found(void *guards, struct index_entry *entry)
{
	CONTAINER_OF(entry, struct guard, entry)->found_round = ((struct guards *)guards)->searches;
}

static void take_if_new(void *newcomer, struct index_entry *entry)
{
	struct guard *guard = CONTAINER_OF(entry, struct guard, entry);

	if (guard->found_round != guard->table->searches)
		*(struct guard **)newcomer = guard;
}

/* A slot that is moved is withdrawn, and then gained by the amendment's next change. */
static bool keeps_its_guards(struct guards *guards, struct change *moved, struct error *error)
{
	struct guard *newcomer = NULL;

	guards->searches++;
	guard_index_find(guards->index, &(struct changes){ .items = moved - 1, .count = 1 },
			 note_found, guards);
	guard_index_find(guards->index, &(struct changes){ .items = moved, .count = 1 },
			 take_if_new, &newcomer);
	return !newcomer ||
	       error_set(error, STATUS_REFUSED,
			 "%s has something on trial, and its undo would not ask the guard of the "
			 "new place; confirm or undo the trial first",
			 moved[-1].path);
}

/* An undo asks no guard, so a trial must not bring old values to one that has never seen them. */
static bool may_move_trials(struct guards *guards, const struct commit *commit, struct error *error)
{
	const struct stored_edits *edits = &commit->transaction->stored;

	if (commit->is_forced || commit->is_from_share || edits->trial.step != TRIAL_NONE)
		return true;
	EACH_STORED(added, edits->added)
	{
		const struct changes *changes = &added->change->changes;

		for (size_t i = 1; added->change->kind == STORED_AMENDMENT && i < changes->count;
		     i++)
			if (!changes->items[i].implied &&
			    !keeps_its_guards(guards, &changes->items[i], error))
				return false;
	}
	return true;
}

static enum stage_answer enter(struct stage *stage, struct commit *commit, struct error *error)
{
	struct guards *guards = CONTAINER_OF(stage, struct guards, stage);
	/* A commit that is asked about again has had these checks, and keeps its turn. */
	bool is_repeat = commit->has_stale_approval;
	const struct guard *own = commit->session && !is_repeat ? commit->session->guard : NULL;

	commit->has_stale_approval = false;
	if (list_empty(&guards->all) || !commit->transaction ||
	    (commit->is_forced && commit->is_dry_run))
		return STAGE_PASSED;
	if (!may_move_trials(guards, commit, error))
		return STAGE_REFUSED;

	struct proposal found = { .table = guards, .commit = commit };

	find_guards(&found);
	if (!may_propose(&found, own, error)) {
		free(found.guards);
		return STAGE_REFUSED;
	}
	if (found.count == 0)
		return STAGE_PASSED;

	struct proposal *proposal = commit->proposal = NEW(struct proposal);

	*proposal = found;
	list_append(is_repeat ? guards->proposals.next : &guards->proposals, &proposal->link);
	guards->changed = true;
	if (!commit->is_forced)
		return STAGE_HOLDS;
	pass_by_force(proposal);
	return STAGE_PASSED;
}

static void note_deadline(struct guards *guards, const struct guard *guard)
{
	if (guard_is_deciding(guard) &&
	    (!guards->deadline_ms || guard->deadline_ms < guards->deadline_ms))
		guards->deadline_ms = guard->deadline_ms;
}

static void refuse_for_silent_guards(struct guards *guards)
{
	uint64_t now_ms = state_now_ms(guards->state);

	guards->deadline_ms = 0;
	LIST_EACH (link, &guards->all) {
		struct guard *guard = guard_at(link);
		struct error silence;

		if (!guard_is_deciding(guard) || guard->deadline_ms > now_ms) {
			note_deadline(guards, guard);
			continue;
		}
		error_format(&silence, STATUS_REFUSED, "it did not answer within %" PRIu64 " ms",
			     guard->record.timeout_ms);
		log_event(EVENT_GUARD_SILENT, "the guard of %s refuses a change: %s",
			  guard->record.key, silence.text);
		guard_answer(guard, silence.text);
	}
}

static void make_outcome(struct proposal *proposal)
{
	uint64_t number = proposal->outcome.number;

	snapshot_apply(&proposal->outcome, proposal->commit->transaction);
	proposal->outcome.number = number; /* it has none of its own yet */
}

void guard_explain_absence(const struct guard *guard, struct buffer *out)
{
	guard_record_describe(&guard->record, out);
	buffer_append_string(out, " is away, so changes to what it guards are refused; start it, "
				  "give --force as an administrator, or run `mbctl guard forget ");
	buffer_append_string(out, *guard->record.name == '-' ? "-- " : "");
	text_append_shell_word(out, guard->record.name);
	buffer_append_char(out, '`');
}

/* Through a reference, a writer can reach a guard of keys that are none of its business. */
static bool may_hear(const struct guard *guard)
{
	const struct commit *commit = guard->holder->commit;
	const struct state *state = guard->table->state;

	return !commit->session || !sees_results(guard, commit->transaction) ||
	       (access_rights(state->config.access, &commit->session->peer, guard->record.key) &
		RIGHT_READ);
}

/* `refusal` is NULL for an approval. The writer hears the first. */
static void close_question(struct guard *guard, const char *refusal)
{
	struct proposal *proposal = guard->holder;

	guard->question = 0;
	guard->table->changed = true;
	guard->table->state->stats.guard_refusals += refusal != NULL;
	if (refusal && proposal->refusal.status == STATUS_OK)
		error_format(&proposal->refusal, STATUS_REFUSED, "%s",
			     may_hear(guard) ? refusal
					     : "a guard has not approved it, on a key that depends "
					       "on it and that you may not read");
}

static void deliver_question(struct guard *guard)
{
	CLEANUP(buffer_deinit) struct buffer refusal = { 0 };

	if (guard->presence == GUARD_CONNECTED) {
		guard->deadline_ms =
			state_now_ms(guard->table->state) + guard->record.timeout_ms + 1;
		note_deadline(guard->table, guard);
		wake_soon(guard);
	} else if (guard->presence == GUARD_AWAY) {
		guard_explain_absence(guard, &refusal);
		close_question(guard, buffer_string(&refusal));
	}
}

static void put_questions(struct proposal *proposal)
{
	struct guards *guards = proposal->table;
	const struct snapshot *now = &guards->state->now, *outcome = &proposal->outcome;

	EACH_GUARD (guard, proposal) {
		guard->sees_holder = guard_record_sees_change(
			&guard->record, now, outcome, &proposal->commit->transaction->results);
		if (!guard->sees_holder)
			continue;
		/* Later writes to what would stand in for its key must not slip past. */
		if (!tree_find(outcome->tree, guard->record.key))
			index_at(guard, outcome->tree);
		guard->question = ++guards->questions;
		deliver_question(guard);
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
		are_free &= !guard->holder && guard->claimed_round != proposal->table->round &&
			    guard->forced_commits == 0;
		guard->claimed_round = proposal->table->round;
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
	if (proposal->state != DECIDING)
		return false;
	if (proposal->refusal.status != STATUS_OK) /* by a guard that is away */
		return true;
	if (!is_decided(proposal))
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

static bool wake_next(struct guards *guards)
{
	for (struct link *link; (link = list_take(&guards->to_wake));) {
		struct guard *guard = CONTAINER_OF(link, struct guard, to_wake);

		if (guard->session && guard->session->wake &&
		    (guard->question || guard->changed_number > guard->awaited_number)) {
			session_wake(guard->session);
			return true;
		}
	}
	return false;
}

bool guards_turn(struct guards *guards)
{
	if (guards->deadline_ms && state_now_ms(guards->state) >= guards->deadline_ms)
		refuse_for_silent_guards(guards);
	if (guards->changed) {
		guards->round++;
		LIST_EACH (link, &guards->proposals)
			if (advance(proposal_at(link)))
				return true;
		guards->changed = false;
	}
	state_wake_at_ms(guards->state, guards->deadline_ms);
	return wake_next(guards);
}

void guards_refuse_undecided(struct guards *guards)
{
	LIST_EACH (link, &guards->proposals)
		refuse_at_stop(proposal_at(link)->commit, &proposal_at(link)->refusal);
	guards->is_stopping = true;
	guard_list_release(&guards->list);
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
	CLEANUP(buffer_deinit) struct buffer refusal = { 0 };
	const struct author *author = &guard->record.author;

	last_result_set(&guard->last, reason);
	if (reason) {
		guard_record_describe(&guard->record, &refusal);
		buffer_printf(&refusal, " (%s, pid %" PRIu32 ") refused: %s",
			      author->program[0] ? author->program : "unnamed", author->pid,
			      reason);
	}
	close_question(guard, refusal.data);
}

bool guards_are_near(const struct guards *guards, const char *path)
{
	return !list_empty(&guards->all) && guard_index_is_near(guards->index, path);
}

void guard_enlist(struct guard *guard)
{
	const struct snapshot *now = &guard->table->state->now;

	index_at(guard, now->tree);
	guard->changed_number = now->number;
}

void guard_withdraw(struct guard *guard)
{
	LIST_EACH (link, &guard->table->proposals) {
		struct proposal *proposal = proposal_at(link);

		for (size_t i = proposal->count; i-- > 0;)
			if (proposal->guards[i] == guard)
				proposal->guards[i] = proposal->guards[--proposal->count];
	}
	guard_index_remove(&guard->entry);
	list_remove(&guard->to_wake);
	guard->table->changed = true;
}

void guard_set_presence(struct guard *guard, enum guard_presence presence)
{
	guard->presence = presence;
	if (guard->question)
		deliver_question(guard);
}

void guards_init(struct guards *guards, struct state *state, struct commit_path *path)
{
	*guards = (struct guards){ .stage = { enter, leave, withdraw },
				   .state = state,
				   .index = guard_index_new() };
	list_init(&guards->all);
	list_init(&guards->proposals);
	list_init(&guards->to_wake);
	path->stages[STAGE_GUARDS] = &guards->stage;
}

void guards_deinit(struct guards *guards)
{
	guard_index_free(guards->index);
}
