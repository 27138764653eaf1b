/*
 * Starts rounds, one at a time, and answers the calls that waited for each. Whatever is asked for
 * during a round waits for the next, so a caller's round always begins after its request.
 *
 * While a round is suspended (host.c), upkeep is done without it. Commits would otherwise stay
 * paused, and the journal grow, for as long as a guard or etcd takes.
 *
 * Only the worker_ functions run on the history worker. What they need of the loop is in host.c.
 */
#include "daemon/server/file_sync/file_sync.h"

#include "daemon/base/memory.h"
#include "daemon/base/service.h"
#include "daemon/server/file_sync/guard_sync.h"
#include "daemon/server/file_sync/host.h"

#include <malloc.h>

/* After a round on a file of this size, there is memory worth giving back. */
static const uint64_t large_file = 256 * KIB;

static const unsigned upkeep_reasons = SYNC_POLL | SYNC_QUIET;

struct file_sync {
	struct server *server;
	const struct options *options;
	struct commit_observer observer;
	struct schedule schedule;
	struct host host;
	struct guard_sync guards;

	/* For the next round. */
	struct link waiting;
	struct adoption adoption;
	struct key *rolled_back;

	/* The round under way. The worker owns these until it is done. */
	struct job job;
	struct round round;
	struct round_result result;
	struct error config_failure;
	struct filename target;	    /* where the links of MetaBase.xml lead */
	uint64_t saved_file_number; /* of the last snapshot that it had */

	/* Likewise for upkeep, while that round is suspended. */
	struct {
		struct job job;
		struct round round;
		struct round_result result;
	} upkeep;
	unsigned put_off; /* reasons that upkeep has seen to, and the next round must too */

	struct link callers;
	bool busy, stopped;
	uint64_t failed_edits; /* before this round */
	struct error config_error;
};

static void worker_run_round(struct job *job)
{
	struct file_sync *sync = CONTAINER_OF(job, struct file_sync, job);
	struct host *host = &sync->host;
	struct store *store = host->store;
	uint64_t known_hash = store->status.files.metabase.hash;

	sync->config_failure.status = STATUS_OK;
	if ((sync->round.reasons & SYNC_RELOAD) &&
	    config_load(&host->config, sync->options, &sync->config_failure)) {
		sync->config_failure.status = STATUS_OK;
		host_give_config(host);
	}
	round_run(store, &host->calls, &sync->round, &sync->result);
	sync->saved_file_number = host->memory.file_number;
	host_end_round(host);
	key_release(&sync->round.adoption.tree);
	key_release(&sync->round.rolled_back);
	sync->target =
		file_target(store->folder.disk, folder_file(&store->folder, METABASE_NAME).text);
	if (sync->result.save_attempted || sync->result.checkpointed ||
	    (store->status.files.metabase.hash != known_hash && store->seen.size > large_file))
		malloc_trim(0);
}

static void note_config(struct file_sync *sync)
{
	sync->config_error = sync->config_failure;
	if (sync->config_error.status != STATUS_OK) {
		log_event(EVENT_CONFIG_REJECTED, "%s; the settings stay as they were",
			  sync->config_error.text);
		sync->config_error.status = STATUS_INVALID_DATA;
	}
	if (!sync->server->state.stopping)
		file_sync_announce_ready(sync);
}

static void note_upkeep(struct file_sync *sync, const struct round_result *result)
{
	struct committer *committer = &sync->server->committer;

	host_copy_status(&sync->host);
	if (result->folder_error.status != STATUS_OK) {
		/* Every round meets it again, so only the first reports it. */
		if (committer->refusal.status == STATUS_OK ||
		    strcmp(committer->refusal.text, result->folder_error.text) != 0)
			log_event(
				EVENT_DISK_FAILED,
				"%s; writes are refused until the data folder can be written again",
				result->folder_error.text);
		committer->refusal = result->folder_error;
		committer_refuse_waiting(committer, &result->folder_error);
	}
	/* Commits went on during the round, so only the part that it saw is taken off. */
	if (result->checkpointed)
		committer->journal_bytes -= sync->host.journal_bytes;
}

