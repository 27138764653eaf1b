/*
 * SHARECREATE. It locks the subtree, so that no commit that began as a local one can land in it
 * once it is shared. To replace a share freezes every other host, so etcd is asked first.
 */
#include "daemon/model/change/diff.h"
#include "daemon/server/commands/share/share_membership.h"
#include "daemon/server/commands/share/share_task.h"
#include "daemon/server/commands/steps.h"
#include "daemon/share/outgoing.h"
#include <inttypes.h>

static bool answer_create(struct call *call)
{
	return membership_answer(call, "created");
}

/* Nothing else can make the key of a share that is declared and has yet to be created. */
static struct key *tree_with_top(const struct call *call)
{
	struct key *root = key_ref(call->snapshot->tree);

	if (!tree_find(root, task_of(call)->share->path))
		tree_make(&root, task_of(call)->share->path);
	return root;
}

static bool record_creation(struct call *call)
{
	struct share *share = task_of(call)->share;

	/* The history that it replaces went on meanwhile, so memory is no longer the snapshot. */
	share->is_stale = handle_is_stale(call->handle);
	if (!membership_has_place(call))
		return false;

	CLEANUP(key_release) struct key *root = tree_with_top(call);

	diff_trees(call->snapshot->tree, root, &task_plan_record(call, share)->changes);
	return task_commit(call, answer_create);
}

static bool take_creation_verdict(struct call *call)
{
	struct share_task *task = task_of(call);

	if (task->verdict == VERDICT_DONE)
		return task_lock(call, record_creation);
	if (task->verdict == VERDICT_LOST)
		return call_fail(call, STATUS_ALREADY_EXISTS,
				 "etcd has a share named %s already; join it, or replace it",
				 task->name);
	if (task->verdict == VERDICT_UNKNOWN)
		return call_fail(
			call, STATUS_OUTCOME_UNKNOWN,
			"etcd may or may not have the share now, and if so this host can join "
			"it: %s",
			task->failure.text);
	return call_fail(call, STATUS_UNAVAILABLE, "the share was not created: %s",
			 task->failure.text);
}

static bool send_creation(struct call *call)
{
	return task_ask_agent(call, call_has(call, OPTION_REPLACE) ? "replace" : "create",
			      take_creation_verdict);
}

/* Its references are judged as if they were set in the share, with nothing outside it. */
static bool keeps_references_within(struct call *call, struct share *share)
{
	CLEANUP(snapshot_deinit) struct snapshot before = snapshot_copy(call->snapshot);
	CLEANUP(changes_deinit) struct changes changes = { 0 };
	CLEANUP(changes_deinit) struct changes results = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };

	if (key_child_count(before.uses) == 0)
		return true;
	diff_keys(NULL, tree_find(before.tree, share->path), share->path,
		  (struct diff_options){ 0 }, &changes);
	tree_remove(&before.tree, share->path);
	shares_update(&before.shares, share);
	return admit_references(&(struct admission){ .before = &before,
						     .changes = &changes,
						     .results = &results,
						     .policy = { .limits = &widest_limits,
								 .keyring = call->keyring } },
				&problems) ||
	       problems_to_error(&problems, NULL, &call->error);
}

static bool make_first_snapshot(struct call *call)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	struct share_task *task = task_of(call);
	const struct share *share = task->share;
	CLEANUP(key_release) struct key *root = tree_with_top(call);

	if (!keeps_references_within(call, task->share) ||
	    !share_keys_open(&keys, share, call->keyring, &call->error))
		return false;
	head_write(&keys, &share->position, &task->job.head);
	outgoing_snapshot(
		&(struct outgoing){ share, &keys, call->snapshot->schema, call->keyring, "" }, root,
		call->snapshot->stored, &task->job.records);
	return true;
}

/* Only this host could undo such a trial, and not at all if a part of it lies outside. */
static bool has_no_own_trials(struct call *call, const struct share *share)
{
	EACH_TRIAL (item, call->snapshot->stored)
		for (size_t i = 0; i < item->change->changes.count; i++)
			if (!stored_is_in(item->change, share) &&
			    path_below(share->path, item->change->changes.items[i].path))
				return call_fail(call, STATUS_CONFLICT,
						 "change %" PRIu64
						 " is on trial in %s; confirm or undo it first",
						 item->number, share->path);
	return true;
}

