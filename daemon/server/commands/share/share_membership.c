/*
 * SHAREJOIN and SHARELEAVE, and what SHARECREATE has in common with them. A join locks the subtree,
 * so that no commit that began as a local one can land in it once it is shared. A request for what
 * is so already changes nothing, since a boot script makes it at every boot.
 */
#include "daemon/server/commands/share/share_membership.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/server/commands/share/share_task.h"
#include "daemon/server/commands/steps.h"

#include <inttypes.h>

const struct share *membership_present(const struct call *call)
{
	return shares_find(call->snapshot->shares, span_of(task_of(call)->name));
}

const struct declared_share *membership_declared(const struct call *call)
{
	return declared_shares_find(declarer_shares(&call->services->sharing->declarer),
				    task_of(call)->name);
}

bool membership_begin(struct call *call, struct span material, const char *path)
{
	struct share_task *task = task_of(call);

	if (!check_key_size(call, material))
		return false;

	CLEANUP(value_release) struct value *key = share_key_seal(call->keyring, material);
	struct share model = { .key = key,
			       .position = share_first_position(),
			       .is_read_only = call_has(call, OPTION_READONLY) };

	memcpy(model.name, task->name, SHARE_NAME_BYTES);
	task->share = share_new(&model, path);
	return true;
}

void membership_move(struct call *call, const char *path)
{
	struct share_task *task = task_of(call);
	struct share *moved = share_new(task->share, path);

	share_unref(task->share);
	task->share = moved;
}

bool membership_is_sound(struct call *call)
{
	CLEANUP(share_keys_wipe) struct share_keys mine = { 0 }, given = { 0 };
	const struct share *present = membership_present(call);
	struct error unused;

	return present && !present->freeze && task_member(call)->obstacle.status == STATUS_OK &&
	       share_keys_open(&mine, present, call->keyring, &unused) &&
	       share_keys_open(&given, task_of(call)->share, call->keyring, &unused) &&
	       share_key_id(&mine.current) == share_key_id(&given.current);
}

bool membership_keep_retired_keys(struct call *call)
{
	CLEANUP(share_keys_wipe) struct share_keys mine = { 0 }, given = { 0 };
	const struct share *present = membership_present(call);
	struct share *share = task_of(call)->share;
	struct error unused;

	if (!present || !share_keys_open(&mine, present, call->keyring, &unused))
		return true;
	if (!share_keys_open(&given, share, call->keyring, &call->error))
		return false;
	if (!share_keys_succeed(&given, &mine))
		return call_fail(call, STATUS_INVALID_DATA,
				 "the share %s has given up this key, and an evicted host may have "
				 "it; create the share anew with another",
				 share->name);
	share_keys_store(&given, share, call->keyring);
	return true;
}

struct span membership_after_head(const struct call *call, struct span *head)
{
	struct span rest = buffer_span(&task_of(call)->records);

	*head = span_of("");
	bundle_next(&rest, head);
	return rest;
}

bool membership_check_key(struct call *call, struct span head, struct error *error)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	struct share_position position;

	return share_keys_open(&keys, task_of(call)->share, call->keyring, error) &&
	       head_read(head, "the head", &position, error) &&
	       (head_choose_key(&keys, head, "the head", error) ||
		error_set(error, STATUS_WRONG_PASSWORD, "this is not the key of the share %s",
			  task_of(call)->name));
}

bool membership_has_place(struct call *call)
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

void membership_note(struct call *call, const char *verb)
{
	const struct share_task *task = task_of(call);
	const struct share *share = task->incoming.transactions[0]->share;
	struct sharing *sharing = call->services->sharing;
	CLEANUP(buffer_deinit) struct buffer kept = { 0 };

	member_begin(task_member(call), &sharing->agent);
	sharing->agent.lacks_list = true;
	declarer_review(&sharing->declarer, NULL, NULL);
	task_describe_backup(task, &kept);
	log_event(EVENT_SHARE_CHANGED, "user %s %s the share %s at %s, position %" PRIu64 "%s",
		  call->session->author.user, verb, share->name, share->path,
		  share->position.sequence, buffer_string(&kept));
}

/* Either may be NULL. */
static bool render_membership(struct call *call, const struct share *share,
			      const struct transaction *transaction)
{
	const struct share_task *task = task_of(call);

	render_map(call, 8);
	entry_string(call, "name", task->name);
	entry_string(call, "path", share ? share->path : "");
	entry_number(call, "position", share ? share->position.sequence : 0);
	entry_number(call, "read_only", share && share->is_read_only);
	entry_number(call, "changed", transaction != NULL);
	entry_number(call, "changes", transaction ? transaction->changes.count : 0);
	entry_string(call, "backup", task->backup.name);
	entry_number(call, "backup_version", (uint64_t)task->backup.version);
	return true;
}

