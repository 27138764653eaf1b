/* Runs the steps of a call, and hands it on to a worker or the commit path. */
#include "daemon/server/call.h"

#include "daemon/base/memory.h"
#include "daemon/server/server.h"

#include "daemon/model/change/stored_plan.h"
#include "daemon/model/trial/amendments.h"
#include "daemon/model/trial/trial.h"
#include <assert.h>
#include <inttypes.h>
#include <malloc.h>

void call_init(struct call *call, struct server *server, struct session *session)
{
	call->folder = server->state.folder;
	call->keyring = server->state.keyring;
	call->services = &server->services;
	call->server = server;
	call->session = session;
	call->version = 2;
	call->offload.reply.secret = true;
	session->in_call = &call->handle;
	uv_timer_init(server->state.loop, &call->wait.timer);
}

struct call call_within(const struct call *outer, const struct snapshot *snapshot,
			struct key **working_copy, struct buffer *out)
{
	return (struct call){ .session = outer->session,
			      .folder = outer->folder,
			      .keyring = outer->keyring,
			      .services = outer->services,
			      .server = outer->server,
			      .version = outer->version,
			      .out = out,
			      .snapshot = snapshot,
			      .limits = outer->limits,
			      .access = outer->access,
			      .working_copy = working_copy };
}

bool call_is_in_time(struct call *call, uint64_t began_ns)
{
	return call->session->peer.administrator ||
	       (uv_hrtime() - began_ns) / 1000000000 < call->limits->hold_seconds ||
	       call_fail(call, STATUS_LIMIT_EXCEEDED,
			 "the requests within this one ran for more than %" PRIu64
			 " s (limits.hold_seconds)",
			 call->limits->hold_seconds);
}

void call_deinit(struct call *call)
{
	written_shares_deinit(&call->commit.written);
	buffer_deinit(&call->target.path);
	buffer_deinit(&call->destination.path);
}

bool call_failed(struct call *call)
{
	(void)call;
	return false;
}

bool call_ok(struct call *call)
{
	resp_ok(call->out);
	return true;
}

bool call_refuse_stopping(struct call *call)
{
	return call_fail(call, STATUS_SHUTTING_DOWN, "the daemon is stopping");
}

bool call_reply_fits(struct call *call, size_t size)
{
	return size <= call->limits->output_bytes ||
	       call_fail(call, STATUS_LIMIT_EXCEEDED,
			 "the reply would be larger than %" PRIu64 " bytes (limits.output_bytes)",
			 call->limits->output_bytes);
}

static struct pending_write *last_pending_write(const struct call *call)
{
	const struct link *writes = &call->session->pending_writes;

	return list_empty(writes)
		       ? NULL
		       : CONTAINER_OF(writes->previous, struct pending_write, in_session);
}

struct buffer *call_reply_buffer(struct call *call)
{
	struct pending_write *write = last_pending_write(call);

	return write ? &write->later_replies : call->replies;
}

/* Replies that wait behind a write count too, or requests that fail at once could pile them up. */
bool call_has_room_for_writes(const struct call *call)
{
	const struct pending_write *write = last_pending_write(call);

	return !write || (call->session->pending_bytes < MOST_PENDING_BYTES &&
			  write->later_replies.size < PENDING_WRITE_BYTES);
}

void call_finish(struct call *call)
{
	if (call->attachment)
		call->attachment->release(call->attachment);
	if (call->handle)
		handle_close(call->handle);
	if (call->commit.transaction || call->commit.written.share || call->commit.written.on_trial)
		commit_deinit(&call->server->state, &call->commit);
	if (call->offload.reply.data || call->offload.scratch.data) {
		session_discard(call->session, &call->offload.reply);
		session_discard(call->session, &call->offload.scratch);
	}
	call->handle = NULL;
	call->attachment = NULL;
	call->commit.plan_again = NULL;
	call->commit.retries.count = 0;
	call->command = NULL;
	call->state = CALL_IDLE;
	call->ended(call); /* last, since it may free the call */
}

static void use_access(struct call *call, const struct access *access)
{
	call->access = call_has(call, OPTION_DRAFT) ? access_for_drafts(access) : access;
}

static void run(struct call *call, call_step *step)
{
	struct server *server = call->server;
	struct buffer *out = call_reply_buffer(call);
	size_t start = out->size;

	call->state = CALL_RUNNING;
	call->out = out;
	call->snapshot = &server->state.now;
	call->limits = &server->state.config.limits;
	use_access(call, server->state.config.access);
	call->tree_bytes = committer_tree_bytes(&server->committer);

	bool succeeded = step(call);

	if (succeeded && call->state != CALL_RUNNING)
		return;
	if (!succeeded || !call_reply_fits(call, out->size - start)) {
		buffer_truncate(out, start);
		resp_error(out, call->error.status, call->error.text);
		server->hooks.failed(call);
	}
	call_finish(call);
}

