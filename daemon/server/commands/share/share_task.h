/* The steps that the commands of sharing have in common. Each task belongs to one call. */
#pragma once

#include "daemon/server/call.h"
#include "daemon/server/share/sharing.h"
#include "daemon/share/incoming.h"
#include "daemon/store/history/backup.h"

struct share_task {
	struct attachment attachment;
	struct call *call;
	char name[SHARE_NAME_BYTES];
	struct member *heard;  /* of the share, if this is the agent's request */
	struct share *share;   /* that it plans from */
	struct buffer records; /* from etcd */
	struct share_position position_when_asked; /* this host's, if it joins again */
	struct buffer evicted; /* by a change of key: the names of those hosts */

	struct share_job job;
	enum share_verdict verdict;
	struct error failure; /* with a verdict, or of the plan */

	call_step *plan, *after_commit;
	struct share_lock lock;
	struct snapshot before; /* memory, when the lock was granted */
	struct incoming incoming;
	struct backup backup; /* its name is empty if none was made */
	struct task_commit {
		struct commit commit;
		struct share_task *task;
	} * commits;
	size_t unanswered;
};

/* For a command whose first argument names a share. NULL if that is no name. */
struct share_task *task_begin(struct call *call);

static inline struct share_task *task_of(const struct call *call)
{
	return CONTAINER_OF(call->attachment, struct share_task, attachment);
}

/* Sets `share` to this host's of that name, as it is now, or fails. */
bool task_find_share(struct call *call);
struct member *task_member(const struct call *call);

/* Of the content of a key file. */
bool check_key_size(struct call *call, struct span material);

/* Moves the bundle in that argument, or with UPLOADED in the transfer buffer, to `records`. */
void take_records(struct call *call, size_t argument, struct buffer *records);

/* Has the agent do `job`, and goes on with its verdict and the records that it brought. */
bool task_ask_agent(struct call *call, const char *kind, call_step *next);

/* Goes on under the share lock, which ends with the call, and with `incoming` ready for a plan. */
bool task_lock(struct call *call, call_step *next);

/* Runs a step that reads `records`, off the loop if they are many. */
bool task_plan(struct call *call, call_step *plan, call_step *next);

/* Commits what is in `incoming`, as one batch. If that replaces data, a backup comes first. */
bool task_commit(struct call *call, call_step *next);

/* Appends, as the end of a sentence, where that backup is. */
void task_describe_backup(const struct share_task *task, struct buffer *out);

/* Makes `incoming` a transaction that makes this the share's state, and gives that. */
struct transaction *task_plan_record(struct call *call, const struct share *share);

/* Commits such a transaction. */
bool task_record(struct call *call, const struct share *share, call_step *next);
