/* METRICS: the figures for monitoring. Any client may ask, so it has no path, value or sentence. */
#include "daemon/server/commands/service/attention.h"
#include "daemon/server/commands/share/share_status.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/file_sync/file_sync.h"
#include "daemon/server/report.h"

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

bool run_metrics(struct call *call)
{
	struct file_sync_report sync = file_sync_report(call->services->file_sync);
	struct server_report report = server_report(call->server);

	render_map(call, 10);
	entry_number(call, "uptime_seconds", report.uptime_seconds);
	entry_number(call, "change_number", call->snapshot->number);
	entry_number(call, "attention", attention_count(call));
	entry_number(call, "pending_changes", sync.unsaved);
	entry_number(call, "pending_age_us", sync.unsaved_age_ms * 1000);
	entry_number(call, "sync_age_us", report.sync_age_ms * 1000);
	resp_string(call->out, "counters");
	render_map(call, GAUGE_COUNT);
	for (size_t i = 0; i < GAUGE_COUNT; i++)
		entry_number(call, report.gauges[i].name, report.gauges[i].value);
	resp_string(call->out, "sync_times");
	render_histogram(call, report.sync_times);
	resp_string(call->out, "lock_waits");
	render_histogram(call, report.lock_waits);
	resp_string(call->out, "shares");
	shares_render(call, false);
	return true;
}