bool membership_answer(struct call *call, const char *verb)
{
	const struct transaction *transaction = task_of(call)->incoming.transactions[0];

	membership_note(call, verb);
	return render_membership(call, transaction->share, transaction);
}

bool membership_answer_unchanged(struct call *call)
{
	return render_membership(call, membership_present(call), NULL);
}

static bool answer_join(struct call *call)
{
	return membership_answer(call, "joined");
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
	const struct share *present = membership_present(call);

	/* A path that waits for its share has nothing of this host's own. */
	if (incoming->replaces_data && !call_has(call, OPTION_REPLACE) &&
	    (!present || share_is_joined(present)))
		return refuse_differing(call);
	return call_has(call, OPTION_DRYRUN)
		       ? answer_dry_run(call, &incoming->transactions[0]->changes)
		       : task_commit(call, answer_join);
}

static bool plan_join(struct call *call)
{
	struct share_task *task = task_of(call);
	struct span head;

	return incoming_whole(&task->incoming, task->share, membership_after_head(call, &head),
			      true, &call->error) ||
	       error_prefix(&call->error, "this host cannot take the share %s: ", task->name);
}

/* If this host has moved on during the fetch, what came may be older, and proves no fork. */
static bool has_all_that_came(struct call *call)
{
	const struct share *present = membership_present(call);
	struct share_position fetched;
	struct span head;

	membership_after_head(call, &head);
	if (!present || present->freeze || present->is_stale ||
	    share_position_read(head, &fetched) != POSITION_WHOLE ||
	    !share_same_id(&fetched, &present->position))
		return false;
	return !share_same_position(&present->position, &task_of(call)->position_when_asked) ||
	       (share_same_position(&present->position, &fetched) && membership_is_sound(call));
}

/* Under the share lock, for a host that has the share. */
static bool stay(struct call *call)
{
	bool is_read_only = task_of(call)->share->is_read_only;

	if (call_has(call, OPTION_DRYRUN))
		return answer_dry_run(call, &(struct changes){ 0 });
	if (!task_find_share(call))
		return false;
	if (task_of(call)->share->is_read_only == is_read_only)
		return membership_answer_unchanged(call);

	CLEANUP(share_release) struct share *kept = share_copy(task_of(call)->share);

	kept->is_read_only = is_read_only;
	return task_record(call, kept, answer_join);
}

static bool join_locked(struct call *call)
{
	if (has_all_that_came(call))
		return stay(call);
	return membership_has_place(call) && membership_keep_retired_keys(call) &&
	       task_plan(call, plan_join, commit_join);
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
	struct span head, rest = membership_after_head(call, &head);

	if (!membership_check_key(call, head, &call->error) ||
	    !share_keys_open(&keys, task->share, call->keyring, &call->error) ||
	    !incoming_path(&keys, rest, call->limits, &path, &call->error))
		return false;
	membership_move(call, path.data);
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

	if (!task || !membership_begin(call, call->arguments[1], "/"))
		return false;
	if (present) {
		task->position_when_asked = present->position;
		task->share->is_read_only |= present->is_read_only; /* only leaving ends that */
	}
	if (task->share->is_read_only && membership_declared(call) &&
	    !membership_declared(call)->is_read_only)
		return call_fail(call, STATUS_INVALID_DATA,
				 "the share %s is declared in metabased.yaml; set read_only there",
				 task->name);
	if (membership_is_sound(call) && !call_has(call, OPTION_REPLACE))
		return task_lock(call, stay);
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
	return membership_answer(call, "left");
}

static bool leave_locked(struct call *call)
{
	const struct declared_share *declared = membership_declared(call);

	if (!task_find_share(call))
		return membership_answer_unchanged(call);
	if (declared && path_compare(declared->path, task_of(call)->share->path) == 0)
		return call_fail(call, STATUS_INVALID_DATA,
				 "the share %s is declared in metabased.yaml, and would be joined "
				 "again; take it out there, and run `mbctl reload` first",
				 declared->name);

	CLEANUP(share_release) struct share *left = share_copy(task_of(call)->share);

	left->has_left = true;
	return task_record(call, left, answer_leave);
}

bool run_share_leave(struct call *call)
{
	return task_begin(call) && task_lock(call, leave_locked);
}
