/* The first step of a round: are state/ and the data folder still the ones that we write? */
#include "daemon/server/file_sync/internal.h"

static void go_on(struct server *server)
{
	(server->file_sync.round.reasons & SYNC_RELOAD ? file_sync_reload : file_sync_look)(server);
}

static void rewrite(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;
	struct store *store = &server->store;

	if (!listener_relock_folder(server, &file_sync->folder_error))
		return;
	file_sync->folder_error.status = STATUS_OK;
	store_rewrite_state(store, &file_sync->snapshot, &server->committer.journal);
}

static void rewritten(struct server *server)
{
	struct committer *committer = &server->committer;

	if (server->file_sync.folder_error.status != STATUS_OK) {
		committer->refusal = server->file_sync.folder_error;
		committer_refuse_waiting(server, &server->file_sync.folder_error);
		file_sync_abandon_round(server);
		return;
	}
	committer->trace = committer->journal.trace;
	committer->paused = false;
	committer->refusal.status = STATUS_OK;
	listener_follow_folder(server);
	schedule_watch_again(server);
	go_on(server);
}

void file_sync_rewrite_state(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	server->committer.paused = true;
	file_sync->awaits_committer = server->committer.busy;
	if (!file_sync->awaits_committer)
		file_sync_work(server, rewrite, rewritten);
}

static void check(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;
	struct store *store = &server->store;

	file_sync->displaced =
		store_state_is_displaced(store, &file_sync->snapshot, file_sync->journal);
	file_sync->adoption_error.status = STATUS_OK;
	if (file_sync->round.adoption.tree &&
	    store_finish_adoption(store, &file_sync->snapshot, &file_sync->round.adoption,
				  &file_sync->adoption_error))
		file_sync->adoption_error.status = STATUS_OK;
}

static void checked(struct server *server)
{
	(server->file_sync.displaced || server->committer.paused ? file_sync_rewrite_state
								 : go_on)(server);
}

void file_sync_check_state(struct server *server)
{
	file_sync_work(server, check, checked);
}