static void end_round(struct job *job)
{
	struct file_sync *sync = CONTAINER_OF(job, struct file_sync, job);
	const struct round_result *result = &sync->result;

	note_upkeep(sync, result);
	sync->schedule.wanted |= sync->put_off;
	sync->put_off = 0;
	if (sync->server->state.status.files.saved_number >= sync->saved_file_number) {
		sync->schedule.unsaved -= sync->host.unsaved;
		sync->schedule.unsaved_ms = sync->schedule.unseen_ms;
	}
	if (result->detected == DETECTED_UNFINISHED)
		schedule_quiet_round(&sync->schedule);
	if (sync->round.reasons & SYNC_RELOAD)
		note_config(sync);
	for (struct link *link; (link = list_take(&sync->callers));) {
		struct call *call = CONTAINER_OF(link, struct call, wait.link);

		call_resume(call, call->next);
	}
	sync->busy = false;
	sync->stopped = sync->round.reasons & SYNC_STOP;
	schedule_review(&sync->schedule, &sync->round, sync->target.text);
}

static struct round plan_upkeep(struct file_sync *sync)
{
	const struct committer *committer = &sync->server->committer;

	sync->schedule.state_touched = false;
	return (struct round){
		.checkpoint = schedule_wants_checkpoint(&sync->schedule),
		.journal = committer->trace,
		.commits_paused = committer->paused,
	};
}

static void begin_round(struct file_sync *sync, unsigned reasons)
{
	const struct server *server = sync->server;

	sync->round = plan_upkeep(sync);
	sync->round.reasons = reasons & SYNC_STOP ? reasons | SYNC_SAVE : reasons;
	sync->round.retry_save = schedule_wants_retry(&sync->schedule);
	sync->round.adoption = sync->adoption;
	sync->round.rolled_back = sync->rolled_back;
	sync->adoption.tree = sync->rolled_back = NULL;
	sync->failed_edits = server->state.status.failed_edits;
	sync->busy = true;
	list_splice(&sync->callers, &sync->waiting);
	if (reasons & SYNC_RELOAD)
		service_reloading();
	host_begin_round(&sync->host);
	worker_submit(&sync->server->state.workers[WORKER_HISTORY], &sync->job);
}

static void worker_run_upkeep(struct job *job)
{
	struct file_sync *sync = CONTAINER_OF(job, struct file_sync, upkeep.job);

	round_run_upkeep(sync->host.store, &sync->host.calls, &sync->upkeep.round,
			 &sync->upkeep.result);
}

static void end_upkeep(struct job *job)
{
	struct file_sync *sync = CONTAINER_OF(job, struct file_sync, upkeep.job);

	note_upkeep(sync, &sync->upkeep.result);
	host_end_upkeep(&sync->host);
}

static void begin_upkeep(struct file_sync *sync)
{
	sync->put_off |= sync->schedule.wanted & upkeep_reasons;
	sync->schedule.wanted &= ~upkeep_reasons;
	sync->upkeep.round = plan_upkeep(sync);
	sync->upkeep.job = (struct job){ .run = worker_run_upkeep, .done = end_upkeep };
	sync->host.is_in_upkeep = true;
	worker_submit(&sync->server->state.workers[WORKER_HISTORY], &sync->upkeep.job);
}

void file_sync_turn(struct file_sync *sync)
{
	const struct server *server = sync->server;

	guard_sync_turn(&sync->guards);
	if (server->state.status.awaited_guard.status != STATUS_OK && !sync->busy &&
	    sync->host.guard_changes != server->guards.changes)
		sync->schedule.wanted |= SYNC_POLL;

	/* The last save has to hold every commit, and one may be waiting for a round. */
	unsigned later = committer_is_idle(&sync->server->committer) &&
					 result_stage_is_idle(&sync->server->results)
				 ? 0
				 : SYNC_STOP;
	unsigned reasons = sync->schedule.wanted & ~later;

	host_turn(&sync->host);
	if (sync->host.is_suspended && !sync->host.is_in_upkeep && (reasons & upkeep_reasons))
		begin_upkeep(sync);
	if (sync->busy || sync->stopped || !reasons)
		return;
	sync->schedule.wanted &= later;
	begin_round(sync, reasons);
}

static bool wait_for_round(struct call *call, unsigned reasons, call_step *next)
{
	call->services->file_sync->schedule.wanted |= reasons;
	call->next = next;
	call->state = CALL_OFFLOADED;
	list_append(&call->services->file_sync->waiting, &call->wait.link);
	return true;
}

