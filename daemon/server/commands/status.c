/* STATUS and INFO: how things stand, and what needs someone's attention. */
#include "daemon/server/commands/attention.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/error_files.h"

#include <inttypes.h>
#include <unistd.h>

enum {
	GAUGE_COUNT = 16
};

struct gauges {
	struct {
		const char *name;
		uint64_t value;
	} items[GAUGE_COUNT];
};

static struct gauges read_gauges(const struct server *server)
{
	const struct stats *stats = &server->stats;
	const struct store_status *status = &server->status;
	uint64_t waiters = 0;

	LIST_EACH (link, &server->locks.waiting)
		waiters++;
	return (struct gauges){ {
		{ "keys", server->size.keys },
		{ "data_bytes", server->size.bytes },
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
	} };
}

static uint64_t uptime_seconds(const struct server *server)
{
	return (uv_now(&server->loop) - server->started_ms) / 1000;
}

bool run_info(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct gauges gauges = read_gauges(call->server);

	buffer_printf(&text,
		      "# Server\r\nmetabased_version:" METABASE_VERSION "\r\nprocess_id:%d\r\n"
		      "uptime_in_seconds:%" PRIu64 "\r\nloading:0\r\nrole:master\r\n"
		      "change_number:%" PRIu64 "\r\n\r\n# Stats\r\n",
		      getpid(), uptime_seconds(call->server), call->snapshot->number);
	for (size_t i = 0; i < GAUGE_COUNT; i++)
		buffer_printf(&text, "%s:%" PRIu64 "\r\n", gauges.items[i].name,
			      gauges.items[i].value);
	resp_bulk(call->out, buffer_span(&text));
	return true;
}

static void render_last_save(struct call *call, const struct store_status *status)
{
	if (!status->save_time) {
		resp_null(call->out, call->version);
		return;
	}
	render_map(call, 3);
	entry_number(call, "time", status->save_time);
	entry_string(call, "result", status_name(status->save.status));
	entry_string(call, "message", status->save.status == STATUS_OK ? "" : status->save.text);
}

static void render_last_edit(struct call *call, const struct edit_report *edit)
{
	static const char *const results[] = {
		[EDIT_APPLIED] = "applied", [EDIT_UNCHANGED] = "unchanged",
		[EDIT_PARTIAL] = "partial", [EDIT_REJECTED] = "rejected",
		[EDIT_IGNORED] = "ignored",
	};
	const struct directory *folder = &call->server->store.folder;

	if (edit->result == EDIT_NONE) {
		resp_null(call->out, call->version);
		return;
	}
	render_map(call, 7);
	entry_number(call, "time", edit->time);
	entry_string(call, "result", results[edit->result]);
	entry_number(call, "applied", edit->applied);
	entry_number(call, "skipped", edit->problems.errors);
	entry_string(call, "file", folder_file(folder, "%s", edit->file).text);
	entry_string(call, "error_file",
		     edit->error_file ? error_file_name(folder, edit->error_file).text : "");
	resp_string(call->out, "problems");
	render_problems(call, &edit->problems);
}

bool run_status(struct call *call)
{
	const struct server *server = call->server;
	const struct store_status *status = &server->status;
	const uv_timer_t *timer = &server->file_sync.save_timer;
	struct gauges gauges = read_gauges(server);

	render_map(call, 17);
	entry_string(call, "version", METABASE_VERSION);
	entry_number(call, "pid", server->self.pid);
	entry_string(call, "dir", server->store.folder.path);
	entry_number(call, "uptime_seconds", uptime_seconds(server));
	entry_number(call, "change_number", call->snapshot->number);
	entry_number(call, "oldest_change_number", status->oldest_number);
	entry_number(call, "major", status->files.based.major);
	entry_number(call, "minor", status->files.based.minor);
	entry_number(call, "live_editing", snapshot_settings(call->snapshot).live_editing);
	entry_number(call, "file_current",
		     !metabase_is_pending(status, call->snapshot) && !status->edit_pending);
	entry_number(call, "schema_current", !schema_is_pending(status, call->snapshot));
	entry_number(call, "pending_changes", server->file_sync.unsaved);
	resp_string(call->out, "save_in_seconds");
	if (uv_is_active((const uv_handle_t *)timer))
		resp_number(call->out, (uv_timer_get_due_in(timer) + 999) / 1000);
	else
		resp_null(call->out, call->version);
	resp_string(call->out, "last_save");
	render_last_save(call, status);
	resp_string(call->out, "last_edit");
	render_last_edit(call, &status->edit);
	resp_string(call->out, "attention");
	attention_render(server, call->out);
	resp_string(call->out, "counters");
	render_map(call, GAUGE_COUNT);
	for (size_t i = 0; i < GAUGE_COUNT; i++)
		entry_number(call, gauges.items[i].name, gauges.items[i].value);
	return true;
}