static bool create_locked(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer spelt = { 0 };
	struct share_task *task = task_of(call);
	const struct share *present = membership_present(call);
	bool replaces = call_has(call, OPTION_REPLACE);

	if (present && share_is_joined(present) && !replaces)
		return call_fail(call, STATUS_ALREADY_EXISTS,
				 "this host has the share %s already, at %s", present->name,
				 present->path);
	if (tree_spell(call->snapshot->tree, task->share->path, &spelt))
		membership_move(call, spelt.data);
	else if (!present || replaces)
		return refuse_missing_key(call, task->share->path);
	call->target.root = NULL;
	return membership_has_place(call) && has_no_own_trials(call, task->share) &&
	       membership_keep_retired_keys(call) &&
	       call_offload(call, WORKER_BULK, make_first_snapshot, send_creation);
}

static bool lock_subtree(struct call *call)
{
	return call_lock(call, task_of(call)->share->path, true, call->session->timeout_ms,
			 create_locked);
}

static bool is_made_already(struct call *call)
{
	return membership_is_sound(call) &&
	       path_compare(membership_present(call)->path, task_of(call)->share->path) == 0;
}

static bool check_history(struct call *call)
{
	struct share_task *task = task_of(call);
	struct span head;

	if (incoming_whole(&task->incoming, shares_find(task->before.shares, span_of(task->name)),
			   membership_after_head(call, &head), false, &task->failure))
		task->failure.status = STATUS_OK;
	return true;
}

static bool replace_unless_whole(struct call *call)
{
	struct share_task *task = task_of(call);

	share_lock_release(&call->services->sharing->locks, &task->lock);
	return task->failure.status == STATUS_OK ? membership_answer_unchanged(call)
						 : lock_subtree(call);
}

/* A host that has moved on during the fetch has shown that it follows. */
static bool compare_locked(struct call *call)
{
	if (!is_made_already(call))
		return call_fail(call, STATUS_UNAVAILABLE,
				 "the share %s has changed meanwhile; try again",
				 task_of(call)->name);
	if (!share_same_position(&membership_present(call)->position,
				 &task_of(call)->position_when_asked))
		return membership_answer_unchanged(call);
	return task_plan(call, check_history, replace_unless_whole);
}

/* If etcd has this host's history, and all of it, the other hosts would be frozen for nothing. */
static bool take_history(struct call *call)
{
	return task_of(call)->verdict == VERDICT_DONE ? task_lock(call, compare_locked)
						      : lock_subtree(call);
}

static bool has_follower(struct span reports)
{
	for (struct span name, record;
	     bundle_next(&reports, &name) && bundle_next(&reports, &record);)
		if (!span_equal(record, span_of(REPORT_OF_STOPPED_AGENT)) &&
		    !span_equal(record, span_of(REPORT_OF_JOINING_HOST)))
			return true;
	return false;
}

static bool take_head(struct call *call)
{
	struct share_task *task = task_of(call);
	struct span head, reports = membership_after_head(call, &head);
	struct error error = { 0 };

	if (task->verdict != VERDICT_DONE)
		return take_creation_verdict(call);
	if (!membership_check_key(call, head, &error) && error.status == STATUS_WRONG_PASSWORD &&
	    has_follower(reports) && !call_has(call, OPTION_FORCE))
		return call_fail(call, STATUS_WRONG_PASSWORD,
				 "this is not the key of the share %s, which hosts are following",
				 task->name);
	if (!is_made_already(call))
		return lock_subtree(call);
	task->position_when_asked = membership_present(call)->position;
	return task_ask_agent(call, "fetch", take_history);
}

/* The other hosts will look for it under a key that is declared. */
static bool has_declared_key(const struct declared_share *declared, struct span key)
{
	struct span keys = buffer_span(&declared->keys.bundle);

	for (struct span each; bundle_next(&keys, &each);)
		if (span_equal(each, key))
			return true;
	return declared->keys.failure.status != STATUS_OK; /* it may just have been made */
}

bool run_share_create(struct call *call)
{
	if (!task_begin(call) ||
	    !membership_begin(call, call->arguments[2], call->target.path.data))
		return false;

	const struct share *present = membership_present(call);
	const struct declared_share *declared = membership_declared(call);

	if (present && present->is_read_only)
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "the share %s is read-only on this host", present->name);
	if (declared && !has_declared_key(declared, call->arguments[2]))
		return call_fail(call, STATUS_WRONG_PASSWORD,
				 "this is not a key that metabased.yaml declares for the share %s",
				 declared->name);
	if (call_has(call, OPTION_REPLACE))
		return task_ask_agent(call, "head", take_head);
	return is_made_already(call) ? membership_answer_unchanged(call) : lock_subtree(call);
}
