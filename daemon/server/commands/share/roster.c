/*
 * A host is live while etcd has its report, which expires there by etcd's own timer. So no clock of
 * one host is ever compared with another's: the time in a report is only shown.
 */
#include "daemon/server/commands/share/roster.h"

#include "daemon/server/commands/share/share_consumers.h"
#include "daemon/server/commands/share/share_task.h"
#include "daemon/store/disk/files.h"

#include <stdio.h>

struct host_report own_report(struct call *call, const struct share *share,
			      const struct share_keys *keys, struct buffer *rows)
{
	struct sharing *sharing = call->services->sharing;
	struct share_health health = sharing_health(sharing, share);
	struct host_report report = { .position = share->position,
				      .state = health.state,
				      .time = call->folder->disk->now(call->folder->disk),
				      .problem = health.problem,
				      .kinds = KNOWN_RECORD_KINDS,
				      .place = sharing->agent.place,
				      .run = sharing->agent.run,
				      .displaced_run = task_member(call)->displaced_run,
				      .spare_count = keys->spare_count };

	memcpy(report.host, sharing->agent.host, SHARE_NAME_BYTES);
	for (size_t i = 0; i < keys->spare_count; i++)
		report.spare_keys[i] = share_key_id(&keys->spare[i]);
	report_add_consumers(call, share, &report, rows);
	return report;
}

/*
 * A report from another run of a daemon is usually this host's own, from before a restart. It is
 * not if it comes from another place. A clone may have the same, but then it has replaced this
 * run's.
 */
void notice_namesake(struct call *call, const struct share_keys *keys, struct span record)
{
	const struct agent *agent = &call->services->sharing->agent;
	struct member *member = task_member(call);
	CLEANUP(buffer_deinit) struct buffer body = { 0 };
	struct host_report found;

	if (record.size == 0 || span_equal(record, span_of(REPORT_OF_STOPPED_AGENT)))
		member->namesake_ms = 0;
	if (!host_report_open(keys, record, &body, &found) || !found.run || found.run == agent->run)
		return;
	member->displaced_run = found.run;
	if (found.place != agent->place || found.displaced_run == agent->run)
		member_note_namesake(member, agent);
}

static bool next_pair(struct span *rest, struct span *name, struct span *record)
{
	return bundle_next(rest, name) && bundle_next(rest, record);
}

void roster_init(struct roster *roster, struct call *call)
{
	const struct share_task *task = task_of(call);
	struct error unused; /* without keys no report opens, and this host's own says why */

	*roster = (struct roster){ .rest = buffer_span(&task->records), .lacks_own = true };
	share_keys_open(&roster->keys, task->share, call->keyring, &unused);
	for (struct span rest = roster->rest, name, record; next_pair(&rest, &name, &record);)
		if (span_equal(name, span_of(call->services->sharing->agent.host)))
			notice_namesake(call, &roster->keys, record);
	roster->own = own_report(call, task->share, &roster->keys, &roster->own_rows);
}

void roster_deinit(struct roster *roster)
{
	share_keys_wipe(&roster->keys);
	buffer_deinit(&roster->own_rows);
	buffer_deinit(&roster->body);
}

static void read_report(struct roster *roster, const char *host, struct span record,
			struct host_report *report)
{
	const char *problem = "";

	if (host_report_open(&roster->keys, record, &roster->body, report) &&
	    strcmp(report->host, host) == 0)
		return;
	*report = (struct host_report){ .state = SHARE_OFFLINE };
	snprintf(report->host, sizeof(report->host), "%s", host);
	if (span_equal(record, span_of(REPORT_OF_STOPPED_AGENT))) {
		report->form = REPORT_FAREWELL;
	} else if (span_equal(record, span_of(REPORT_OF_LONE_AGENT))) {
		report->form = REPORT_MISSING;
		problem = "its daemon is not running, or gives its agent no report";
	} else if (span_equal(record, span_of(REPORT_OF_JOINING_HOST))) {
		report->form = REPORT_MISSING;
		report->state = SHARE_JOINING;
		problem = "it has yet to join; `mbctl share status` there says why";
	} else if (roster->own.state == SHARE_JOINING) {
		report->form = REPORT_MISSING;
		problem = "its report cannot be read until this host has joined";
	} else {
		report->form = REPORT_UNREADABLE;
		report->state = SHARE_STOPPED;
		problem = "its report does not open with this host's key, so one of the two has "
			  "missed a change of key; `mbctl share status` there says more";
	}
	error_format(&report->problem, STATUS_OK, "%s", problem);
}

bool roster_next(struct roster *roster, struct host_report *report)
{
	struct span rest = roster->rest, name = span_of(""), record = span_of("");
	bool has_pair = next_pair(&rest, &name, &record);
	char host[SHARE_NAME_BYTES] = "?";

	if (share_name_is_valid(name))
		snprintf(host, sizeof(host), "%.*s", (int)name.size, name.data);

	int order = has_pair ? strcmp(roster->own.host, host) : -1;

	if (roster->lacks_own && order <= 0) {
		if (order == 0)
			roster->rest = rest;
		roster->lacks_own = false;
		*report = roster->own;
		return true;
	}
	roster->rest = rest;
	if (has_pair)
		read_report(roster, host, record, report);
	return has_pair;
}

bool roster_admits(struct call *call, enum record_kind kind)
{
	const struct share_task *task = task_of(call);

	return reports_admit(buffer_span(&task->records), task->share, call->keyring,
			     call->services->sharing->agent.host, kind, &call->error);
}