void call_take_words(struct call *call, const struct span *words, size_t count)
{
	call->command = command_find(words[0]);
	call->arguments = words + 1;
	call->count = count - 1;
	call->given = 0;
	call->target.root = NULL;
}

void call_start(struct call *call, call_step *step)
{
	run(call, step);
}

void call_resume(struct call *call, call_step *step)
{
	if (call->abandoned)
		call_finish(call);
	else
		run(call, step);
}

uint64_t call_tree_bytes(const struct call *call)
{
	return call->server->state.size.bytes;
}

void call_discard(struct call *call, void (*release)(void *garbage), void *garbage)
{
	state_discard(&call->server->state, release, garbage);
}

const struct snapshot *call_present(const struct call *call)
{
	return &call->server->state.now;
}

uint64_t call_now_ms(const struct call *call)
{
	return uv_now(call->wait.timer.loop);
}

bool call_is_stopping(const struct call *call)
{
	return call->server->state.stopping;
}

/* A job on a whole file that takes this long has left memory that is worth giving back. */
static const uint64_t long_job_ns = 20000000;

static void run_offloaded(struct job *job)
{
	struct call *call = CONTAINER_OF(job, struct call, offload.job);
	uint64_t began_ns = uv_hrtime();

	call->offload.succeeded = call->offload.step(call);
	key_release(&call->offload.saved_tree);
	snapshot_deinit(&call->offload.snapshot);
	key_unref(call->offload.root);
	access_unref(call->offload.access);
	if (call->offload.is_bulk && uv_hrtime() - began_ns > long_job_ns)
		malloc_trim(0);
}

static void come_back(struct job *job)
{
	struct call *call = CONTAINER_OF(job, struct call, offload.job);

	call_resume(call, call->offload.succeeded ? call->next : call_failed);
}

bool call_send_offloaded(struct call *call)
{
	struct buffer *reply = &call->offload.reply, *out = call->out;

	if (out->size == 0 && reply->size > 0) {
		struct buffer empty = *out;

		*out = *reply;
		*reply = empty;
	} else {
		buffer_append(out, reply->data, reply->size);
	}
	return true;
}

bool call_offload(struct call *call, enum worker_role worker, call_step *step, call_step *next)
{
	struct server *server = call->server;

	if (call->working_copy) /* the whole body of a MULTI is on a worker, if any of it needs one
				 */
		return step(call);
	call->offload.job = (struct job){ .run = run_offloaded, .done = come_back };
	call->offload.step = step;
	call->offload.snapshot = snapshot_copy(call->snapshot);
	call->offload.access = access_ref(server->state.config.access);
	call->offload.limits = server->state.config.limits;
	call->offload.oldest_number = server->state.status.oldest_number;
	call->offload.saved = server->state.status.files.saved;
	call->offload.saved_tree =
		key_ref(status_saved_tree(&server->state.status, call->offload.snapshot.schema));
	call->offload.is_bulk = worker == WORKER_BULK;
	buffer_truncate(&call->offload.reply, 0);
	/* The handle may be broken meanwhile. */
	call->target.root = call->offload.root = key_ref(call->target.root);
	call->target.handle = NULL;
	call->out = &call->offload.reply;
	call->snapshot = &call->offload.snapshot;
	call->limits = &call->offload.limits;
	use_access(call, call->offload.access);
	call->next = next ? next : call_send_offloaded;
	call->state = CALL_OFFLOADED;
	worker_submit(&server->state.workers[worker], &call->offload.job);
	return true;
}

void call_take_upload(struct call *call)
{
	struct session *session = call->session;

	session_refund(session, session->transfer.size);
	call->offload.scratch = session->transfer;
	session->transfer = (struct buffer){ 0 };
	session->downloaded = 0;
}

static void free_attachment(struct attachment *attachment)
{
	free(attachment);
}

void *call_attach(struct call *call, size_t size)
{
	call->attachment = memset(memory_new(size), 0, size);
	call->attachment->release = free_attachment;
	return call->attachment;
}

const struct requester *call_requester(struct call *call)
{
	call->requester = (struct requester){ call->access, &call->session->peer,
					      call->session->author.user };
	return &call->requester;
}

struct transaction *call_begin(struct call *call, enum route route)
{
	return call->commit.transaction =
		       transaction_new(route, &call->session->author, call->session->message);
}

void call_start_over(struct call *call)
{
	if (call->handle)
		handle_close(call->handle);
	call->handle = NULL;
	commit_deinit(&call->server->state, &call->commit);
}

void call_note_write(struct call *call, const char *path)
{
	written_shares_add(&call->commit.written, shares_containing(call->snapshot->shares, path));
}

void call_note_value(const struct call *call, struct written_shares *written, const char *path,
		     const struct value *value)
{
	if (trials_may_reach(call->snapshot, path))
		written_add_value(written, path, value);
}

