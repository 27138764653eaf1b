#include "daemon/server/file_sync/internal.h"
#include "daemon/server/handle.h"

#include <malloc.h>

/* After a job on a file of this size, there is memory worth giving back. */
static const uint64_t large_file = 256 * KIB;

static void run_job(struct job *job)
{
	struct server *server = CONTAINER_OF(job, struct server, file_sync.job);
	struct file_sync *file_sync = &server->file_sync;

	server->store.limits = file_sync->limits;
	file_sync->work(server);
	snapshot_deinit(&file_sync->snapshot);
	store_status_copy(&file_sync->status, &server->store.status);
}

static void job_done(struct job *job)
{
	struct server *server = CONTAINER_OF(job, struct server, file_sync.job);
	struct file_sync *file_sync = &server->file_sync;
	struct store_status earlier = server->status;

	server->status = file_sync->status;
	file_sync->status = earlier;
	file_sync->then(server);
}

void file_sync_work(struct server *server, file_sync_step *work, file_sync_step *then)
{
	struct file_sync *file_sync = &server->file_sync;

	file_sync->job = (struct job){ .run = run_job, .done = job_done };
	file_sync->work = work;
	file_sync->then = then;
	file_sync->snapshot = snapshot_copy(&server->now);
	file_sync->limits = server->config.limits;
	file_sync->journal = server->committer.trace;
	worker_submit(&server->history, &file_sync->job);
}

void file_sync_unlock(struct file_sync *file_sync)
{
	handle_close(file_sync->lock);
	file_sync->lock = NULL;
}

void file_sync_lock(struct server *server, file_sync_step *granted, uv_timer_cb timed_out,
		    uint64_t wait_ms)
{
	struct file_sync *file_sync = &server->file_sync;

	file_sync->lock->lock.write = true;
	file_sync->granted = granted;
	if (locks_acquire(&server->locks, &file_sync->lock->lock) == LOCK_GRANTED) {
		granted(server);
		return;
	}
	server->locks_changed = true;
	uv_timer_start(&file_sync->lock_timer, timed_out, wait_ms, 0);
}

void file_sync_lock_granted(struct server *server)
{
	uv_timer_stop(&server->file_sync.lock_timer);
	server->file_sync.granted(server);
}

static bool answer_save(struct call *call)
{
	call->error = call->server->file_sync.save_error;
	return call->error.status == STATUS_OK && call_ok(call);
}

static bool answer_reload(struct call *call)
{
	const struct file_sync *file_sync = &call->server->file_sync;
	const struct store_status *status = &call->server->status;

	call->error = file_sync->reload_error.status ? file_sync->reload_error : status->unreadable;
	if (call->error.status != STATUS_OK)
		return false;
	if (status->failed_edits > file_sync->failed_edits)
		return problems_to_error(&status->edit.problems, status->edit.file, &call->error);
	if (status->edit_pending)
		return call_fail(call, STATUS_DISK_ERROR,
				 METABASE_NAME " could not be dealt with: %s",
				 status->write_error.status ? status->write_error.text
							    : call->server->committer.refusal.text);
	return call_ok(call);
}

static void end_round(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	for (struct link *link; (link = list_take(&file_sync->round.callers));) {
		struct call *call = CONTAINER_OF(link, struct call, link);

		call_resume(call, call->next);
		connection_unref(call->connection);
	}
	if (file_sync->round.adoption.tree)
		server_discard_tree(server, file_sync->round.adoption.tree);
	file_sync->round.adoption.tree = NULL;
	file_sync->busy = false;
	file_sync->finished = file_sync->round.reasons & SYNC_LAST;
	if (file_sync->round.reasons & SYNC_RELOAD)
		server_announce_ready(server);
	schedule_review(server);
}

void file_sync_abandon_round(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	file_sync->save_error = file_sync->reload_error = file_sync->folder_error;
	end_round(server);
}

