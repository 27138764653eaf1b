/*
 * SHAREHEAD, SHAREAPPLY and SHARELOAD, by which the agent hands in what etcd has. The agent is
 * trusted with none of the judging: whether that continues this host's history is decided here.
 *
 * A share freezes when etcd's history is missing, older or different. That is journaled, because
 * once the log has been trimmed a fork can no longer be told from being far behind. Only proof that
 * etcd has this host's position thaws it.
 */
#include "daemon/base/log.h"
#include "daemon/server/commands/share/share_task.h"
#include "daemon/server/commands/steps.h"

#include "daemon/server/commands/share/share_declared.h"
#include <inttypes.h>

/* The reply to each of the agent's commands here, with the position that this host has reached. */
static bool answer_position(struct call *call)
{
	if (!task_find_share(call))
		return false;
	resp_number(call->out, task_of(call)->share->position.sequence);
	return true;
}

static bool stop(struct call *call, const struct error *cause)
{
	call->error = *cause;
	member_stop(task_member(call), &call->error);
	return false;
}

static bool stop_or_evict(struct call *call, const struct error *cause)
{
	struct member *member = task_member(call);
	struct error eviction;

	if (cause->status != STATUS_WRONG_PASSWORD || !member->lacks_head_key)
		return stop(call, cause);
	member->is_evicted = true;
	error_format(&eviction, cause->status,
		     "this host is evicted, and can read no later change (%s). To let it back in, "
		     "give it the new key: `mbctl share add-key %s --key-file FILE`",
		     cause->text, member->name);
	return stop(call, &eviction);
}

static bool refuse_frozen(struct call *call)
{
	share_explain_freeze(task_of(call)->share, &call->error);
	return error_prefix(&call->error, "the share is frozen: ");
}

static bool report_freeze(struct call *call)
{
	struct error cause;

	if (!task_find_share(call))
		return false;
	task_member(call)->known_sequence = 0;
	share_explain_freeze(task_of(call)->share, &cause);
	log_event(EVENT_SHARE_FROZEN, "the share %s is frozen: %s", task_of(call)->name,
		  cause.text);
	return refuse_frozen(call);
}

static bool set_freeze(struct call *call, enum share_freeze freeze, call_step *next)
{
	CLEANUP(share_release) struct share *share = share_copy(task_of(call)->share);

	share->freeze = freeze;
	return task_record(call, share, next);
}

static bool freeze(struct call *call, enum share_freeze cause)
{
	return task_of(call)->share->freeze == cause ? refuse_frozen(call)
						     : set_freeze(call, cause, report_freeze);
}

static bool answer_progress(struct call *call)
{
	const struct share *before = task_of(call)->share;

	if (before->freeze)
		log_event(EVENT_SHARE_CHANGED,
			  "the share %s is no longer frozen: etcd has its history again",
			  before->name);
	task_member(call)->obstacle.status = STATUS_OK;
	return answer_position(call);
}

/*
 * A head that is ahead may be under a spare key, and one that a restore has put back under the
 * former. This host's own position has only one genuine head.
 */
static bool is_genuine(struct share_keys *keys, struct span head, uint64_t theirs, uint64_t mine,
		       struct error *error)
{
	if (theirs > mine)
		return head_choose_key(keys, head, "the head", error);
	if (theirs < keys->since && keys->has_former)
		share_keys_derive(keys, &keys->former);
	return head_check(keys, head, "the head", error);
}

/* It is no error yet: the agent is to bring the log, which shows whether the key was changed. */
static bool stop_at_foreign_head(struct call *call, const struct error *cause)
{
	struct member *member = task_member(call);

	member->lacks_head_key = true;
	if (member->is_evicted)
		return stop(call, &member->obstacle);
	if (member->obstacle.status == STATUS_OK)
		member_stop(member, cause);
	return answer_position(call);
}

static bool judge_head(struct call *call)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	struct span head = call->arguments[2];
	struct share_position asked, theirs;
	struct error error;

	if (!task_find_share(call))
		return false;

	const struct share *share = task_of(call)->share;
	const struct share_position *mine = &share->position;
	struct member *member = task_member(call);

	member_note_head(member, &call->services->sharing->agent);
	if (!share_is_joined(share))
		return declared_judge_head(call, head);
	/* If this host has moved on since the agent read it, the head may be out of date. */
	if (share_position_read(call->arguments[1], &asked) != POSITION_WHOLE ||
	    !share_same_position(&asked, mine))
		return answer_position(call);
	if (head.size == 0)
		return freeze(call, FROZEN_MISSING);
	if (!head_read(head, "the head", &theirs, &error))
		return stop(call, &error);
	if (!share_same_id(&theirs, mine))
		return freeze(call, FROZEN_REPLACED);
	if (!share_keys_open(&keys, share, call->keyring, &error))
		return stop(call, &error);
	if (!is_genuine(&keys, head, theirs.sequence, mine->sequence, &error))
		return theirs.sequence > mine->sequence ? stop_at_foreign_head(call, &error)
							: stop(call, &error);
	member->lacks_head_key = member->is_evicted = false;
	member->known_sequence = theirs.sequence; /* which a restore can have lowered */
	if (theirs.sequence > mine->sequence)
		return answer_position(call);
	if (!share_same_position(&theirs, mine))
		return freeze(call,
			      theirs.sequence < mine->sequence ? FROZEN_OLDER : FROZEN_FORKED);
	if (share->freeze)
		return set_freeze(call, NOT_FROZEN, answer_progress);
	return share->is_stale ? answer_position(call) : answer_progress(call);
}

