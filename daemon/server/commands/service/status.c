/* STATUS: how things stand, and what needs someone's attention. */
#include "daemon/store/status.h"
#include "daemon/server/commands/change/guards.h"
#include "daemon/server/commands/service/attention.h"
#include "daemon/server/commands/share/share_status.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/file_sync/file_sync.h"
#include "daemon/server/report.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/error_files.h"

#include <unistd.h>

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
	const struct directory *folder = call->folder;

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
	const struct store_status *status = call->services->status;
	struct file_sync_report sync = file_sync_report(call->services->file_sync);
	struct server_report report = server_report(call->server);

	render_map(call, 20);
	entry_string(call, "version", METABASE_VERSION);
	entry_number(call, "pid", (uint64_t)getpid());
	entry_string(call, "dir", call->folder->path);
	entry_number(call, "uptime_seconds", report.uptime_seconds);
	entry_number(call, "change_number", call->snapshot->number);
	entry_number(call, "oldest_change_number", status->oldest_number);
	entry_number(call, "major", status->files.based.major);
	entry_number(call, "minor", status->files.based.minor);
	entry_number(call, "live_editing", snapshot_settings(call->snapshot).live_editing);
	entry_number(call, "file_current",
		     !metabase_is_pending(status, call->snapshot) && !status->edit_pending);
	entry_number(call, "schema_current", !schema_is_pending(status, call->snapshot));
	entry_number(call, "pending_changes", sync.unsaved);
	resp_string(call->out, "save_in_seconds");
	if (sync.save_is_timed)
		resp_number(call->out, (sync.save_in_ms + 999) / 1000);
	else
		resp_null(call->out, call->version);
	resp_string(call->out, "last_save");
	render_last_save(call, status);
	resp_string(call->out, "last_edit");
	render_last_edit(call, &status->edit);
	resp_string(call->out, "guards");
	guards_render(call);
	resp_string(call->out, "renderers");
	renderers_render(call);
	resp_string(call->out, "shares");
	shares_render(call, true);
	resp_string(call->out, "attention");
	attention_render(call);
	resp_string(call->out, "counters");
	render_map(call, GAUGE_COUNT);
	for (size_t i = 0; i < GAUGE_COUNT; i++)
		entry_number(call, report.gauges[i].name, report.gauges[i].value);
	return true;
}
