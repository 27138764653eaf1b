/* Turns the reply to METRICS into the text format of Prometheus. */
#include "client/common/metrics.h"

#include "client/common/replies.h"
#include "protocol/share.h"

enum kind {
	GAUGE,
	COUNTER,
	MICROSECONDS, /* a gauge, printed in seconds */
	HISTOGRAM,
};

struct metric {
	const char *entry; /* in the reply */
	const char *name;  /* after "metabase_" */
	enum kind kind;
	const char *help;
};

static const struct metric daemon_metrics[] = {
	{ "attention", "attention", GAUGE, "Things that need attention; mbctl status names them." },
	{ "uptime_seconds", "uptime_seconds", GAUGE, "Time since the daemon started." },
	{ "change_number", "change_number", GAUGE, "The latest change number." },
	{ "pending_changes", "unsaved_changes", GAUGE, "Transactions since the last save." },
	{ "pending_age_us", "unsaved_age_seconds", MICROSECONDS,
	  "Age of the oldest unsaved transaction, or 0." },
	{ "sync_age_us", "sync_age_seconds", MICROSECONDS,
	  "Time that the journal's current sync has taken so far, or 0." },
	{ "sync_times", "sync_duration_seconds", HISTOGRAM,
	  "Time taken to write and sync a batch of commits." },
	{ "lock_waits", "lock_wait_seconds", HISTOGRAM,
	  "Time waited by requests whose lock was not granted at once." },
};

static const struct metric counter_metrics[] = {
	{ "keys", "keys", GAUGE, "Keys in the tree." },
	{ "data_bytes", "data_bytes", GAUGE, "Size of the tree, as limits.file_bytes counts it." },
	{ "journal_bytes", "journal_bytes", GAUGE,
	  "Size of the journal since the last checkpoint." },
	{ "clients", "clients", GAUGE, "Open connections." },
	{ "handles", "handles", GAUGE, "Open handles." },
	{ "lock_waiters", "lock_waiters", GAUGE, "Requests that are waiting for a lock." },
	{ "watchers", "watchers", GAUGE, "Requests that are waiting for a change." },
	{ "drafts", "drafts", GAUGE, "Drafts that are stored." },
	{ "draft_bytes", "draft_bytes", GAUGE,
	  "Size of the drafts, as limits.draft_bytes counts it." },
	{ "config_cache_bytes", "config_cache_bytes", GAUGE,
	  "Size of the kept texts of GETCONFIG, as limits.config_cache_bytes counts it." },
	{ "rollouts", "rollouts", GAUGE, "Rollouts that are under way." },
	{ "committed_rollouts", "committed_rollouts_total", COUNTER,
	  "Rollouts that were started on this host, and committed." },
	{ "failed_rollouts", "failed_rollouts_total", COUNTER,
	  "Rollouts that were started on this host, and failed." },
	{ "trials", "trials", GAUGE, "Changes that are on trial." },
	{ "overdue_trials", "overdue_trials", GAUGE,
	  "Trials that should have been undone by now." },
	{ "requests", "requests_total", COUNTER, "Requests received." },
	{ "config_cache_hits", "config_cache_hits_total", COUNTER,
	  "Reads of a whole configuration that a kept text answered." },
	{ "commits", "commits_total", COUNTER, "Transactions committed." },
	{ "syncs", "syncs_total", COUNTER, "Syncs of the journal." },
	{ "failed_commits", "failed_commits_total", COUNTER, "Commits that the disk refused." },
	{ "busy_refusals", "busy_refusals_total", COUNTER, "Locks that were not granted in time." },
	{ "guard_refusals", "guard_refusals_total", COUNTER,
	  "Refusals by guards, including guards that did not answer in time." },
	{ "saves", "saves_total", COUNTER, "Saves of MetaBase.xml." },
	{ "failed_saves", "failed_saves_total", COUNTER, "Saves that failed." },
	{ "edits", "edits_total", COUNTER, "Hand edits." },
	{ "failed_edits", "failed_edits_total", COUNTER,
	  "Hand edits that were not applied in full." },
};

static const struct metric state_metric = {
	"state", "share_state", GAUGE, "1 for the state that the share is in, 0 for the others."
};

static const struct metric consumers_metric = { "consumers", "consumers", GAUGE,
						"Programs that follow a key, by how they fare." };

static const struct metric share_metrics[] = {
	{ "position", "share_position", GAUGE,
	  "How far this host has applied the share's entries." },
	{ "lag", "share_lag_entries", GAUGE, "Entries known to be in etcd and not yet applied." },
};

static void print_heading(struct buffer *out, const struct metric *metric)
{
	static const char *const types[] = { [GAUGE] = "gauge",
					     [COUNTER] = "counter",
					     [MICROSECONDS] = "gauge",
					     [HISTOGRAM] = "histogram" };

	buffer_printf(out, "# HELP metabase_%s %s\n# TYPE metabase_%s %s\n", metric->name,
		      metric->help, metric->name, types[metric->kind]);
}

