/*
 * A declared share is joined as a host catches up: the agent shows etcd's head, and then brings the
 * snapshot. It tries again after each failure, which is kept for the status. Also SHAREREADY.
 */
#include "daemon/server/commands/share/share_declared.h"

#include "daemon/server/commands/share/share_membership.h"
#include "daemon/server/commands/share/share_task.h"
#include "daemon/server/commands/steps.h"

static bool keep_failure(struct call *call)
{
	task_member(call)->obstacle = call->error;
	return false;
}

/* Gives the task's share the declared keys. */
static bool take_declared_keys(struct call *call)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	struct share_task *task = task_of(call);
	const struct declared_share *declared = membership_declared(call);
	struct span rest = declared ? buffer_span(&declared->keys.bundle) : span_of(""), first;

	if (!bundle_next(&rest, &first))
		return call_fail(call, STATUS_UNAVAILABLE, "%s",
				 sharing_health(call->services->sharing, task->share).problem.text);

	struct share *share = share_copy(task->share);

	share_unref(task->share);
	task->share = share;
	share->standing = SHARE_JOINED;
	share->key = share_key_seal(call->keyring, first);
	if (!share_keys_open(&keys, share, call->keyring, &call->error))
		return false;
	share_keys_add_all(&keys, rest);
	share_keys_store(&keys, share, call->keyring);
	return true;
}

static bool answer_position(struct call *call)
{
	resp_number(call->out, membership_present(call)->position.sequence);
	return true;
}

bool declared_judge_head(struct call *call, struct span head)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };

	if (!take_declared_keys(call))
		return false;
	if (head.size > 0)
		return membership_check_key(call, head, &call->error) ? answer_position(call)
								      : keep_failure(call);
	text_append_shell_word(&path, task_of(call)->share->path);
	call_fail(call, STATUS_DATA_NOT_FOUND,
		  "etcd has no share of that name yet; `mbctl share create %s %s --key-file FILE` "
		  "on one host makes it",
		  task_of(call)->name, buffer_string(&path));
	return keep_failure(call);
}

static bool has_declared_path(struct call *call, struct error *error)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	const struct share_task *task = task_of(call);

	if (!share_keys_open(&keys, task->share, call->keyring, error) ||
	    !incoming_path(&keys, buffer_span(&task->records), call->limits, &path, error))
		return false;
	if (path_compare(path.data, task->share->path) != 0)
		return error_set(error, STATUS_INVALID_DATA,
				 "it is declared at %s, and the other hosts have it at %s",
				 task->share->path, path.data);
	membership_move(call, path.data); /* which may be spelt in another case */
	return true;
}

static bool plan_join(struct call *call)
{
	struct share_task *task = task_of(call);

	if (has_declared_path(call, &task->failure) &&
	    incoming_whole(&task->incoming, task->share, buffer_span(&task->records), true,
			   &task->failure))
		task->failure.status = STATUS_OK;
	return true;
}

static bool answer_join(struct call *call)
{
	membership_note(call, "joined");
	return answer_position(call);
}

static bool commit_join(struct call *call)
{
	if (task_of(call)->failure.status == STATUS_OK)
		return task_commit(call, answer_join);
	call->error = task_of(call)->failure;
	return keep_failure(call);
}

static bool join_locked(struct call *call)
{
	if (!task_find_share(call))
		return false;
	if (share_is_joined(task_of(call)->share))
		return answer_position(call);
	if (path_compare(call->handle->path, task_of(call)->share->path) != 0)
		return call_fail(call, STATUS_CONFLICT, "its declaration has changed meanwhile");
	if (!take_declared_keys(call))
		return false;
	return membership_has_place(call) ? task_plan(call, plan_join, commit_join)
					  : keep_failure(call);
}

static bool lock_shares(struct call *call)
{
	return task_lock(call, join_locked);
}

bool declared_join(struct call *call)
{
	return call_lock(call, task_of(call)->share->path, true, call->session->timeout_ms,
			 lock_shares);
}

bool run_share_ready(struct call *call)
{
	const char *path = call->target.path.data;

	EACH_SHARE (share, call->snapshot->shares)
		if (!share_is_joined(share) &&
		    (path_below(share->path, path) ||
		     (call_has(call, OPTION_SUBTREE) && path_below(path, share->path))))
			return share_refuse_unjoined(share, &call->error);
	return call_ok(call);
}