bool run_share_head(struct call *call)
{
	return task_begin(call) && task_lock(call, judge_head);
}

/* A plan's failure is no failure of the call yet, since what came before it is still committed. */
static bool plan_entries(struct call *call)
{
	struct share_task *task = task_of(call);
	struct span bundle = buffer_span(&task->records);
	struct share_position next;

	incoming_find_next(task->share, &bundle, &next);
	if (incoming_entries(&task->incoming, task->share, bundle, &task->failure))
		task->failure.status = STATUS_OK;
	return true;
}

static bool answer_entries(struct call *call)
{
	const struct share_task *task = task_of(call);

	for (size_t i = 0; i < task->incoming.count; i++)
		if (task->incoming.transactions[i]->route_there == ROUTE_REKEY)
			log_event(EVENT_SHARE_CHANGED, "host %s changed the key of the share %s",
				  task->incoming.transactions[i]->host, task->name);
	/* A fork after the first entry is left for the next request, where it is the first. */
	if (task->failure.status == STATUS_OK || task->failure.status == STATUS_CONFLICT)
		return answer_progress(call);
	/* The head shows whether it is evicted. With a still later key, it takes the snapshot. */
	if (task->failure.status == STATUS_WRONG_PASSWORD && !task_member(call)->lacks_head_key)
		return answer_position(call);
	return stop_or_evict(call, &task->failure);
}

static bool commit_entries(struct call *call)
{
	struct share_task *task = task_of(call);

	if (task->incoming.count == 0 && task->failure.status == STATUS_CONFLICT)
		return freeze(call, FROZEN_FORKED);
	if (!task_commit(call, answer_entries))
		return false;
	if (call->state == CALL_COMMITTING)
		etcd_stage_expect(&call->services->sharing->etcd, task_member(call), &task->lock,
				  &task->incoming);
	return true;
}

static bool apply_locked(struct call *call)
{
	struct share_task *task = task_of(call);
	struct span bundle = buffer_span(&task->records);
	struct share_position next;

	if (!task_find_share(call))
		return false;
	if (!share_is_joined(task->share) || task->share->is_stale ||
	    !incoming_find_next(task->share, &bundle, &next))
		return answer_position(call);
	if (etcd_stage_recognise(task_member(call), &next))
		return task_lock(call, apply_locked);
	return task_plan(call, plan_entries, commit_entries);
}

bool run_share_apply(struct call *call)
{
	struct share_task *task = task_begin(call);

	if (!task)
		return false;
	take_records(call, 1, &task->records);
	return task_lock(call, apply_locked);
}

static bool plan_load(struct call *call)
{
	struct share_task *task = task_of(call);

	if (incoming_whole(&task->incoming, task->share, buffer_span(&task->records), false,
			   &task->failure))
		task->failure.status = STATUS_OK;
	return true;
}

static bool answer_load(struct call *call)
{
	const struct share_task *task = task_of(call);
	CLEANUP(buffer_deinit) struct buffer kept = { 0 };

	task_describe_backup(task, &kept);
	log_event(EVENT_SHARE_CHANGED,
		  "this host took the share %s from a snapshot, at position %" PRIu64 "%s",
		  task->name, task->incoming.transactions[0]->share->position.sequence,
		  buffer_string(&kept));
	return answer_progress(call);
}

static bool commit_load(struct call *call)
{
	const struct error *failure = &task_of(call)->failure;

	if (failure->status == STATUS_CONFLICT)
		return freeze(call, FROZEN_FORKED);
	return failure->status == STATUS_OK ? task_commit(call, answer_load)
					    : stop_or_evict(call, failure);
}

static bool load_locked(struct call *call)
{
	struct share_task *task = task_of(call);
	struct span bundle = buffer_span(&task->records);
	struct share_position end = { 0 };

	if (!task_find_share(call))
		return false;
	if (task->share->freeze)
		return refuse_frozen(call);
	for (struct span record; bundle_next(&bundle, &record);)
		if (share_position_read(record, &end) != POSITION_WHOLE)
			return task_plan(call, plan_load, commit_load); /* which says why */
	/* The host may have got there in another way meanwhile, or joined another history. */
	if (!share_same_id(&end, &task->share->position) ||
	    end.sequence + task->share->is_stale <= task->share->position.sequence)
		return answer_position(call);
	return task_plan(call, plan_load, commit_load);
}

bool run_share_load(struct call *call)
{
	struct share_task *task = task_begin(call);

	if (!task)
		return false;
	take_records(call, 1, &task->records);
	return task_find_share(call) &&
	       (share_is_joined(task->share) ? task_lock(call, load_locked) : declared_join(call));
}
