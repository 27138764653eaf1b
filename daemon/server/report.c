/* Reads the counters of all parts of the server. */
#include "daemon/server/report.h"

#include "daemon/server/server.h"

struct server_report server_report(const struct server *server)
{
	const struct stats *stats = &server->state.stats;
	const struct store_status *status = &server->state.status;
	uint64_t waiters = 0, waiting_guards = 0;
	uint64_t now_ms = uv_now(server->state.loop);

	LIST_EACH (link, &server->handles.locks.waiting)
		waiters++;
	LIST_EACH (link, &server->guards.all)
		waiting_guards += CONTAINER_OF(link, struct guard, link)->session->wake != NULL;

	struct server_report report = { .gauges = {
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
						{ "journal_bytes",
						  server->committer.journal_bytes },
						{ "guard_refusals", stats->guard_refusals },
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
	report.unusable_secrets = server->committer.unusable;
	return report;
}
