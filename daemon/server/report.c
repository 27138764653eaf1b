/* Reads the counters of all parts of the server. */
#include "daemon/server/report.h"

#include "daemon/server/server.h"

struct server_report server_report(const struct server *server)
{
	const struct stats *stats = &server->state.stats;
	const struct store_status *status = &server->state.status;
	uint64_t waiters = 0;

	LIST_EACH (link, &server->handles.locks.waiting)
		waiters++;
	return (struct server_report){ .gauges = {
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
	},
.uptime_seconds = (uv_now(server->state.loop) - server->started_ms) / 1000,
.refusal = &server->committer.refusal,
.unusable_secrets = server->committer.unusable, };
}