static bool start_plan_again(struct call *call)
{
	commit_deinit(&call->server->state, &call->commit);
	handle_catch_up(call->handle);
	free(call->handle->failure); /* set if it went stale and the share was left since */
	call->handle->failure = NULL;
	buffer_truncate(&call->offload.reply, 0);
	return call->plan_again(call);
}

static void plan_again(struct commit *commit)
{
	call_resume(CONTAINER_OF(commit, struct call, commit), start_plan_again);
}

void call_allow_replan(struct call *call, call_step *again)
{
	call->plan_again = again;
	call->commit.plan_again = plan_again;
}

static void committed(struct commit *commit, const struct error *error)
{
	struct call *call = CONTAINER_OF(commit, struct call, commit);

	if (error)
		call->error = *error;
	call_resume(call, error ? call_failed : call->next);
}

bool call_begin_draft(struct call *call)
{
	if (!stored_name_is_valid(call->options[OPTION_DRAFT]))
		return call_fail(call, STATUS_INVALID_DATA, "a draft's name has " STORED_NAME_RULE);
	/* By force, a secret could become plain text in it. */
	if (call_has(call, OPTION_FORCE))
		return call_fail(call, STATUS_INVALID_DATA,
				 "a change that needs force cannot be a draft");
	use_access(call, call->server->state.config.access);
	return true;
}

/* 0 unless FOR has a number. */
static uint64_t trial_seconds(const struct call *call)
{
	uint64_t seconds;

	return text_to_number(call->options[OPTION_FOR], &seconds) ? seconds : 0;
}

bool call_check_trial(struct call *call)
{
	if (call_has(call, OPTION_DRAFT))
		return call_fail(
			call, STATUS_INVALID_DATA,
			"a draft is put on trial when it is committed, not when it is stored");
	return (trial_seconds(call) > 0 && trial_seconds(call) <= TRIAL_MOST_SECONDS) ||
	       call_fail(call, STATUS_INVALID_DATA, "a trial lasts from 1 to %d seconds (365 days)",
			 TRIAL_MOST_SECONDS);
}

bool call_end_plan(struct call *call)
{
	if (call_has(call, OPTION_FOR))
		return trial_begin(call->commit.transaction, call->snapshot,
				   call->commit.written.on_trial, trial_seconds(call),
				   disk_posix.now(&disk_posix), &call->error);
	if (!call_has(call, OPTION_DRAFT))
		return true;
	key_release(&call->commit.written.on_trial); /* a draft writes nothing yet */

	CLEANUP(transaction_release) struct transaction *planned = call->commit.transaction;
	struct stored_edits *edits = &call_begin(call, ROUTE_API)->stored;
	struct span name = call->options[OPTION_DRAFT];

	if (!transaction_changes_anything(planned))
		return true;

	CLEANUP(stored_change_release)
	struct stored_change *draft =
		stored_change_take(planned, call->snapshot, STORED_DRAFT, &call->error);

	if (!draft)
		return false;
	/* A draft keeps only changes, so its copies count from now on. */
	call->commit.transaction->copies = planned->copies;
	planned->copies = (struct changes){ 0 };
	memcpy(draft->name, name.data, name.size);
	draft->time = disk_posix.now(&disk_posix);
	draft->seconds = call->limits->draft_seconds;
	stored_list_put(&edits->added, (struct stored_item){ .change = draft });
	return true;
}

bool call_commit(struct call *call, call_step *next)
{
	struct commit *commit = &call->commit;

	/* It was admitted with the rights of a proposer. */
	assert(!call_has(call, OPTION_DRAFT) ||
	       (commit->transaction->changes.count == 0 && !commit->transaction->schema));
	commit->is_dry_run = call_has(call, OPTION_DRYRUN);
	/* To take a value off trial is a change, even if the value stays. */
	if (commit->written.on_trial && !transaction_changes_anything(commit->transaction))
		trials_follow(commit->transaction, call_present(call), commit->written.on_trial,
			      &(struct policy){ .keyring = call->keyring });
	if (!transaction_changes_anything(commit->transaction) &&
	    (commit->is_dry_run ||
	     !(commit->written.share || transaction_has_note(commit->transaction))))
		return next(call);
	if (call_is_stopping(call))
		return call_refuse_stopping(call);
	commit->session = call->session;
	commit->requester = call_requester(call);
	commit->handle = call->handle;
	commit->is_forced = call->session->passes_guards || call_has(call, OPTION_UNGUARDED);
	commit->may_break_references =
		call->services->file ||
		(call_has(call, OPTION_FORCE) && call->command->id != COMMAND_change &&
		 call->command->id != COMMAND_edit);
	commit->done = committed;

	enum stage_answer answer = commit_submit(&call->server->commit_path, commit, &call->error);

	if (answer != STAGE_HOLDS)
		return answer == STAGE_PASSED && next(call);
	call->next = next;
	call->state = CALL_COMMITTING;
	return true;
}
