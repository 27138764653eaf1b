/* How things stand: STATUS for people, METRICS for monitoring, and INFO for Redis's tools.
 */
#include "daemon/store/status.h"
#include "daemon/server/commands/change/guards.h"
#include "daemon/server/commands/consumer/listing.h"
#include "daemon/server/commands/consumer/rollout_commands.h"
#include "daemon/server/commands/service/attention.h"
#include "daemon/server/commands/share/share_status.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/file_sync/file_sync.h"
#include "daemon/server/services.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/error_files.h"

#include "daemon/server/commands/change/trials.h"
#include <inttypes.h>
#include <sys/resource.h>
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

static void entry_counters(struct call *call, const struct server_report *report)
{
	resp_string(call->out, "counters");
	render_map(call, GAUGE_COUNT);
	for (size_t i = 0; i < GAUGE_COUNT; i++)
		entry_number(call, report->gauges[i].name, report->gauges[i].value);
}

/* What is about the data folder and the daemon as a whole, and may name any key. */
static void render_administrative(struct call *call)
{
	const struct store_status *status = call->services->status;
	struct file_sync_report sync = file_sync_report(call->services->file_sync);
	struct server_report report = server_report(call->server);

	entry_string(call, "dir", call->folder->path);
	entry_number(call, "major", status->files.based.major);
	entry_number(call, "minor", status->files.based.minor);
	entry_number(call, "live_editing", snapshot_settings(call->snapshot).live_editing);
	entry_number(call, "file_current",
		     !metabase_is_pending(status, call->snapshot) &&
			     status->handling == HANDLING_DONE);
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
	entry_counters(call, &report);
}

/* Each list has only what concerns the keys that the caller may read. */
bool run_status(struct call *call)
{
	bool is_administrator = call->session->peer.administrator;

	render_map(call, is_administrator ? 22 : 11);
	entry_string(call, "version", METABASE_VERSION);
	entry_number(call, "pid", (uint64_t)getpid());
	entry_number(call, "uptime_seconds", server_report(call->server).uptime_seconds);
	entry_number(call, "change_number", call->snapshot->number);
	entry_number(call, "oldest_change_number", call->services->status->oldest_number);
	if (is_administrator)
		render_administrative(call);
	resp_string(call->out, "guards");
	guards_render(call);
	resp_string(call->out, "consumers");
	consumers_render(call, "/");
	resp_string(call->out, "rollouts");
	rollouts_render(call);
	resp_string(call->out, "shares");
	shares_render(call, true);
	resp_string(call->out, "trials");
	trials_render(call);
	resp_string(call->out, "attention");
	attention_render(call);
	return true;
}

static void render_histogram(struct call *call, const struct histogram *histogram)
{
	uint64_t so_far = 0;

	render_map(call, 3);
	entry_number(call, "count", histogram->count);
	entry_number(call, "sum_us", histogram->sum_us);
	resp_string(call->out, "buckets");
	resp_array(call->out, HISTOGRAM_BOUNDS);
	for (size_t i = 0; i < HISTOGRAM_BOUNDS; i++) {
		so_far += histogram->buckets[i];
		resp_array(call->out, 2);
		resp_number(call->out, histogram_bounds_us[i]);
		resp_number(call->out, so_far);
	}
}

static void render_consumer_counts(struct call *call)
{
	uint64_t counts[CONSUMER_STATES] = { 0 };

	EACH_CONSUMER (consumer, call->services->consumers)
		counts[consumer_state(consumer)]++;
	render_map(call, CONSUMER_STATES);
	for (enum consumer_state state = 0; state < CONSUMER_STATES; state++)
		entry_number(call, consumer_state_name(state), counts[state]);
}

/* Any client may ask, so this has no path, value or sentence. */
bool run_metrics(struct call *call)
{
	struct file_sync_report sync = file_sync_report(call->services->file_sync);
	struct server_report report = server_report(call->server);

	render_map(call, 12);
	entry_number(call, "uptime_seconds", report.uptime_seconds);
	entry_number(call, "change_number", call->snapshot->number);
	entry_number(call, "attention", attention_count(call));
	entry_number(call, "pending_changes", sync.unsaved);
	entry_number(call, "pending_age_us", sync.unsaved_age_ms * 1000);
	entry_number(call, "edit_waits", call->services->status->has_stopped_edits);
	entry_number(call, "sync_age_us", report.sync_age_ms * 1000);
	entry_counters(call, &report);
	resp_string(call->out, "sync_times");
	render_histogram(call, report.sync_times);
	resp_string(call->out, "lock_waits");
	render_histogram(call, report.lock_waits);
	resp_string(call->out, "shares");
	shares_render(call, false);
	resp_string(call->out, "consumers");
	render_consumer_counts(call);
	return true;
}

static const uint64_t seconds_a_day = 86400;

static void add_number(struct buffer *text, const char *name, uint64_t number)
{
	buffer_printf(text, "%s:%" PRIu64 "\r\n", name, number);
}

static void add_seconds(struct buffer *text, const char *name, struct timeval time)
{
	buffer_printf(text, "%s:%lld.%06ld\r\n", name, (long long)time.tv_sec, (long)time.tv_usec);
}

static void add_process(struct buffer *text)
{
	struct rusage usage;
	size_t resident = 0;

	buffer_append_string(text, "\r\n# Memory\r\n");
	if (uv_resident_set_memory(&resident) == 0)
		add_number(text, "used_memory_rss", resident);
	if (getrusage(RUSAGE_SELF, &usage) != 0)
		return;
	buffer_append_string(text, "\r\n# CPU\r\n");
	add_seconds(text, "used_cpu_sys", usage.ru_stime);
	add_seconds(text, "used_cpu_user", usage.ru_utime);
}

/* The counters as text, and again under Redis's names where those mean the same. */
bool run_info(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct server_report report = server_report(call->server);

	buffer_printf(&text,
		      "# Server\r\nmetabased_version:" METABASE_VERSION "\r\nprocess_id:%d\r\n"
		      "uptime_in_seconds:%" PRIu64 "\r\nloading:0\r\nrole:master\r\n",
		      getpid(), report.uptime_seconds);
	add_number(&text, "change_number", call->snapshot->number);
	add_number(&text, "uptime_in_days", report.uptime_seconds / seconds_a_day);
	buffer_append_string(&text, "\r\n# Stats\r\n");
	for (size_t i = 0; i < GAUGE_COUNT; i++)
		add_number(&text, report.gauges[i].name, report.gauges[i].value);
	add_number(&text, "total_connections_received", report.connections);
	add_number(&text, "total_commands_processed", report.requests);
	add_number(&text, "rejected_connections", report.rejected_connections);
	buffer_append_string(&text, "\r\n# Clients\r\n");
	add_number(&text, "connected_clients", report.clients);
	add_number(&text, "blocked_clients", report.blocked_clients);
	add_process(&text);
	buffer_printf(&text, "\r\n# Keyspace\r\ndb0:keys=%" PRIu64 ",expires=0,avg_ttl=0\r\n",
		      report.keys);
	resp_bulk(call->out, buffer_span(&text));
	return true;
}
