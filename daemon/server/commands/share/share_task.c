/* Hands a call on to the agent, the share lock and the commit path. */
#include "daemon/server/commands/share/share_task.h"

#include "daemon/base/memory.h"
#include "daemon/server/commands/files/backup.h"

#include <stdio.h>

static const uint64_t quick_bytes = 32 * KIB;

static void release_plan(void *garbage)
{
	struct share_task *task = garbage;

	incoming_deinit(&task->incoming);
	snapshot_deinit(&task->before);
	buffer_deinit(&task->records);
	free(task);
}

static void release_task(struct attachment *attachment)
{
	struct share_task *task = CONTAINER_OF(attachment, struct share_task, attachment);
	struct call *call = task->call;

	if (task->heard) {
		task->heard->requests--;
		task->heard->heard_ms = call_now_ms(call);
	}
	share_lock_release(&call->services->sharing->locks, &task->lock);
	share_job_deinit(&task->job);
	share_unref(task->share);
	buffer_deinit(&task->evicted);
	free(task->commits);
	if ((task->records.size > quick_bytes ||
	     task->before.stored != task->incoming.after.stored) &&
	    !call_is_stopping(call))
		call_discard(call, release_plan, task);
	else
		release_plan(task);
}

struct share_task *task_begin(struct call *call)
{
	struct span name = call->arguments[0];

	if (!share_name_is_valid(name)) {
		call_fail(call, STATUS_INVALID_DATA, "a share's name has " SHARE_NAME_RULE);
		return NULL;
	}

	struct share_task *task = NEW(struct share_task);

	task->attachment.release = release_task;
	task->call = call;
	memcpy(task->name, name.data, name.size);
	call->attachment = &task->attachment;
	if (call->command->traits & FOR_AGENT && shares_find(call->snapshot->shares, name)) {
		task->heard = task_member(call);
		task->heard->requests++;
	}
	return task;
}

bool task_find_share(struct call *call)
{
	struct share_task *task = task_of(call);

	share_unref(task->share);
	task->share = share_ref(shares_find(call->snapshot->shares, span_of(task->name)));
	return task->share || call_fail(call, STATUS_DATA_NOT_FOUND,
					"this host has no share named %s", task->name);
}

struct member *task_member(const struct call *call)
{
	return member_named(&call->services->sharing->members, task_of(call)->name);
}

bool check_key_size(struct call *call, struct span material)
{
	return (material.size >= SHARE_LEAST_KEY_BYTES && material.size <= SHARE_MOST_KEY_BYTES) ||
	       call_fail(call, STATUS_INVALID_DATA, SHARE_KEY_SIZE_FAULT, SHARE_LEAST_KEY_BYTES,
			 SHARE_MOST_KEY_BYTES, material.size);
}

void take_records(struct call *call, size_t argument, struct buffer *records)
{
	if (!call_has(call, OPTION_UPLOADED)) {
		buffer_append(records, call->arguments[argument].data,
			      call->arguments[argument].size);
		return;
	}
	call_take_upload(call);
	*records = call->offload.scratch;
	call->offload.scratch = (struct buffer){ 0 };
}

/* A wait for the agent or the share lock cannot be given up half-way, but always ends. */
static bool hand_on(struct call *call, call_step *next)
{
	call->next = next;
	call->state = CALL_OFFLOADED;
	return true;
}

static void take_verdict(struct share_job *job, enum share_verdict verdict, const char *sentence,
			 struct buffer *records)
{
	struct share_task *task = CONTAINER_OF(job, struct share_task, job);

	task->verdict = verdict;
	error_format(&task->failure, STATUS_UNAVAILABLE, "%s", sentence);
	buffer_deinit(&task->records);
	buffer_deinit(&task->records);
	task->records = *records;
	*records = (struct buffer){ 0 };
	call_resume(task->call, task->call->next);
}

bool task_ask_agent(struct call *call, const char *kind, call_step *next)
{
	struct share_task *task = task_of(call);

	if (call_is_stopping(call))
		return call_refuse_stopping(call);
	task->job.kind = kind;
	task->job.share = task->name;
	task->job.done = take_verdict;
	agent_submit(&call->services->sharing->agent, &task->job);
	return hand_on(call, next);
}

static bool prepare_plan(struct call *call)
{
	struct share_task *task = task_of(call);

	incoming_deinit(&task->incoming);
	snapshot_deinit(&task->before);
	task->failure.status = STATUS_OK;
	task->before = snapshot_copy(call->snapshot);
	task->incoming = (struct incoming){ .keyring = call->keyring,
					    .limits = call->limits,
					    .self = &call->session->author,
					    .after = snapshot_copy(call->snapshot),
					    .size = call_tree_bytes(call) };
	return call->next(call);
}

