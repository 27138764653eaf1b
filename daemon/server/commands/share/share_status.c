/* SHAREREPORT and SHARESTATUS: what each host tells the others of itself, and all that they told.
 */
#include "daemon/server/commands/share/share_status.h"

#include "daemon/server/commands/share/share_task.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/disk/files.h"

/* A host counts as live until it has missed two reports. */
static const uint64_t live_us = (2 * SHARE_IDLE_REPORT_SECONDS + 60) * UINT64_C(1000000);

enum {
	BRIEF_ENTRIES = 4,
	FULL_ENTRIES = 8,
};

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
	entry_string(call, "problem", health.problem.text);
	entry_number(call, "read_only", share->is_read_only);
	entry_string(call, "host", call->services->sharing->agent.host);
}

void shares_render(struct call *call, bool in_full)
{
	const struct shares *shares = call->snapshot->shares;

	resp_array(call->out, shares ? shares->count : 0);
	EACH_SHARE (share, shares) {
		render_map(call, in_full ? FULL_ENTRIES : BRIEF_ENTRIES);
		render_entries(call, share, in_full);
	}
}

/* Other hosts cannot refuse a change, so this is how its writer learns that it broke something. */
static void find_failed_renderer(const struct call *call, const struct share *share,
				 struct error *problem)
{
	LIST_EACH (link, &call->services->handles->sessions) {
		const struct renderer *renderer =
			&CONTAINER_OF(link, struct session, link)->renderer;

		if (renderer->last.failure && (path_below(share->path, renderer->path) ||
					       path_below(renderer->path, share->path)))
			error_format(problem, STATUS_ERR, "%.200s does not follow %.200s: %s",
				     renderer->name, renderer->path, renderer->last.failure);
	}
}

static struct host_report own_report(const struct call *call, const struct share *share)
{
	struct share_health health = sharing_health(call->services->sharing, share);
	struct host_report report = { .position = share->position,
				      .state = health.state,
				      .time = call->folder->disk->now(call->folder->disk),
				      .problem = health.problem };

	memcpy(report.host, call->services->sharing->agent.host, SHARE_NAME_BYTES);
	if (health.state == SHARE_FOLLOWING)
		find_failed_renderer(call, share, &report.problem);
	return report;
}

/* Stands for all of a report but its time, so that the agent can tell when it has news. */
static uint64_t summarise(const struct host_report *report)
{
	uint64_t parts[] = {
		content_hash(
			(struct span){ (const char *)report->position.hash, SHARE_HASH_BYTES }),
		content_hash(span_of(report->problem.text)),
		report->state,
	};

	return content_hash((struct span){ (const char *)parts, sizeof(parts) }) & INT64_MAX;
}

static void take_sentence(struct span sentence, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	text_append_printable(&text, sentence);
	error_format(error, STATUS_UNAVAILABLE, "%s", buffer_string(&text));
}

bool run_share_report(struct call *call)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	CLEANUP(buffer_deinit) struct buffer head = { 0 }, record = { 0 };

	if (!task_begin(call) || !task_find_share(call))
		return false;

	const struct share *share = task_of(call)->share;

	if (call->count > 1 && call->arguments[1].size > 0)
		take_sentence(call->arguments[1], &task_member(call)->outage);
	if (call->count > 2)
		take_sentence(call->arguments[2], &task_member(call)->warning);
	if (!share_keys_open(&keys, share, call->keyring, &call->error)) {
		member_stop(task_member(call), &call->error);
		return false;
	}

	struct host_report report = own_report(call, share);

	head_write(&keys, &share->position, &head);
	host_report_write(&keys, &report, &record);
	render_map(call, 6);
	resp_string(call->out, "head");
	resp_bulk(call->out, buffer_span(&head));
	resp_string(call->out, "report");
	resp_bulk(call->out, buffer_span(&record));
	entry_number(call, "summary", summarise(&report));
	entry_string(call, "state", share_state_name(report.state));
	entry_number(call, "stale", share->is_stale);
	entry_number(call, "read_only", share->is_read_only);
	return true;
}

static void render_host(struct call *call, const struct host_report *report,
			const struct host_report *own)
{
	CLEANUP(buffer_deinit) struct buffer problem = { 0 };

	text_append_printable(&problem, span_of(report->problem.text));
	render_map(call, 7);
	entry_string(call, "name", report->host);
	entry_number(call, "position", report->position.sequence);
	entry_number(call, "same_history", share_same_id(&report->position, &own->position));
	entry_string(call, "state", share_state_name(report->state));
	entry_string(call, "problem", buffer_string(&problem));
	entry_number(call, "time", report->time);
	entry_number(call, "live", report->time + live_us > own->time);
}

/* The reports come in the order of their hosts' names. Gives the number that cannot be read. */
static size_t render_hosts(struct call *call, const struct share *share, struct span bundle)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	struct host_report own = own_report(call, share), report;
	size_t start = call->out->size, count = 0, unreadable = 0;
	bool has_keys = share_keys_open(&keys, share, call->keyring, &report.problem);
	bool lacks_own = true;

	for (struct span record; bundle_next(&bundle, &record);) {
		if (!has_keys || !host_report_open(&keys, record, &report)) {
			unreadable++;
			continue;
		}

		int order = strcmp(own.host, report.host);

		if (order <= 0 && lacks_own) {
			render_host(call, &own, &own);
			lacks_own = false;
			count++;
		}
		if (order != 0)
			render_host(call, &report, &own);
		count += order != 0;
	}
	if (lacks_own)
		render_host(call, &own, &own);
	resp_wrap_array(call->out, start, count + lacks_own);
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

	size_t unreadable = render_hosts(call, task->share, buffer_span(&task->records));

	entry_number(call, "unreadable_reports", unreadable);
	entry_string(call, "hosts_error", task->verdict == VERDICT_DONE ? "" : task->failure.text);
	return true;
}

bool run_share_status(struct call *call)
{
	return task_begin(call) && task_find_share(call) &&
	       task_ask_agent(call, "hosts", answer_status);
}