/* Sets the call's error to the first of these that is one. */
static bool none_failed(struct call *call, const struct error *const *errors, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (errors[i]->status != STATUS_OK) {
			call->error = *errors[i];
			return false;
		}
	}
	return true;
}

/* False, with the call's error set, if the round could not run or this step of it failed. */
static bool step_succeeded(struct call *call, const struct error *step)
{
	const struct error *errors[] = { &call->services->file_sync->result.folder_error, step };

	return none_failed(call, errors, COUNT_OF(errors));
}

static bool answer_save(struct call *call)
{
	return step_succeeded(call, &call->services->file_sync->result.save_error) && call_ok(call);
}

bool file_sync_save(struct call *call)
{
	return wait_for_round(call, SYNC_SAVE | SYNC_ACKNOWLEDGE, answer_save);
}

static bool after_new_key(struct call *call)
{
	return step_succeeded(call, &call->services->file_sync->result.key_error) &&
	       (call_is_stopping(call) ? call_refuse_stopping(call) : call->wait.after_round(call));
}

bool file_sync_add_key(struct call *call, call_step *next)
{
	call->wait.after_round = next;
	return call_is_stopping(call) ? call_refuse_stopping(call)
				      : wait_for_round(call, SYNC_NEW_KEY, after_new_key);
}

static bool after_reseal(struct call *call)
{
	return step_succeeded(call, &call->services->file_sync->result.save_error)
		       ? call->wait.after_round(call)
		       : error_prefix(&call->error, "the new key is in use, and " METABASE_NAME
						    " gets it with the next save: ");
}

bool file_sync_reseal(struct call *call, call_step *next)
{
	call->wait.after_round = next;
	return wait_for_round(call, SYNC_SAVE, after_reseal);
}

bool file_sync_store_guards(struct call *call, call_step *next)
{
	return guard_sync_await(&call->services->file_sync->guards, call, next);
}

static bool answer_reload(struct call *call)
{
	const struct file_sync *sync = call->services->file_sync;
	const struct store_status *status = call->services->status;
	const struct error *errors[] = { &sync->result.folder_error, &sync->config_error,
					 &sync->result.schema_error, &status->unreadable,
					 &status->awaited_guard };

	if (!none_failed(call, errors, COUNT_OF(errors)))
		return false;
	if (status->failed_edits > sync->failed_edits && status->edit.problems.errors == 0)
		return call_fail(call, STATUS_INVALID_DATA,
				 "a hand edit was not applied in full; `mbctl status` says which");
	if (status->failed_edits > sync->failed_edits)
		return problems_to_error(&status->edit.problems, status->edit.file, &call->error);
	if (status->handling != HANDLING_DONE)
		return call_fail(call, STATUS_DISK_ERROR, METABASE_NAME " could not be applied: %s",
				 status->write_error.status ? status->write_error.text
							    : sync->server->committer.refusal.text);
	return call_ok(call);
}

bool file_sync_reload(struct call *call)
{
	return wait_for_round(call, SYNC_RELOAD, answer_reload);
}

static bool answer_adoption(struct call *call)
{
	return step_succeeded(call, &call->services->file_sync->result.adoption_error)
		       ? call->wait.after_round(call)
		       : error_prefix(&call->error, "memory has taken the file, but ");
}

/*
 * Asks for a round if the store has to learn of this transaction, and gives the reason or 0. It
 * hangs on the commit and not on the call, because a call ends early when its client goes away.
 */
static unsigned note_transaction(struct file_sync *sync, const struct transaction *transaction)
{
	const struct state *state = &sync->server->state;
	unsigned reason = 0;

	if (transaction->route == ROUTE_ADOPT) {
		key_unref(sync->adoption.tree);
		sync->adoption = (struct adoption){ transaction->edit.file_hash,
						    key_ref(state->now.tree), state->now.number };
		reason = SYNC_ADOPTED;
	} else if (transaction->route == ROUTE_ROLLBACK &&
		   file_state_awaits_rollback(&state->status.files)) {
		key_unref(sync->rolled_back);
		sync->rolled_back = key_ref(state->now.tree);
		reason = SYNC_ROLLED_BACK;
	} else if (transaction->route == ROUTE_SHARE &&
		   file_state_has_sent(&state->status.files, transaction->edit.mark)) {
		transaction_list_add(&sync->host.returned_edits, transaction);
		reason = SYNC_FILE_EVENT;
	}
	sync->schedule.wanted |= reason;
	return reason;
}

