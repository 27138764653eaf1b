/* Starts and stops the parts of the server, and gives them their turns and new settings. */
#include "daemon/server/server.h"

#include "daemon/base/log.h"
#include "daemon/server/commit/guard_roster.h"

#include <stdlib.h>
#include <sys/timerfd.h>
#include <unistd.h>

static const char *const worker_names[WORKER_ROLES] = { "history", "bulk", "queries", "journal" };

static void submit(struct state *state, enum worker_role role, struct job *job)
{
	worker_submit(&state->workers[role], job);
}

static void on_alarm(uv_poll_t *poll, int status, int events)
{
	struct server *server = CONTAINER_OF(poll, struct server, alarm_poll);
	uint64_t expirations;

	(void)status, (void)events;
	if (read(server->alarm, &expirations, sizeof(expirations)) > 0)
		server->alarm_ns = 0;
}

static void start_alarm(struct server *server)
{
	server->alarm = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
	if (server->alarm < 0 ||
	    uv_poll_init(server->state.loop, &server->alarm_poll, server->alarm) != 0)
		abort();
	uv_poll_start(&server->alarm_poll, UV_READABLE, on_alarm);
}

static void set_alarm(struct server *server, uint64_t time_ns)
{
	if (!time_ns || time_ns == server->alarm_ns)
		return;

	struct itimerspec due = { .it_value = { (time_t)(time_ns / 1000000000),
						(long)(time_ns % 1000000000) } };

	timerfd_settime(server->alarm, TFD_TIMER_ABSTIME, &due, NULL);
	server->alarm_ns = time_ns;
}

/* One step for whoever waits for a lock, a guard, a turn or etcd. False if there was none to take.
 */
static bool advance_commits(struct server *server)
{
	return handles_grant(&server->handles) || guards_turn(&server->guards) ||
	       result_stage_turn(&server->results) || sharing_turn(&server->sharing);
}

void server_begin_turn(struct server *server)
{
	server->state.wake_ns = 0;
	consumers_turn(&server->consumers);
	rollouts_turn(&server->rollouts);
	guards_end_overdue_waits(&server->guards);
	while (advance_commits(server) || feed_resume_next(&server->feed))
		;
}

void server_end_turn(struct server *server, bool requests_remain)
{
	expiry_turn(&server->expiry, server->committer.busy);
	trial_reports_turn(&server->trial_reports);
	consumers_follow_trials(&server->consumers);
	while (advance_commits(server))
		;
	committer_turn(&server->committer, requests_remain);
	set_alarm(server, server->state.wake_ns);
}

void server_start(struct server *server, uint64_t first_handle)
{
	struct state *state = &server->state;

	state->clock_ns = uv_hrtime;
	state->submit = submit;
	server->started_ms = uv_now(state->loop);
	state->size = tree_measure(state->now.tree, "/");
	handle_table_init(&server->handles, state, first_handle);
	for (size_t i = 0; i < PENDING_KEY_BUCKETS; i++)
		list_init(&server->pending_keys[i]);
	feed_init(&server->feed, state->now.number);
	consumers_init(&server->consumers, state, &server->feed);
	rollouts_init(&server->rollouts, state, &server->services);
	cache_counters_init(&server->counters);
	config_cache_init(&server->configs);
	server->committer.state = state;
	server->committer.feed = &server->feed;
	server->committer.counters = &server->counters;
	server->committer.guards = &server->guards;
	server->commit_path.state = state;
	guards_init(&server->guards, state, &server->commit_path);
	result_stage_init(&server->results, state, &server->guards, &server->commit_path);
	sharing_init(&server->sharing, state, &server->commit_path);
	committer_init(&server->committer, &server->commit_path);
	server->expiry = (struct expiry){ .state = state,
					  .path = &server->commit_path,
					  .handles = &server->handles,
					  .host = server->sharing.agent.host };
	expiry_init(&server->expiry);
	server->trial_reports = (struct trial_reports){ .agent = &server->sharing.agent,
							.expiry = &server->expiry };
	server->consumers.expiry = &server->expiry;
	server->services.expiry = &server->expiry;
	server->services.status = &state->status;
	server->services.handles = &server->handles;
	server->services.commit_path = &server->commit_path;
	server->services.feed = &server->feed;
	server->services.guards = &server->guards;
	server->services.consumers = &server->consumers;
	server->services.rollouts = &server->rollouts;
	server->services.results = &server->results;
	server->services.sharing = &server->sharing;
	server->services.counters = &server->counters;
	server->services.configs = &server->configs;
	start_alarm(server);
	for (size_t i = 0; i < WORKER_ROLES; i++)
		worker_start(&state->workers[i], state->loop, worker_names[i], i != WORKER_JOURNAL);
}

