/*
 * The file is written by a job of its own on the history worker, and not by a round: a round may be
 * suspended, waiting for the very guard that waits for this write. Guards that come or go during
 * one write share the next.
 */
#include "daemon/server/file_sync/guard_sync.h"

#include "daemon/server/commit/guard_roster.h"
#include "daemon/store/history/write_order.h"

static void worker_write(struct job *job)
{
	struct guard_sync *sync = CONTAINER_OF(job, struct guard_sync, job);

	if (store_write_guards(sync->store, sync->list, &sync->error))
		sync->error.status = STATUS_OK;
	guard_list_release(&sync->list);
}

static void end_write(struct job *job)
{
	struct guard_sync *sync = CONTAINER_OF(job, struct guard_sync, job);

	if (sync->error.status == STATUS_OK)
		sync->server->guards.stored_version = sync->version;
	for (struct link *link; (link = list_take(&sync->callers));) {
		struct call *call = CONTAINER_OF(link, struct call, wait.link);

		call->error = sync->error;
		call_resume(call, call->next);
	}
	sync->busy = false;
}

void guard_sync_turn(struct guard_sync *sync)
{
	struct guards *guards = &sync->server->guards;

	if (sync->busy || (sync->version == guards->version && list_empty(&sync->waiting)))
		return;
	sync->busy = true;
	sync->version = guards->version;
	sync->list = guard_list_ref(guards_list(guards));
	list_splice(&sync->callers, &sync->waiting);
	worker_submit(&sync->server->state.workers[WORKER_HISTORY], &sync->job);
}

bool guard_sync_await(struct guard_sync *sync, struct call *call, call_step *next)
{
	call->next = next;
	call->state = CALL_OFFLOADED;
	list_append(&sync->waiting, &call->wait.link);
	return true;
}

void guard_sync_init(struct guard_sync *sync, struct server *server, struct store *store)
{
	*sync = (struct guard_sync){ server, store,
				     .job = { .run = worker_write, .done = end_write } };
	list_init(&sync->waiting);
	list_init(&sync->callers);
}
