/*
 * Each call of the sync_host is a pair of functions here: worker_NAME runs on the history worker
 * and blocks, while loop_NAME does the work on the loop and then answers.
 *
 * The two threads take strict turns, so `struct host` and the store need no lock: the loop touches
 * them only between a request and its answer, or between rounds.
 *
 * A lock or a commit may have to wait for a client, a guard or etcd. The round is then suspended,
 * and the worker goes on with backups and upkeep. Otherwise another host's change, which makes a
 * backup under the share lock, and a hand edit that needs that lock would wait for each other.
 */
#include "daemon/server/file_sync/host.h"

#include "daemon/model/change/read_set.h"
#include "daemon/server/commit/guard_roster.h"
#include "daemon/server/folder_lock.h"
#include "daemon/server/net/listener.h"

/* The old saved tree may be large, so a worker frees it. */
void host_copy_status(struct host *host)
{
	struct state *state = &host->server->state;

	if (state->status.saved.tree &&
	    state->status.saved.tree != host->store->status.saved.tree) {
		state_discard_tree(state, state->status.saved.tree);
		state->status.saved.tree = NULL;
	}
	store_status_copy(&state->status, &host->store->status);
}

static void take_view(struct host *host)
{
	struct server *server = host->server;

	host->outdated = host->memory;
	host->memory = snapshot_copy(&server->state.now);
	for (size_t i = 0; i < host->returned_edits.count; i++)
		transaction_list_add(&host->calls.returned_edits, host->returned_edits.items[i]);
	transaction_list_deinit(&host->returned_edits);
	guard_list_release(&host->calls.guards);
	host->calls.guards = guard_list_ref(guards_list(&server->guards));
	host->guard_changes = server->guards.changes;
	host->store->limits = server->state.config.limits;
	host->unsaved = host->schedule->unsaved;
	host->schedule->unseen_ms = 0;
	host->journal_bytes = server->committer.journal_bytes;
}

static void loop_answer(struct host *host)
{
	take_view(host);
	worker_answer(&host->server->state.workers[WORKER_HISTORY]);
}

static struct host *worker_ask(struct sync_host *calls, void (*step)(struct job *request))
{
	struct host *host = CONTAINER_OF(calls, struct host, calls);

	host->request.done = step;
	worker_ask_loop(&host->server->state.workers[WORKER_HISTORY], &host->request);
	snapshot_deinit(&host->outdated); /* here, since it may be the last hold on a large tree */
	return host;
}

static struct host *loop_receive(struct job *request)
{
	struct host *host = CONTAINER_OF(request, struct host, request);

	host_copy_status(host);
	return host;
}

static void loop_refresh(struct job *request)
{
	loop_answer(loop_receive(request));
}

static void worker_refresh(struct sync_host *calls)
{
	worker_ask(calls, loop_refresh);
}

static void suspend_round(struct host *host)
{
	host->is_suspended = true;
	worker_suspend_job(&host->server->state.workers[WORKER_HISTORY]);
}

/* Upkeep has the store and the worker's view, so the answer is kept until that ends. */
static void continue_round(struct host *host)
{
	host->is_suspended = false;
	if (!host->is_in_upkeep)
		loop_answer(host);
}

void host_end_upkeep(struct host *host)
{
	host->is_in_upkeep = false;
	if (!host->is_suspended)
		loop_answer(host);
}

static void loop_locked(struct edit_lock *lock)
{
	continue_round(CONTAINER_OF(lock, struct host, lock));
}

static void loop_lock(struct job *request)
{
	struct host *host = loop_receive(request);

	if (edit_lock_take(&host->lock))
		loop_answer(host);
	else
		suspend_round(host);
}

static void worker_lock_keys(struct sync_host *calls, const struct changes *changes)
{
	edit_lock_list_keys(&CONTAINER_OF(calls, struct host, calls)->lock, changes);
	worker_ask(calls, loop_lock);
}

static const char *worker_obstacle(void *calls, const char *path)
{
	return edit_lock_obstacle(&CONTAINER_OF(calls, struct host, calls)->lock, path);
}

static bool worker_lock_tree(struct sync_host *calls, struct error *error)
{
	*error = worker_ask(calls, loop_lock)->lock.error;
	return error->status == STATUS_OK;
}

static void end_commit(struct host *host)
{
	written_shares_deinit(&host->commit.written);
	edit_lock_release(&host->lock);
	continue_round(host);
}

static void loop_committed(struct commit *commit, const struct error *error)
{
	struct host *host = CONTAINER_OF(commit, struct host, commit);

	if (error) {
		host->result = error->status == STATUS_DISK_ERROR ? COMMIT_FAILED : COMMIT_REFUSED;
		host->error = *error;
	}
	end_commit(host);
}