bool file_sync_record(struct call *call, call_step *next)
{
	const struct transaction *transaction = call->commit.transaction;
	struct file_sync *sync = call->services->file_sync;

	if (!sync || call_has(call, OPTION_DRYRUN))
		return next(call);
	/* The last round waits for every commit, but may have begun if there was none to wait for.
	 */
	if (call_is_stopping(call) && !transaction_changes_anything(transaction))
		return call_refuse_stopping(call);

	/* A commit has noted it already, but one that changes nothing is never made. */
	unsigned reason = note_transaction(sync, transaction);

	if (!reason)
		return next(call);
	handle_unlock(call->handle); /* the round may need it for a hand edit */
	call->wait.after_round = next;
	return wait_for_round(call, reason, reason == SYNC_ADOPTED ? answer_adoption : next);
}

void file_sync_request_reload(struct file_sync *sync)
{
	sync->schedule.wanted |= SYNC_RELOAD;
}

void file_sync_request_stop(struct file_sync *sync)
{
	sync->schedule.wanted |= SYNC_STOP;
}

bool file_sync_has_stopped(const struct file_sync *sync)
{
	return sync->stopped && !sync->guards.busy;
}

bool file_sync_stopped_safely(const struct file_sync *sync, struct error *error)
{
	const struct store *store = sync->host.store;

	if (sync->result.folder_error.status != STATUS_OK)
		*error = sync->result.folder_error;
	else if (store->state_is_lost && store->status.unjournaled)
		*error = store->status.write_error;
	else
		return true;
	return error_prefix(error, "acknowledged writes may be lost, because the data folder "
				   "could not be written again before the stop: ");
}

void file_sync_announce_ready(const struct file_sync *sync)
{
	CLEANUP(buffer_deinit) struct buffer status = { 0 };

	buffer_printf(&status, "Serving %s", sync->server->state.config.dir);
	service_ready(buffer_string(&status));
}

struct file_sync_report file_sync_report(const struct file_sync *sync)
{
	if (!sync)
		return (struct file_sync_report){ 0 };

	const uv_timer_t *timer = &sync->schedule.save_timer;
	uint64_t age_ms = uv_now(timer->loop) - sync->schedule.unsaved_ms;

	return (struct file_sync_report){ sync->schedule.unsaved,
					  sync->schedule.unsaved ? age_ms : 0,
					  uv_is_active((const uv_handle_t *)timer),
					  uv_timer_get_due_in(timer), sync->config_error };
}

static void on_committed(struct commit_observer *observer, const struct transaction *transaction)
{
	struct file_sync *sync = CONTAINER_OF(observer, struct file_sync, observer);

	schedule_note_commit(&sync->schedule, transaction);
	note_transaction(sync, transaction);
}

static void on_stalled(struct commit_observer *observer)
{
	struct file_sync *sync = CONTAINER_OF(observer, struct file_sync, observer);

	sync->schedule.wanted |= SYNC_POLL;
}

struct file_sync *file_sync_new(struct server *server, struct store *store,
				const struct options *options, struct folder_lock *lock,
				struct listener *listener)
{
	struct file_sync *sync = NEW(struct file_sync);

	sync->server = server;
	sync->options = options;
	sync->observer = (struct commit_observer){ on_committed, on_stalled };
	sync->job = (struct job){ .run = worker_run_round, .done = end_round };
	sync->host = (struct host){ .server = server,
				    .store = store,
				    .folder_lock = lock,
				    .listener = listener,
				    .schedule = &sync->schedule };
	list_init(&sync->waiting);
	list_init(&sync->callers);
	host_init(&sync->host);
	guard_sync_init(&sync->guards, server, store);
	schedule_start(&sync->schedule, server);
	server->committer.observer = &sync->observer;
	return sync;
}

void file_sync_free(struct file_sync *sync)
{
	schedule_deinit(&sync->schedule);
	key_unref(sync->adoption.tree);
	key_unref(sync->rolled_back);
	guard_list_release(&sync->host.calls.guards);
	transaction_list_deinit(&sync->host.returned_edits);
	transaction_list_deinit(&sync->host.calls.returned_edits);
	free(sync);
}
