/* The first step of a round: are state/ and the data folder still the ones that we write? */
#include "daemon/server/file_sync/internal.h"

static void go_on(struct server *server)
{
	(server->keeper.round.errands & ERRAND_RELOAD ? keeper_reload : keeper_look)(server);
}

static void rewrite(struct server *server)
{
	struct keeper *keeper = &server->keeper;
	struct store *store = &server->store;

	if (!listener_relock_folder(server, &keeper->folder_error))
		return;
	keeper->folder_error.status = STATUS_OK;
	store_rewrite_state(store, &keeper->snapshot, &server->committer.journal);
}

static void rewritten(struct server *server)
{
	struct committer *committer = &server->committer;

	if (server->keeper.folder_error.status != STATUS_OK) {
		committer->refusal = server->keeper.folder_error;
		committer_refuse_waiting(server, &server->keeper.folder_error);
		keeper_abandon_round(server);
		return;
	}
	committer->trace = committer->journal.trace;
	committer->paused = false;
	committer->refusal.status = STATUS_OK;
	listener_follow_folder(server);
	schedule_watch_again(server);
	go_on(server);
}

void keeper_rewrite_state(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	server->committer.paused = true;
	keeper->awaits_committer = server->committer.busy;
	if (!keeper->awaits_committer)
		keeper_work(server, rewrite, rewritten);
}

static void check(struct server *server)
{
	struct keeper *keeper = &server->keeper;
	struct store *store = &server->store;

	keeper->displaced = store_state_is_displaced(store, &keeper->snapshot, keeper->journal);
	keeper->adoption_error.status = STATUS_OK;
	if (keeper->round.adoption.tree &&
	    store_finish_adoption(store, &keeper->snapshot, &keeper->round.adoption,
				  &keeper->adoption_error))
		keeper->adoption_error.status = STATUS_OK;
}

static void checked(struct server *server)
{
	(server->keeper.displaced || server->committer.paused ? keeper_rewrite_state
							      : go_on)(server);
}

void keeper_check_state(struct server *server)
{
	keeper_work(server, check, checked);
}
