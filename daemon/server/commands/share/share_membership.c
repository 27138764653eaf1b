/*
 * SHARECREATE, SHAREJOIN and SHARELEAVE. The first two lock the subtree, so that no commit that
 * began as a local one can land in it once it is shared.
 */
#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/server/commands/share/share_task.h"
#include "daemon/server/commands/steps.h"
#include "daemon/share/outgoing.h"

#include <inttypes.h>
#include <sodium.h>

static bool make_share(struct call *call, struct span material, const char *path)
{
	struct share_task *task = task_of(call);

	if (!check_key_size(call, material))
		return false;

	CLEANUP(value_release) struct value *key = share_key_seal(call->keyring, material);
	struct share model = { .key = key,
			       .position = share_first_position(),
			       .is_read_only = call_has(call, OPTION_READONLY) };
	const struct share *present = shares_find(call->snapshot->shares, span_of(task->name));

	randombytes_buf(&model.mark, sizeof(model.mark));
	model.mark = present ? present->mark : model.mark | 1;
	memcpy(model.name, task->name, SHARE_NAME_BYTES);
	task->share = share_new(&model, path);
	return true;
}

static void move_share(struct share_task *task, const char *path)
{
	struct share *moved = share_new(task->share, path);

	share_unref(task->share);
	task->share = moved;
}

static bool has_place(struct call *call)
{
	const struct share *share = task_of(call)->share;
	const struct shares *shares = call->snapshot->shares;
	const struct share *same = shares_find(shares, span_of(share->name));
	const struct share *near = shares_near(shares, share->path);
	CLEANUP(buffer_deinit) struct buffer scope = { 0 };
	struct lineage lineage;
	size_t depth = 0;

	if (same && path_compare(same->path, share->path) != 0)
		return call_fail(call, STATUS_ALREADY_EXISTS,
				 "this host has the share %s at %s, not %s; leave that first",
				 same->name, same->path, share->path);
	if (near && near != same)
		return call_fail(call, STATUS_INVALID_DATA,
				 "shares do not nest, and %s overlaps the share %s at %s",
				 share->path, near->name, near->path);
	if (!same && shares && shares->count == MOST_SHARES)
		return call_fail(call, STATUS_LIMIT_EXCEEDED, "a host has at most %d shares",
				 MOST_SHARES);
	lineage_find(&lineage, call->snapshot->tree, share->path);
	if (!scope_of(&lineage, &depth) || depth == path_depth(share->path))
		return true;
	lineage_path(&lineage, depth, &scope);
	return call_fail(call, STATUS_INVALID_DATA,
			 "%s takes its names from the scope %s, which the other hosts would lack; "
			 "a share has to hold the scope's own key",
			 share->path, scope.data);
}

static bool answer_membership(struct call *call, const char *verb)
{
	struct share_task *task = task_of(call);
	const struct transaction *transaction = task->incoming.transactions[0];
	const struct share *share = transaction->share;

	member_begin(task_member(call), &call->services->sharing->agent);
	call->services->sharing->agent.lacks_list = true;
	log_event(EVENT_SHARE_CHANGED, "user %s %s the share %s at %s, position %" PRIu64,
		  call->session->author.user, verb, share->name, share->path,
		  share->position.sequence);
	render_map(call, 7);
	entry_string(call, "name", share->name);
	entry_string(call, "path", share->path);
	entry_number(call, "position", share->position.sequence);
	entry_number(call, "read_only", share->is_read_only);
	entry_number(call, "changes", transaction->changes.count);
	entry_string(call, "backup", task->backup.name);
	entry_number(call, "backup_version", (uint64_t)task->backup.version);
	return true;
}

static bool answer_create(struct call *call)
{
	return answer_membership(call, "created");
}

static bool record_creation(struct call *call)
{
	struct share *share = task_of(call)->share;

	/* The history that it replaces went on meanwhile, so memory is no longer the snapshot. */
	share->is_stale = handle_is_stale(call->handle);
	return has_place(call) && task_record(call, share, answer_create);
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

static bool make_first_snapshot(struct call *call)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	struct share_task *task = task_of(call);
	const struct share *share = task->share;

	if (!share_keys_open(&keys, share, call->keyring, &call->error))
		return false;
	head_write(&keys, &share->position, &task->job.head);
	outgoing_snapshot(
		&(struct outgoing){ share, &keys, call->snapshot->schema, call->keyring, "" },
		call->snapshot->tree, &task->job.records);
	return true;
}

static bool create_locked(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer spelt = { 0 };
	struct share_task *task = task_of(call);
	const struct share *present = shares_find(call->snapshot->shares, span_of(task->name));

	if (!tree_spell(call->snapshot->tree, task->share->path, &spelt))
		return refuse_missing_key(call, task->share->path);
	if (present && !call_has(call, OPTION_REPLACE))
		return call_fail(call, STATUS_ALREADY_EXISTS,
				 "this host has the share %s already, at %s", present->name,
				 present->path);
	move_share(task, spelt.data);
	call->target.root = NULL;
	return has_place(call) &&
	       call_offload(call, WORKER_BULK, make_first_snapshot, send_creation);
}

bool run_share_create(struct call *call)
{
	const char *path = call->target.path.data;

	return task_begin(call) && make_share(call, call->arguments[2], path) &&
	       call_lock(call, path, true, call->session->timeout_ms, create_locked);
}

static bool answer_join(struct call *call)
{
	return answer_membership(call, "joined");
}