static void save(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;
	struct store *store = &server->store;
	unsigned reasons = file_sync->round.reasons;
	uint64_t attempts = store->status.saves + store->status.failed_saves;
	struct error error;

	file_sync->save_error.status = STATUS_OK;
	if (((reasons & SYNC_SAVE) || file_sync->retry) &&
	    !store_save(store, &file_sync->snapshot,
			reasons & SYNC_ACKNOWLEDGE ? SAVE_REQUESTED
			: reasons & SYNC_SAVE	   ? SAVE_DUE
						   : SAVE_RETRY,
			&error))
		file_sync->save_error = error;
	if ((reasons & SYNC_ACKNOWLEDGE) && file_sync->save_error.status == STATUS_OK) {
		store->status.damage_found = false;
		/* Whoever asked cannot have seen what this very round has found. */
		if (store->status.notices_raised == file_sync->notices_raised)
			store_dismiss_notices(store, &file_sync->snapshot);
	}

	bool attempted = store->status.saves + store->status.failed_saves > attempts;

	/* A save that gets anywhere takes a checkpoint too. */
	if (attempted && file_sync->save_error.status != STATUS_DISK_ERROR)
		file_sync->checkpoint = store->status.write_error.status == STATUS_OK;
	else if (file_sync->checkpoint)
		file_sync->checkpoint = store_checkpoint(store, &file_sync->snapshot, &error);
	if (reasons & SYNC_LAST)
		store_stop(store, &file_sync->snapshot);
	else if (attempted || file_sync->checkpoint)
		malloc_trim(0);
}

static void saved(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	if (file_sync->checkpoint)
		server->committer.journal_bytes -= file_sync->checkpointed_bytes;
	if (server->status.files.saved_number >= file_sync->saving_number)
		file_sync->unsaved -= file_sync->saving;
	end_round(server);
}

void file_sync_save(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	file_sync->retry = schedule_wants_retry(server);
	file_sync->checkpoint =
		server->committer.journal_bytes > server->config.limits.journal_bytes;
	file_sync->checkpointed_bytes = server->committer.journal_bytes;
	file_sync->saving = file_sync->unsaved;
	file_sync->saving_number = server->now.file_number;
	if ((file_sync->round.reasons & SYNC_SAVE) || file_sync->retry || file_sync->checkpoint)
		file_sync_work(server, save, saved);
	else
		end_round(server);
}

void file_sync_drop_edit(struct server *server)
{
	struct edit *edit = &server->file_sync.edit;
	bool large = edit->hash && server->store.seen.size > large_file;

	edit_deinit(edit);
	if (large)
		malloc_trim(0);
}

void file_sync_request(struct server *server, unsigned reasons, struct call *caller)
{
	struct round *wanted = &server->file_sync.wanted;

	wanted->reasons |= reasons;
	if (!caller)
		return;
	caller->next = reasons & SYNC_RELOAD ? answer_reload : answer_save;
	caller->state = CALL_OFFLOADED;
	caller->connection->references++;
	list_append(&wanted->callers, &caller->link);
}

void file_sync_note_adoption(struct call *caller, struct adoption adoption, call_step *next)
{
	struct round *wanted = &caller->server->file_sync.wanted;

	key_unref(wanted->adoption.tree);
	wanted->adoption = adoption;
	file_sync_request(caller->server, SYNC_ADOPTED, caller);
	caller->next = next;
}

bool file_sync_commit_is_stuck(const struct server *server)
{
	return server->committer.paused && !server->committer.busy &&
	       list_linked(&server->file_sync.commit.link);
}

void file_sync_turn(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	if (file_sync->awaits_committer)
		file_sync_rewrite_state(server);
	if (file_sync->busy || file_sync->finished || !file_sync->wanted.reasons)
		return;
	/* The last save has to hold every commit, and one may be waiting for a round. */
	unsigned later = committer_is_idle(&server->committer) ? 0 : SYNC_LAST;

	if (file_sync->wanted.reasons == later)
		return;
	file_sync->busy = true;
	file_sync->round.reasons = file_sync->wanted.reasons & ~later;
	file_sync->wanted.reasons &= later;
	if (file_sync->round.reasons & SYNC_LAST)
		file_sync->round.reasons |= SYNC_SAVE;
	list_splice(&file_sync->round.callers, &file_sync->wanted.callers);
	file_sync->failed_edits = server->status.failed_edits;
	file_sync->notices_raised = server->status.notices_raised;
	file_sync->round.adoption = file_sync->wanted.adoption;
	file_sync->wanted.adoption.tree = NULL;
	file_sync_check_state(server);
}

void file_sync_start(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;
	const struct file_state *files = &server->status.files;

	list_init(&file_sync->wanted.callers);
	list_init(&file_sync->round.callers);
	file_sync->commit.is_keepers = true;
	if (server->now.file_number > files->saved_number)
		file_sync->unsaved = server->now.file_number - files->saved_number;
	if (file_sync->unsaved > UINT32_MAX) /* numbers were skipped, so they are no count */
		file_sync->unsaved = 1;
	schedule_start(server);
	/* The file may have changed between its reading and the start of the watch. */
	file_sync_request(server, SYNC_POLL, NULL);
}

void file_sync_deinit(struct file_sync *file_sync)
{
	schedule_deinit(file_sync);
	key_unref(file_sync->wanted.adoption.tree);
	store_status_deinit(&file_sync->status);
}