/* Exact, in any locale, and without trailing zeroes, since a bucket's label is compared as text. */
static void print_seconds(struct buffer *out, uint64_t microseconds)
{
	uint64_t fraction = microseconds % 1000000;
	int digits = 6;

	buffer_printf(out, "%" PRIu64, microseconds / 1000000);
	if (fraction == 0)
		return;
	for (; fraction % 10 == 0; fraction /= 10)
		digits--;
	buffer_printf(out, ".%0*" PRIu64, digits, fraction);
}

static void print_histogram(struct buffer *out, const char *name, const mb_reply *histogram)
{
	uint64_t count = field_number(histogram, "count");

	REPLY_EACH (bucket, mb_reply_find(histogram, "buckets")) {
		buffer_printf(out, "metabase_%s_bucket{le=\"", name);
		print_seconds(out, mb_reply_number(mb_reply_item(bucket, 0)));
		buffer_printf(out, "\"} %" PRIu64 "\n", mb_reply_number(mb_reply_item(bucket, 1)));
	}
	buffer_printf(out, "metabase_%s_bucket{le=\"+Inf\"} %" PRIu64 "\n", name, count);
	buffer_printf(out, "metabase_%s_sum ", name);
	print_seconds(out, field_number(histogram, "sum_us"));
	buffer_printf(out, "\nmetabase_%s_count %" PRIu64 "\n", name, count);
}

static void print_metric(struct buffer *out, const struct metric *metric, const mb_reply *map)
{
	const mb_reply *value = mb_reply_find(map, metric->entry);

	print_heading(out, metric);
	if (metric->kind == HISTOGRAM) {
		print_histogram(out, metric->name, value);
		return;
	}
	buffer_printf(out, "metabase_%s ", metric->name);
	if (metric->kind == MICROSECONDS)
		print_seconds(out, mb_reply_number(value));
	else
		buffer_printf(out, "%" PRIu64, mb_reply_number(value));
	buffer_append_char(out, '\n');
}

/* Leaves the braces open for more labels. */
static void begin_share_sample(struct buffer *out, const char *name, const mb_reply *share)
{
	buffer_printf(out, "metabase_%s{share=\"", name);
	for (const char *each = field_text(share, "name"); *each; each++) {
		if (*each == '\n')
			buffer_append_string(out, "\\n");
		else if (*each == '\\' || *each == '"')
			buffer_printf(out, "\\%c", *each);
		else
			buffer_append_char(out, *each);
	}
	buffer_append_char(out, '"');
}

static void print_share_state(struct buffer *out, const mb_reply *share)
{
	const char *state = field_text(share, state_metric.entry);

	for (enum share_state each = 0; each < SHARE_STATES; each++) {
		begin_share_sample(out, state_metric.name, share);
		buffer_printf(out, ",state=\"%s\"} %d\n", share_state_name(each),
			      strcmp(state, share_state_name(each)) == 0);
	}
}

static void print_shares(struct buffer *out, const mb_reply *shares)
{
	if (mb_reply_size(shares) == 0)
		return;
	print_heading(out, &state_metric);
	REPLY_EACH (share, shares)
		print_share_state(out, share);
	for (size_t i = 0; i < COUNT_OF(share_metrics); i++) {
		const struct metric *metric = &share_metrics[i];

		print_heading(out, metric);
		REPLY_EACH (share, shares) {
			begin_share_sample(out, metric->name, share);
			buffer_printf(out, "} %" PRIu64 "\n", field_number(share, metric->entry));
		}
	}
}

static void print_consumers(struct buffer *out, const mb_reply *counts)
{
	print_heading(out, &consumers_metric);
	for (size_t i = 0; i < mb_reply_size(counts); i++)
		buffer_printf(out, "metabase_%s{state=\"%s\"} %" PRIu64 "\n", consumers_metric.name,
			      mb_reply_name(counts, i), mb_reply_number(mb_reply_item(counts, i)));
}

mb_status metrics_print(mb_client *client, struct buffer *out)
{
	OWNED mb_reply *reply = NULL;
	mb_status status = mb_command(client, 1, (const char *[]){ "METRICS" }, NULL, &reply);
	size_t start = out->size;

	if (status != MB_OK)
		return status;
	for (size_t i = 0; i < COUNT_OF(daemon_metrics); i++)
		print_metric(out, &daemon_metrics[i], reply);
	for (size_t i = 0; i < COUNT_OF(counter_metrics); i++)
		print_metric(out, &counter_metrics[i], mb_reply_find(reply, "counters"));
	print_consumers(out, mb_reply_find(reply, consumers_metric.entry));
	print_shares(out, mb_reply_find(reply, "shares"));
	if (!out->failed)
		return MB_OK;
	buffer_truncate(out, start);
	return MB_NO_MEMORY;
}
