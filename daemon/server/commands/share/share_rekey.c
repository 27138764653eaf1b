/*
 * SHAREADDKEY and SHAREREKEY. A change of key is an entry like any other, and the last under the
 * old key. So it takes its turn among the writes, and each host changes at the same position.
 */
#include "daemon/base/log.h"
#include "daemon/server/commands/share/roster.h"
#include "daemon/server/commands/share/share_task.h"
#include "daemon/server/commands/steps.h"

static bool answer_addition(struct call *call)
{
	call->services->sharing->agent.lacks_list = true; /* so that it looks again, and reports */
	return call_ok(call);
}

static bool add_locked(struct call *call)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };

	if (!task_find_share(call) ||
	    !share_keys_open(&keys, task_of(call)->share, call->keyring, &call->error))
		return false;
	if (!share_keys_add(&keys, call->arguments[1]))
		return call_fail(call, STATUS_INVALID_DATA,
				 "the share %s has given up this key, and an evicted host may have "
				 "it; make a new one",
				 task_of(call)->name);

	CLEANUP(share_release) struct share *share = share_copy(task_of(call)->share);

	share_keys_store(&keys, share, call->keyring);
	return value_equal(share->key, task_of(call)->share->key)
		       ? call_ok(call)
		       : task_record(call, share, answer_addition);
}

bool run_share_add_key(struct call *call)
{
	return task_begin(call) && check_key_size(call, call->arguments[1]) &&
	       task_lock(call, add_locked);
}

static bool answer_rekey(struct call *call)
{
	struct share_task *task = task_of(call);

	render_map(call, 3);
	entry_string(call, "name", task->name);
	entry_string(call, "evicted", buffer_string(&task->evicted));
	entry_string(call, "snapshot_error",
		     task->verdict == VERDICT_DONE ? "" : task->failure.text);
	return true;
}

/* A host that has only the new key can join once there is a snapshot under it. */
static bool renew_snapshot(struct call *call)
{
	struct share_task *task = task_of(call);

	log_event(EVENT_SHARE_CHANGED, "user %s changed the key of the share %s%s%s",
		  call->session->author.user, task->name,
		  task->evicted.size ? ", and evicted " : "", buffer_string(&task->evicted));
	return task_ask_agent(call, "snapshot", answer_rekey);
}

static bool lacks_key(const struct host_report *report, uint64_t id)
{
	for (size_t i = 0; i < report->spare_count; i++)
		if (report->spare_keys[i] == id)
			return false;
	return report->form != REPORT_FAREWELL;
}

static bool commit_change(struct call *call, uint64_t id)
{
	CLEANUP(buffer_deinit) struct buffer message = { 0 };
	struct share_task *task = task_of(call);

	buffer_printf(&message, "change the key of the share %s", task->name);
	call->commit.transaction =
		transaction_new(ROUTE_SHARE, &call->session->author, buffer_string(&message));
	call->commit.transaction->new_share_key = id;
	call_note_write(call, task->share->path);
	return call_commit(call, renew_snapshot);
}

static bool judge_hosts(struct call *call)
{
	CLEANUP(roster_deinit) struct roster roster = { 0 };
	struct host_names lacking = { 0 };
	struct share_task *task = task_of(call);

	if (task->verdict != VERDICT_DONE)
		return call_fail(call, STATUS_UNAVAILABLE, "the key was not changed: %s",
				 task->failure.text);
	if (!task_find_share(call) || !roster_admits(call, RECORD_KEY_CHANGE))
		return false;
	roster_init(&roster, call);
	if (roster.own.spare_count == 0)
		return call_fail(call, STATUS_DATA_NOT_FOUND,
				 "this host has no new key for the share %s; `mbctl share add-key` "
				 "gives it one",
				 task->name);

	uint64_t id = roster.own.spare_keys[roster.own.spare_count - 1];

	for (struct host_report report; roster_next(&roster, &report);)
		if (lacks_key(&report, id))
			host_names_add(&lacking, report.host);
	buffer_append_string(&task->evicted, host_names_finish(&lacking));
	if (lacking.count > 0 && !call_has(call, OPTION_FORCE))
		return call_fail(call, STATUS_CONFLICT, "the new key is missing on %s",
				 buffer_string(&task->evicted));
	return commit_change(call, id);
}

bool run_share_rekey(struct call *call)
{
	if (!task_begin(call) || !task_find_share(call))
		return false;
	if (task_of(call)->share->is_read_only)
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "this host has joined the share %s read-only",
				 task_of(call)->name);
	return task_ask_agent(call, "reports", judge_hosts);
}
