#include "daemon/server/file_sync/internal.h"
#include "daemon/server/handle.h"

#include <malloc.h>

/* After a job on a file of this size, there is memory worth giving back. */
static const uint64_t large_file = 256 * KIB;

static void run_job(struct job *job)
{
	struct server *server = CONTAINER_OF(job, struct server, keeper.job);
	struct keeper *keeper = &server->keeper;

	server->store.limits = keeper->limits;
	keeper->work(server);
	snapshot_deinit(&keeper->snapshot);
	store_status_copy(&keeper->status, &server->store.status);
}

static void job_done(struct job *job)
{
	struct server *server = CONTAINER_OF(job, struct server, keeper.job);
	struct keeper *keeper = &server->keeper;
	struct store_status earlier = server->status;

	server->status = keeper->status;
	keeper->status = earlier;
	keeper->then(server);
}

void keeper_work(struct server *server, keeper_step *work, keeper_step *then)
{
	struct keeper *keeper = &server->keeper;

	keeper->job = (struct job){ .run = run_job, .done = job_done };
	keeper->work = work;
	keeper->then = then;
	keeper->snapshot = snapshot_copy(&server->now);
	keeper->limits = server->config.limits;
	keeper->journal = server->committer.trace;
	worker_submit(&server->history, &keeper->job);
}

void keeper_unlock(struct keeper *keeper)
{
	handle_close(keeper->lock);
	keeper->lock = NULL;
}

void keeper_lock(struct server *server, keeper_step *granted, uv_timer_cb timed_out,
		 uint64_t wait_ms)
{
	struct keeper *keeper = &server->keeper;

	keeper->lock->lock.write = true;
	keeper->granted = granted;
	if (locks_acquire(&server->locks, &keeper->lock->lock) == LOCK_GRANTED) {
		granted(server);
		return;
	}
	server->locks_changed = true;
	uv_timer_start(&keeper->lock_timer, timed_out, wait_ms, 0);
}

void keeper_lock_granted(struct server *server)
{
	uv_timer_stop(&server->keeper.lock_timer);
	server->keeper.granted(server);
}

static bool answer_save(struct call *call)
{
	call->error = call->server->keeper.save_error;
	return call->error.status == STATUS_OK && call_ok(call);
}

static bool answer_reload(struct call *call)
{
	const struct keeper *keeper = &call->server->keeper;
	const struct store_status *status = &call->server->status;

	call->error = keeper->reload_error.status ? keeper->reload_error : status->unreadable;
	if (call->error.status != STATUS_OK)
		return false;
	if (status->failed_edits > keeper->failed_edits)
		return problems_to_error(&status->edit.problems, status->edit.file, &call->error);
	if (status->undealt)
		return call_fail(call, STATUS_DISK_ERROR,
				 METABASE_NAME " could not be dealt with: %s",
				 status->trouble.status ? status->trouble.text
							: call->server->committer.refusal.text);
	return call_ok(call);
}

static void end_round(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	for (struct link *link; (link = list_take(&keeper->round.callers));) {
		struct call *call = CONTAINER_OF(link, struct call, link);

		call_resume(call, call->next);
		connection_unref(call->connection);
	}
	if (keeper->round.adoption.tree)
		server_discard_tree(server, keeper->round.adoption.tree);
	keeper->round.adoption.tree = NULL;
	keeper->busy = false;
	keeper->finished = keeper->round.errands & ERRAND_LAST;
	if (keeper->round.errands & ERRAND_RELOAD)
		server_announce_ready(server);
	schedule_review(server);
}

void keeper_abandon_round(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	keeper->save_error = keeper->reload_error = keeper->folder_error;
	end_round(server);
}

static void save(struct server *server)
{
	struct keeper *keeper = &server->keeper;
	struct store *store = &server->store;
	unsigned errands = keeper->round.errands;
	uint64_t attempts = store->status.saves + store->status.failed_saves;
	struct error error;

	keeper->save_error.status = STATUS_OK;
	if (((errands & ERRAND_SAVE) || keeper->retry) &&
	    !store_save(store, &keeper->snapshot,
			errands & ERRAND_ACKNOWLEDGE ? SAVE_REQUESTED
			: errands & ERRAND_SAVE	     ? SAVE_DUE
						     : SAVE_RETRY,
			&error))
		keeper->save_error = error;
	if ((errands & ERRAND_ACKNOWLEDGE) && keeper->save_error.status == STATUS_OK) {
		store->status.damage_found = false;
		/* Whoever asked cannot have seen what this very round has found. */
		if (store->status.notices_raised == keeper->notices_raised)
			store_dismiss_notices(store, &keeper->snapshot);
	}

	bool attempted = store->status.saves + store->status.failed_saves > attempts;

	/* A save that gets anywhere takes a checkpoint too. */
	if (attempted && keeper->save_error.status != STATUS_DISK_ERROR)
		keeper->checkpoint = store->status.trouble.status == STATUS_OK;
	else if (keeper->checkpoint)
		keeper->checkpoint = store_checkpoint(store, &keeper->snapshot, &error);
	if (errands & ERRAND_LAST)
		store_stop(store, &keeper->snapshot);
	else if (attempted || keeper->checkpoint)
		malloc_trim(0);
}

