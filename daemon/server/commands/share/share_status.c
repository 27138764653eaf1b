/* What the hosts tell each other of themselves: making, listing and removing reports. */
#include "daemon/server/commands/share/share_status.h"

#include "daemon/server/commands/consumer/listing.h"
#include "daemon/server/commands/share/roster.h"
#include "daemon/server/commands/share/share_consumers.h"
#include "daemon/server/commands/share/share_task.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/disk/files.h"

enum {
	BRIEF_ENTRIES = 4,
	FULL_ENTRIES = 8,
};

const char *share_problem(const struct call *call, const struct share *share,
			  const struct share_health *health)
{
	return !*health->problem.text || call_may_subtree(call, share->path, RIGHT_READ)
		       ? health->problem.text
		       : "the cause is shown to those who may read the whole share";
}

static void render_entries(struct call *call, const struct share *share, bool in_full)
{
	struct share_health health = sharing_health(call->services->sharing, share);

	entry_string(call, "name", share->name);
	entry_string(call, "state", share_state_name(health.state));
	entry_number(call, "position", share->position.sequence);
	entry_number(call, "lag", health.lag);
	if (!in_full)
		return;
	entry_string(call, "path", share->path);
	entry_string(call, "problem", share_problem(call, share, &health));
	entry_number(call, "read_only", share->is_read_only);
	entry_string(call, "host", call->services->sharing->agent.host);
}

void shares_render(struct call *call, bool in_full)
{
	size_t start = call->out->size, count = 0;

	EACH_SHARE (share, call->snapshot->shares) {
		if (in_full && !call_reads_into(call, share->path))
			continue;
		render_map(call, in_full ? FULL_ENTRIES : BRIEF_ENTRIES);
		render_entries(call, share, in_full);
		count++;
	}
	resp_wrap_array(call->out, start, count);
}

/* Stands for all of a report but its time, so that the agent can tell when it has news. */
static uint64_t summarise(const struct host_report *report)
{
	uint64_t parts[] = {
		content_hash(
			(struct span){ (const char *)report->position.hash, SHARE_HASH_BYTES }),
		content_hash(span_of(report->problem.text)),
		report->state,
		report->taken_up,
		content_hash(report->consumers),
		report->unlisted,
		content_hash(report->rollouts),
		content_hash(report->failed_trials),
		content_hash((struct span){ (const char *)report->spare_keys,
					    sizeof(report->spare_keys) }),
	};

	return content_hash((struct span){ (const char *)parts, sizeof(parts) }) & INT64_MAX;
}

static void take_sentence(struct span sentence, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	text_append_printable(&text, sentence);
	error_format(error, STATUS_UNAVAILABLE, "%s", buffer_string(&text));
}

/* The other hosts must not take a host that cannot get in for one that is not there. */
static bool render_joining(struct call *call)
{
	render_map(call, 2);
	entry_string(call, "state", share_state_name(SHARE_JOINING));
	entry_string(call, "report", REPORT_OF_JOINING_HOST);
	return true;
}

bool run_share_report(struct call *call)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	CLEANUP(buffer_deinit) struct buffer head = { 0 }, record = { 0 }, rows = { 0 };

	if (!task_begin(call) || !task_find_share(call))
		return false;

	const struct share *share = task_of(call)->share;

	if (call->count > 1 && call->arguments[1].size > 0)
		take_sentence(call->arguments[1], &task_member(call)->outage);
	if (call->count > 2)
		take_sentence(call->arguments[2], &task_member(call)->warning);
	if (!share_is_joined(share))
		return render_joining(call);
	if (!share_keys_open(&keys, share, call->keyring, &call->error)) {
		member_stop(task_member(call), &call->error);
		/* It has to join again. With the name alone, it is the head that is asked for. */
		return call->count > 1 && render_joining(call);
	}
	if (call->count > 3)
		notice_namesake(call, &keys, call->arguments[3]);

	struct host_report report = own_report(call, share, &keys, &rows);

	head_write(&keys, &share->position, &head);
	host_report_write(&keys, &report, &record);
	render_map(call, 8);
	resp_string(call->out, "head");
	resp_bulk(call->out, buffer_span(&head));
	resp_string(call->out, "report");
	resp_bulk(call->out, buffer_span(&record));
	entry_number(call, "summary", summarise(&report));
	entry_string(call, "state", share_state_name(report.state));
	entry_number(call, "stale", share->is_stale);
	entry_number(call, "read_only", share->is_read_only);
	entry_number(call, "evicted", task_member(call)->is_evicted);
	entry_number(call, "key_since", keys.since);
	return true;
}