static bool refuse_differing(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer first = { 0 };
	const struct share_task *task = task_of(call);
	const struct change *change = task->incoming.transactions[0]->changes.items;

	while (!change_replaces_data(change))
		change++;
	buffer_append_string(&first, change->path);
	if (change->kind == CHANGE_VALUE) {
		buffer_append_string(&first, ": ");
		value_print_name(call->snapshot->schema, change->before, &first);
	}
	return call_fail(call, STATUS_CONFLICT,
			 "this host has data in %s that differs from the share's, such as %s",
			 task->share->path, buffer_string(&first));
}

static bool answer_dry_run(struct call *call, const struct changes *changes)
{
	render_outcome_head(call, 0);
	return render_outcome_rest(call, changes, &(struct problems){ 0 });
}

static bool commit_join(struct call *call)
{
	const struct incoming *incoming = &task_of(call)->incoming;

	if (incoming->replaces_data && !call_has(call, OPTION_REPLACE))
		return refuse_differing(call);
	return call_has(call, OPTION_DRYRUN)
		       ? answer_dry_run(call, &incoming->transactions[0]->changes)
		       : task_commit(call, answer_join);
}

/* What the agent fetched is the head, the snapshot, and the entries from there to the head. */
static struct span after_head(const struct share_task *task, struct span *head)
{
	struct span rest = buffer_span(&task->records);

	*head = span_of("");
	bundle_next(&rest, head);
	return rest;
}

static bool plan_join(struct call *call)
{
	struct share_task *task = task_of(call);
	struct span head;

	return incoming_whole(&task->incoming, task->share, after_head(task, &head), true,
			      &call->error) ||
	       error_prefix(&call->error, "this host cannot take the share %s: ", task->name);
}

/* If this host has moved on during the fetch, what came may be older, and proves no fork. */
static bool has_followed_meanwhile(const struct share_task *task, const struct share *present)
{
	struct share_position fetched;
	struct span head;

	after_head(task, &head);
	return present && !present->freeze && !present->is_stale &&
	       !share_same_position(&present->position, &task->position_when_asked) &&
	       share_position_read(head, &fetched) == POSITION_WHOLE &&
	       share_same_id(&fetched, &present->position);
}

static bool join_locked(struct call *call)
{
	const struct share_task *task = task_of(call);
	const struct share *present = shares_find(call->snapshot->shares, span_of(task->name));

	if (!has_followed_meanwhile(task, present))
		return has_place(call) && task_plan(call, plan_join, commit_join);
	if (call_has(call, OPTION_DRYRUN))
		return answer_dry_run(call, &(struct changes){ 0 });

	CLEANUP(share_release) struct share *kept = share_copy(present);

	kept->is_read_only = task->share->is_read_only;
	return task_record(call, kept, answer_join);
}

static bool lock_shares_to_join(struct call *call)
{
	return task_lock(call, join_locked);
}

static bool lock_subtree_to_join(struct call *call)
{
	if (call_has(call, OPTION_DRYRUN))
		return lock_shares_to_join(call);
	return call_lock(call, task_of(call)->share->path, true, call->session->timeout_ms,
			 lock_shares_to_join);
}

static bool find_path(struct call *call)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct share_task *task = task_of(call);
	struct span head, rest = after_head(task, &head);
	struct share_position position;

	if (!share_keys_open(&keys, task->share, call->keyring, &call->error) ||
	    !head_read(head, "the head", &position, &call->error))
		return false;
	if (!head_choose_key(&keys, head, "the head", &call->error))
		return call_fail(call, STATUS_WRONG_PASSWORD, "this is not the key of the share %s",
				 task->name);
	if (!incoming_path(&keys, rest, call->limits, &path, &call->error))
		return false;
	move_share(task, path.data);
	return true;
}

static bool take_fetched(struct call *call)
{
	struct share_task *task = task_of(call);

	if (task->verdict == VERDICT_LOST)
		return call_fail(call, STATUS_DATA_NOT_FOUND, "etcd has no share named %s",
				 task->name);
	if (task->verdict != VERDICT_DONE)
		return call_fail(call, STATUS_UNAVAILABLE, "the share was not joined: %s",
				 task->failure.text);
	return task_plan(call, find_path, lock_subtree_to_join);
}

bool run_share_join(struct call *call)
{
	struct share_task *task = task_begin(call);
	const struct share *present = shares_find(call->snapshot->shares, call->arguments[0]);

	if (!task || !make_share(call, call->arguments[1], "/"))
		return false;
	if (present) {
		task->position_when_asked = present->position;
		task->share->is_read_only |= present->is_read_only; /* only leaving ends that */
	}
	return task_ask_agent(call, "fetch", take_fetched);
}

/* With the share gone, the etcd stage would no longer stop a stale handle from committing. */
static void fail_stale_handles(struct call *call, const char *path)
{
	LIST_EACH (link, &call->services->handles->locks.held) {
		struct handle *handle = handle_of(CONTAINER_OF(link, struct lock, held));

		if (!handle_is_stale(handle) || handle->failure ||
		    !(path_below(path, handle->path) || path_below(handle->path, path)))
			continue;
		handle->failure = memory_new(sizeof(struct error));
		error_format(handle->failure, STATUS_CONFLICT,
			     "another host has changed %s meanwhile", handle->path);
	}
}

static bool answer_leave(struct call *call)
{
	fail_stale_handles(call, task_of(call)->share->path);
	return answer_membership(call, "left");
}

static bool leave_locked(struct call *call)
{
	if (!task_find_share(call))
		return false;

	CLEANUP(share_release) struct share *left = share_copy(task_of(call)->share);

	left->has_left = true;
	return task_record(call, left, answer_leave);
}

bool run_share_leave(struct call *call)
{
	return task_begin(call) && task_lock(call, leave_locked);
}