static void ended_wait(struct share_lock *lock, const struct error *error)
{
	struct call *call = CONTAINER_OF(lock, struct share_task, lock)->call;

	if (error)
		call->error = *error;
	call_resume(call, error ? call_failed : prepare_plan);
}

bool task_lock(struct call *call, call_step *next)
{
	struct share_task *task = task_of(call);

	if (call_is_stopping(call))
		return call_refuse_stopping(call);
	share_lock_release(&call->services->sharing->locks, &task->lock);
	task->lock.share = task->name;
	task->lock.ended_wait = ended_wait;
	share_lock_request(&call->services->sharing->locks, &task->lock);
	return hand_on(call, next);
}

static bool plan_off_the_loop(struct call *call)
{
	task_of(call)->incoming.limits = call->limits;
	return task_of(call)->plan(call);
}

bool task_plan(struct call *call, call_step *plan, call_step *next)
{
	if (task_of(call)->records.size <= quick_bytes)
		return plan(call) && next(call);
	task_of(call)->plan = plan;
	return call_offload(call, WORKER_QUERIES, plan_off_the_loop, next);
}

static struct share_task *task_of_commit(const struct commit *commit)
{
	return CONTAINER_OF(commit, struct task_commit, commit)->task;
}

static void mark_handles_stale(struct commit *commit)
{
	struct share_task *task = task_of_commit(commit);

	handles_mark_stale(task->call->services->handles, commit->transaction->share->path,
			   &task->before, &task->incoming.after);
}

/* They are in one batch, so either all have this error or none. */
static void committed(struct commit *commit, const struct error *error)
{
	struct share_task *task = task_of_commit(commit);
	struct call *call = task->call;

	if (--task->unanswered > 0)
		return;
	if (error)
		call->error = *error;
	call_resume(call, error ? call_failed : task->after_commit);
}

static bool submit(struct call *call)
{
	struct share_task *task = task_of(call);
	size_t count = task->incoming.count;

	if (call_is_stopping(call))
		return call_refuse_stopping(call);
	free(task->commits);
	task->commits = memory_new(count * sizeof(*task->commits));
	task->unanswered = count;
	for (size_t i = 0; i < count; i++) {
		task->commits[i] = (struct task_commit){
			.commit = { .transaction = task->incoming.transactions[i],
				    .is_forced = true,
				    .is_from_share = true,
				    .publishing = i == 0 ? mark_handles_stale : NULL,
				    .done = committed },
			.task = task,
		};
		/* No stage refuses a forced commit from a share, unless the daemon is stopping. */
		commit_submit(call->services->commit_path, &task->commits[i].commit, &call->error);
	}
	call->state = CALL_COMMITTING;
	return true;
}

static bool make_backup(struct call *call)
{
	struct share_task *task = task_of(call);
	struct backup *backup = &task->backup;

	snprintf(backup->name, sizeof(backup->name), "share-%s", task->name);
	for (char *dot; (dot = strchr(backup->name, '.'));)
		*dot = '_';
	backup->version = BACKUP_NEXT;
	return backup_memory(call, backup) ||
	       error_prefix(&call->error, "what it would replace cannot be backed up: ");
}

bool task_commit(struct call *call, call_step *next)
{
	const struct incoming *incoming = &task_of(call)->incoming;

	if (incoming->count == 0)
		return next(call);
	task_of(call)->after_commit = next;
	return incoming->replaces_data ? call_offload(call, WORKER_HISTORY, make_backup, submit)
				       : submit(call);
}

void task_describe_backup(const struct share_task *task, struct buffer *out)
{
	if (*task->backup.name)
		buffer_printf(out, "; what this host had is version %d of the backup %s",
			      task->backup.version, task->backup.name);
}

struct transaction *task_plan_record(struct call *call, const struct share *share)
{
	struct incoming *incoming = &task_of(call)->incoming;
	struct transaction *transaction =
		transaction_new(ROUTE_SHARE, &call->session->author, NULL);

	transaction->share = share_ref(share);
	incoming_deinit(incoming);
	incoming->after = snapshot_copy(&task_of(call)->before);
	incoming_add(incoming, transaction);
	return transaction;
}

bool task_record(struct call *call, const struct share *share, call_step *next)
{
	task_plan_record(call, share);
	return task_commit(call, next);
}