static void render_host(struct call *call, const struct host_report *report,
			const struct host_report *own)
{
	CLEANUP(buffer_deinit) struct buffer problem = { 0 };

	text_append_printable(&problem, span_of(report->problem.text));
	render_map(call, 9);
	entry_string(call, "name", report->host);
	entry_number(call, "position", report->position.sequence);
	entry_number(call, "taken_up", report->taken_up);
	entry_number(call, "same_history", share_same_id(&report->position, &own->position));
	entry_string(call, "state", share_state_name(report->state));
	entry_string(call, "problem", buffer_string(&problem));
	entry_number(call, "time", report->time);
	entry_number(call, "live", report->form != REPORT_FAREWELL);
	entry_number(call, "has_report", report->form == REPORT_WHOLE);
}

/* Gives the number of reports that cannot be read. */
static size_t render_hosts(struct call *call)
{
	CLEANUP(roster_deinit) struct roster roster = { 0 };
	size_t start = call->out->size, count = 0, unreadable = 0;

	roster_init(&roster, call);
	for (struct host_report report; roster_next(&roster, &report); count++) {
		render_host(call, &report, &roster.own);
		unreadable += report.form == REPORT_UNREADABLE;
	}
	resp_wrap_array(call->out, start, count);
	return unreadable;
}

static bool answer_status(struct call *call)
{
	struct share_task *task = task_of(call);

	if (!task_find_share(call))
		return false;
	render_map(call, FULL_ENTRIES + 3);
	render_entries(call, task->share, true);
	resp_string(call->out, "hosts");

	size_t unreadable = render_hosts(call);

	entry_number(call, "unreadable_reports", unreadable);
	entry_string(call, "hosts_error", task->verdict == VERDICT_DONE ? "" : task->failure.text);
	return true;
}

bool run_share_status(struct call *call)
{
	return task_begin(call) && task_find_share(call) &&
	       task_ask_agent(call, "reports", answer_status);
}

static void render_shut_down(struct call *call)
{
	CLEANUP(roster_deinit) struct roster roster = { 0 };
	size_t start = call->out->size, count = 0;

	roster_init(&roster, call);
	for (struct host_report report; roster_next(&roster, &report);) {
		if (report.form != REPORT_FAREWELL)
			continue;
		resp_string(call->out, report.host);
		count++;
	}
	resp_wrap_array(call->out, start, count);
}

/* Any reader may ask, so this leaves out the hosts' problems, which may be about other keys. */
static bool answer_consumers(struct call *call)
{
	CLEANUP(roster_deinit) struct roster roster = { 0 };
	struct share_task *task = task_of(call);
	size_t count = 0;

	if (!task_find_share(call))
		return false;
	roster_init(&roster, call);
	render_map(call, 8);
	entry_string(call, "host", roster.own.host);
	entry_number(call, "time", roster.own.time);
	entry_string(call, "state", share_state_name(roster.own.state));
	entry_number(call, "position", roster.own.position.sequence);
	entry_number(call, "lag", sharing_health(call->services->sharing, task->share).lag);
	entry_string(call, "hosts_error", task->verdict == VERDICT_DONE ? "" : task->failure.text);
	resp_string(call->out, "shut_down");
	render_shut_down(call);
	resp_string(call->out, "hosts");

	size_t start = call->out->size;

	for (struct host_report report; roster_next(&roster, &report);) {
		if (report.form == REPORT_FAREWELL || strcmp(report.host, roster.own.host) == 0)
			continue;
		render_map(call, 7);
		entry_string(call, "name", report.host);
		entry_number(call, "time", report.time);
		entry_string(call, "state", share_state_name(report.state));
		entry_number(call, "position", report.position.sequence);
		entry_number(call, "same_history",
			     share_same_id(&report.position, &roster.own.position));
		entry_number(call, "unlisted", report.unlisted);
		resp_string(call->out, "consumers");
		report_render_consumers(call, &report, call->target.path.data);
		count++;
	}
	resp_wrap_array(call->out, start, count);
	return true;
}

bool run_share_consumers(struct call *call)
{
	const char *path = call->target.path.data;

	if (!task_begin(call) || !task_find_share(call))
		return false;

	const struct share *share = task_of(call)->share;

	if (!share_is_about(call, share, path))
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "the share %s has nothing at %s that user %s may read",
				 share->name, path, call->session->author.user);
	return task_ask_agent(call, "reports", answer_consumers);
}

static bool answer_forget(struct call *call)
{
	const struct share_task *task = task_of(call);

	if (task->verdict > VERDICT_LOST)
		return call_fail(call, STATUS_UNAVAILABLE, "%s", task->failure.text);
	resp_number(call->out, task->verdict == VERDICT_DONE);
	return true;
}

bool run_share_forget(struct call *call)
{
	struct span host = call->arguments[1];

	if (!task_begin(call) || !task_find_share(call))
		return false;
	if (!share_name_is_valid(host))
		return call_fail(call, STATUS_INVALID_DATA, "a host's name has " SHARE_NAME_RULE);
	buffer_append(&task_of(call)->job.records, host.data, host.size);
	return task_ask_agent(call, "forget", answer_forget);
}