static void loop_merge_again(struct commit *commit)
{
	struct host *host = CONTAINER_OF(commit, struct host, commit);

	host->result = COMMIT_STALE;
	error_format(&host->error, STATUS_CONFLICT, "another host has changed the same keys");
	end_commit(host);
}

static void loop_commit(struct job *request)
{
	struct host *host = loop_receive(request);
	struct commit *commit = &host->commit;

	host->result = COMMIT_DONE;
	commit->handle = host->lock.handle;
	if (host->lock.key_count > 0)
		written_shares_add(
			&commit->written,
			shares_containing(host->server->state.now.shares, host->lock.first_path));
	if (!commit->transaction) {
		end_commit(host);
	} else if (commit_submit(&host->server->commit_path, commit, &host->error) != STAGE_HOLDS) {
		host->result = COMMIT_REFUSED;
		end_commit(host);
	} else if (commit->stage < STAGE_JOURNAL) {
		suspend_round(host);
	}
}

static struct key *find_reads(const struct transaction *transaction)
{
	if (!transaction || transaction->route != ROUTE_EDIT)
		return NULL;

	struct key *reads = key_new(span_of(""));

	read_set_add_edit(&reads, &transaction->edit.applied);
	read_set_add_changes(&reads, &transaction->changes);
	return reads;
}

static enum commit_result worker_commit(struct sync_host *calls, struct transaction *transaction,
					struct error *error)
{
	struct host *host = CONTAINER_OF(calls, struct host, calls);
	struct retries retries =
		host->result == COMMIT_STALE ? host->commit.retries : (struct retries){ 0 };

	host->commit = (struct commit){ .transaction = transaction,
					.cannot_wait = true,
					.retries = retries,
					.reads = retries.count > 0 ? find_reads(transaction) : NULL,
					.plan_again = loop_merge_again,
					.done = loop_committed };
	worker_ask(calls, loop_commit);
	key_release(&host->commit.reads);
	edit_lock_forget_keys(&host->lock);
	if (host->result != COMMIT_DONE)
		*error = host->error;
	return host->result;
}

void host_turn(struct host *host)
{
	if (host->awaits_committer && !host->server->committer.busy) {
		host->awaits_committer = false;
		loop_answer(host);
	}
}

static void loop_pause_commits(struct job *request)
{
	struct host *host = loop_receive(request);

	host->server->committer.paused = host->awaits_committer = true;
}

static struct journal *worker_pause_commits(struct sync_host *calls, struct error *error)
{
	struct host *host = worker_ask(calls, loop_pause_commits);

	return folder_lock_follow(host->folder_lock, error) ? host->server->committer.journal
							    : NULL;
}

static void loop_resume_commits(struct job *request)
{
	struct host *host = loop_receive(request);
	struct committer *committer = &host->server->committer;

	committer->trace = committer->journal->trace;
	committer->refusal.status = STATUS_OK;
	/* If state/ was touched again during this round, the next one has to check it. */
	committer->paused = host->schedule->state_touched;
	listener_follow_folder(host->listener);
	schedule_watch_again(host->schedule);
	loop_answer(host);
}

static void worker_resume_commits(struct sync_host *calls)
{
	folder_lock_write_pid(CONTAINER_OF(calls, struct host, calls)->folder_lock);
	worker_ask(calls, loop_resume_commits);
}

static void loop_declared(void *host)
{
	continue_round(host);
}

static void loop_take_config(struct job *request)
{
	struct host *host = loop_receive(request);

	server_take_config(host->server, &host->config);
	declarer_review(&host->server->sharing.declarer, loop_declared, host);
	suspend_round(host);
}

void host_give_config(struct host *host)
{
	worker_ask(&host->calls, loop_take_config);
}

void host_begin_round(struct host *host)
{
	take_view(host);
}

void host_end_round(struct host *host)
{
	snapshot_deinit(&host->memory);
}

void host_init(struct host *host)
{
	struct server *server = host->server;

	host->calls = (struct sync_host){ .memory = &host->memory,
					  .self = &server->state.self,
					  .refresh = worker_refresh,
					  .lock_keys = worker_lock_keys,
					  .obstacle = worker_obstacle,
					  .lock_tree = worker_lock_tree,
					  .commit = worker_commit,
					  .pause_commits = worker_pause_commits,
					  .resume_commits = worker_resume_commits,
					  .name_user = user_name };
	edit_lock_init(&host->lock, &server->handles, &server->guards, server->state.loop,
		       loop_locked);
}