static void saved(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	if (keeper->checkpoint)
		server->committer.journal_bytes -= keeper->checkpointed_bytes;
	if (server->status.ledger.saved_number >= keeper->saving_number)
		keeper->unsaved -= keeper->saving;
	end_round(server);
}

void keeper_save(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	keeper->retry = schedule_wants_retry(server);
	keeper->checkpoint = server->committer.journal_bytes > server->config.limits.journal_bytes;
	keeper->checkpointed_bytes = server->committer.journal_bytes;
	keeper->saving = keeper->unsaved;
	keeper->saving_number = server->now.file_number;
	if ((keeper->round.errands & ERRAND_SAVE) || keeper->retry || keeper->checkpoint)
		keeper_work(server, save, saved);
	else
		end_round(server);
}

void keeper_drop_edit(struct server *server)
{
	struct edit *edit = &server->keeper.edit;
	bool large = edit->hash && server->store.seen.size > large_file;

	edit_deinit(edit);
	if (large)
		malloc_trim(0);
}

void keeper_request(struct server *server, unsigned errands, struct call *caller)
{
	struct round *wanted = &server->keeper.wanted;

	wanted->errands |= errands;
	if (!caller)
		return;
	caller->next = errands & ERRAND_RELOAD ? answer_reload : answer_save;
	caller->state = CALL_AWAY;
	caller->connection->references++;
	list_append(&wanted->callers, &caller->link);
}

void keeper_note_adoption(struct call *caller, struct adoption adoption, call_step *next)
{
	struct round *wanted = &caller->server->keeper.wanted;

	key_unref(wanted->adoption.tree);
	wanted->adoption = adoption;
	keeper_request(caller->server, ERRAND_ADOPTED, caller);
	caller->next = next;
}

bool keeper_commit_is_stuck(const struct server *server)
{
	return server->committer.paused && !server->committer.busy &&
	       list_linked(&server->keeper.commit.link);
}

void keeper_turn(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	if (keeper->awaits_committer)
		keeper_rewrite_state(server);
	if (keeper->busy || keeper->finished || !keeper->wanted.errands)
		return;
	/* The last save has to hold every commit, and one may be waiting for a round. */
	unsigned later = committer_is_idle(&server->committer) ? 0 : ERRAND_LAST;

	if (keeper->wanted.errands == later)
		return;
	keeper->busy = true;
	keeper->round.errands = keeper->wanted.errands & ~later;
	keeper->wanted.errands &= later;
	if (keeper->round.errands & ERRAND_LAST)
		keeper->round.errands |= ERRAND_SAVE;
	list_splice(&keeper->round.callers, &keeper->wanted.callers);
	keeper->failed_edits = server->status.failed_edits;
	keeper->notices_raised = server->status.notices_raised;
	keeper->round.adoption = keeper->wanted.adoption;
	keeper->wanted.adoption.tree = NULL;
	keeper_check_state(server);
}

void keeper_start(struct server *server)
{
	struct keeper *keeper = &server->keeper;
	const struct ledger *ledger = &server->status.ledger;

	list_init(&keeper->wanted.callers);
	list_init(&keeper->round.callers);
	keeper->commit.is_keepers = true;
	if (server->now.file_number > ledger->saved_number)
		keeper->unsaved = server->now.file_number - ledger->saved_number;
	if (keeper->unsaved > UINT32_MAX) /* numbers were skipped, so they are no count */
		keeper->unsaved = 1;
	schedule_start(server);
	/* The file may have changed between its reading and the start of the watch. */
	keeper_request(server, ERRAND_POLL, NULL);
}

void keeper_deinit(struct keeper *keeper)
{
	schedule_deinit(keeper);
	key_unref(keeper->wanted.adoption.tree);
	store_status_deinit(&keeper->status);
}