void server_stop(struct server *server)
{
	for (size_t i = 0; i < WORKER_ROLES; i++)
		worker_stop(&server->state.workers[i]);
}

void server_deinit(struct server *server)
{
	close(server->alarm);
	rollouts_deinit(&server->rollouts);
	trial_reports_deinit(&server->trial_reports);
	expiry_deinit(&server->expiry);
	committer_deinit(&server->committer);
	cache_counters_deinit(&server->counters);
	config_cache_deinit(&server->configs);
	sharing_deinit(&server->sharing);
	guards_clear(&server->guards);
	guards_deinit(&server->guards);
	consumers_deinit(&server->consumers);
	feed_deinit(&server->feed);
	store_status_deinit(&server->state.status);
}

void server_take_config(struct server *server, struct config *config)
{
	struct config *current = &server->state.config;
	struct access *replaced = current->access;
	struct declared_shares undeclared = current->shares;

	if (strcmp(config->dir, current->dir) != 0 || strcmp(config->socket, current->socket) != 0)
		log_event(EVENT_CONFIG_WARNING,
			  "a new dir or socket takes effect at the next start");
	current->limits = config->limits;
	current->save_delay_seconds = config->save_delay_seconds;
	current->share_user = config->share_user;
	current->unknown_names = config->unknown_names;
	current->access = config->access;
	config->access = replaced;
	current->shares = config->shares;
	config->shares = undeclared;
	config_deinit(config);
	cache_counters_invalidate_all(&server->counters);
	feed_wake_all(&server->feed, server->state.now.number);
	guards_review_rights(&server->guards);
	LIST_EACH (link, &server->handles.sessions)
		handles_review_rights(CONTAINER_OF(link, struct session, link));
	log_event(EVENT_CONFIG_RELOADED, "the configuration was read again");
}

struct server_report server_report(const struct server *server)
{
	const struct stats *stats = &server->state.stats;
	const struct store_status *status = &server->state.status;
	const struct stored_list *stored = server->state.now.stored;
	uint64_t waiters = 0, waiting_guards = 0;
	uint64_t now_ms = uv_now(server->state.loop);

	LIST_EACH (link, &server->handles.locks.waiting)
		waiters++;
	LIST_EACH (link, &server->guards.all)
		waiting_guards += guard_at(link)->session && guard_at(link)->session->wake;

	struct server_report
		report = { .gauges = {
				   { "keys", server->state.size.keys },
				   { "data_bytes", server->state.size.bytes },
				   { "clients", stats->clients },
				   { "handles", stats->handles },
				   { "lock_waiters", waiters },
				   { "watchers", server->feed.watcher_count },
				   { "requests", stats->requests },
				   { "commits", stats->commits },
				   { "syncs", stats->syncs },
				   { "failed_commits", stats->failed_commits },
				   { "busy_refusals", stats->busy_refusals },
				   { "saves", status->saves },
				   { "failed_saves", status->failed_saves },
				   { "edits", status->edits },
				   { "failed_edits", status->failed_edits },
				   { "journal_bytes", server->committer.journal_bytes },
				   { "guard_refusals", stats->guard_refusals },
				   { "drafts", stored_list_count(stored, STORED_DRAFT) },
				   { "draft_bytes", stored ? stored->draft_bytes : 0 },
				   { "trials", stored_list_count(stored, STORED_TRIAL) },
				   { "overdue_trials",
				     expiry_each_overdue(&server->expiry, NULL, NULL) },
				   { "config_cache_bytes", server->configs.bytes },
				   { "config_cache_hits", server->configs.hits },
				   { "rollouts", rollouts_count_running(&server->rollouts) },
				   { "committed_rollouts", server->rollouts.committed },
				   { "failed_rollouts", server->rollouts.failed },
			   } };

	report.uptime_seconds = (now_ms - server->started_ms) / 1000;
	report.keys = server->state.size.keys;
	report.clients = stats->clients;
	report.blocked_clients = waiters + server->feed.watcher_count + waiting_guards;
	report.requests = stats->requests;
	report.connections = stats->connections;
	report.rejected_connections = stats->rejected_connections;
	if (server->committer.busy)
		report.sync_age_ms = (uv_hrtime() - server->committer.batch.began_ns) / 1000000;
	report.sync_times = &stats->sync_times;
	report.lock_waits = &stats->lock_waits;
	report.refusal = &server->committer.refusal;
	report.unknown_names = &server->state.config.unknown_names;
	report.unusable_secrets = server->committer.unusable;
	report.suspect_references = server->committer.suspects;
	return report;
}
