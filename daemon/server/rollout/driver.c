/*
 * The first step releases nobody, and only asks the hosts whether the draft affects them. From then
 * on a wave is released once all earlier members are well. A report stays in etcd after its host
 * has died, so it counts only if it answers the present wave, and each member has to keep answering
 * the renewals.
 */
#include "daemon/server/rollout/driver.h"

#include "daemon/base/memory.h"
#include "daemon/server/call_wait.h"
#include "daemon/server/rollout/audience.h"
#include "daemon/server/server.h"
#include "daemon/share/reports.h"

#include <stdio.h>

enum {
	SILENT_MS = 30000,
	SURVEY_MS = 5000, /* for a host whose report has no consumer */
	REPORTS_PAUSE_MS = 100,
	REPORT_BYTES_PER_MS = 1000, /* of further pause, so that a fleet is not read all the time */
};

struct survey {
	struct host_names silent; /* hosts that have consumers, and have not answered */
	bool is_whole;
};

static uint64_t now_ms(const struct driver *driver)
{
	return state_now_ms(driver->rollout->state);
}

static bool is_released(const struct driver *driver, const char *name)
{
	return rollout_step_reaches(&driver->rollout->step, name);
}

static struct rollout_member *list_member(struct driver *driver, const char *name)
{
	struct rollout_member *member = members_find(&driver->members, name);

	if (!member) {
		member = members_add(&driver->members, name);
		member->heard_ms = now_ms(driver);
	}
	member->is_listed = true;
	return member;
}

static void begin_listing(struct driver *driver)
{
	for (size_t i = 0; i < driver->members.count; i++)
		driver->members.items[i].is_listed = false;
}

static void end_listing(struct driver *driver)
{
	for (size_t i = 0; i < driver->members.count; i++) {
		struct rollout_member *member = &driver->members.items[i];

		if (member->is_listed || !is_released(driver, member->name))
			continue;
		rollout_fail(driver->rollout, member->name, "%s",
			     *driver->rollout->share
				     ? "the daemon, its agent or the last consumer has gone"
				     : "a consumer has ended");
		member->is_listed = true;
	}
	members_drop_unlisted(&driver->members);
}

static void list_consumers(struct driver *driver)
{
	begin_listing(driver);
	EACH_VIEWER (viewer, driver->rollout) {
		struct rollout_member *member = list_member(driver, viewer->name);

		member->subject = viewer->subject;
		member->pid = viewer->author.pid;
		member->consumers = 1;
		member->serial = driver->rollout->step.serial;
		member->progress = viewer_progress(viewer);
		member->heard_ms = now_ms(driver);
	}
	end_listing(driver);
	driver->has_survey = audience_is_known(driver->rollout);
}

/* A host that takes no part may restart or be cut off, as some always are in a large fleet. */
static bool is_concerned(const struct driver *driver, const char *host,
			 const struct setback *setback)
{
	return !driver->has_survey || setback->is_stop || *setback->subject.name ||
	       members_find(&driver->members, host);
}

static void list_host(struct driver *driver, const char *host, const struct standing *standing)
{
	if (standing->progress == PROGRESS_FAILED && is_concerned(driver, host, &standing->setback))
		rollout_set_back(driver->rollout, host, &standing->setback);
	else if (standing->consumers == 0)
		return;

	struct rollout_member *member = list_member(driver, host);

	if (standing->serial > member->serial || standing->serial == driver->rollout->step.serial)
		member->heard_ms = now_ms(driver);
	member->serial = standing->serial;
	member->progress = standing->progress;
	if (standing->consumers > 0)
		member->consumers = standing->consumers;
}

static void read_report(struct driver *driver, const struct host_report *report,
			struct survey *survey)
{
	struct standing standing;

	if (standing_find(report->rollouts, driver->rollout->step.rollout, &standing)) {
		list_host(driver, report->host, &standing);
	} else if (members_find(&driver->members, report->host)) {
		struct rollout_member *member = list_member(driver, report->host);

		if (!driver->rollout->is_committing) /* or else it may have the commit already */
			member->progress = PROGRESS_WAITING;
	} else if (report->consumers.size > 0) {
		host_names_add(&survey->silent, report->host);
		survey->is_whole = false;
	} else if (now_ms(driver) < driver->began_ms + SURVEY_MS) {
		survey->is_whole = false;
	}
}

static void list_hosts(struct driver *driver, const struct share_keys *keys, struct span reports)
{
	CLEANUP(buffer_deinit) struct buffer body = { 0 };
	struct rollout *rollout = driver->rollout;
	struct standing own;
	struct survey survey = { .is_whole = audience_standing(rollout, &own) };
	struct host_report report;

	begin_listing(driver);
	list_host(driver, rollout->host, &own);
	for (struct span name, record;
	     bundle_next(&reports, &name) && bundle_next(&reports, &record);)
		if (!span_equal(name, span_of(rollout->host)) &&
		    host_report_open(keys, record, &body, &report) &&
		    span_equal(name, span_of(report.host)))
			read_report(driver, &report, &survey);
	end_listing(driver);
	driver->has_survey |= survey.is_whole;
	if (!driver->has_survey && survey.silent.count > 0)
		error_format(&driver->reports_error, STATUS_UNAVAILABLE,
			     "no answer from %s; `mbctl share forget %s HOST` leaves out a host "
			     "that is gone",
			     host_names_finish(&survey.silent), rollout->share);
}

static void take_reports(struct share_job *job, enum share_verdict verdict, const char *sentence,
			 struct buffer *records)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	struct driver *driver = CONTAINER_OF(job, struct driver, reports);
	const struct state *state = driver->rollout->state;
	const struct share *share = stored_home(driver->rollout->draft, state->now.shares);

	driver->reports_ms =
		now_ms(driver) + REPORTS_PAUSE_MS + records->size / REPORT_BYTES_PER_MS;
	driver->reports_error.status = STATUS_OK;
	if (verdict != VERDICT_DONE)
		error_format(&driver->reports_error, STATUS_UNAVAILABLE,
			     "the hosts' reports cannot be read: %s", sentence);
	else if (share && rollout_goes_on(driver->rollout) &&
		 share_keys_open(&keys, share, state->keyring, &driver->reports_error))
		list_hosts(driver, &keys, buffer_span(records));
	rollout_note_news(driver->rollout);
}

static void ask_for_reports(struct driver *driver)
{
	if (driver->reports_ms == UINT64_MAX)
		return;
	if (now_ms(driver) < driver->reports_ms) {
		state_wake_at_ms(driver->rollout->state, driver->reports_ms);
		return;
	}
	driver->reports_ms = UINT64_MAX;
	driver->reports = (struct share_job){ .kind = "reports",
					      .share = driver->rollout->share,
					      .done = take_reports };
	agent_submit(&driver->call.services->sharing->agent, &driver->reports);
}

static void fail_for_silence(struct driver *driver, const char *member)
{
	if (driver->reports_error.status != STATUS_OK)
		rollout_fail(driver->rollout, "", "%s", driver->reports_error.text);
	else
		rollout_fail(driver->rollout, member, "nothing has answered for %d seconds",
			     SILENT_MS / 1000);
}

static bool may_go_further(struct driver *driver)
{
	bool is_ready = driver->has_survey;

	if (!is_ready && now_ms(driver) > driver->began_ms + SILENT_MS)
		fail_for_silence(driver, "");
	for (size_t i = 0; i < driver->members.count; i++) {
		const struct rollout_member *member = &driver->members.items[i];

		if (!is_released(driver, member->name))
			break;
		if (now_ms(driver) > member->heard_ms + SILENT_MS)
			fail_for_silence(driver, member->name);
		is_ready &=
			member->progress >= PROGRESS_WELL && member->serial >= driver->wave_serial;
	}
	return is_ready && rollout_goes_on(driver->rollout);
}

static void take_step(struct driver *driver, struct rollout_step step)
{
	struct rollout *rollout = driver->rollout;

	step.serial++;
	if (step.wave > rollout->step.wave)
		driver->wave_serial = step.serial;
	driver->stepped_ms = now_ms(driver);
	if (*rollout->share) {
		rollout_write(rollout, driver->call.services->commit_path, &step);
		return;
	}
	rollout->step = step;
	rollout_note_news(rollout);
}

static void on_commit_ended(struct call *call)
{
	struct driver *driver = CONTAINER_OF(call, struct driver, call);
	struct rollout *rollout = driver->rollout;
	struct setback refusal = { .cause = "the commit failed",
				   .subject = { .path = "/", .reads_below = true } };

	rollout->is_committing = false;
	rollout->is_in_doubt = !rollout->number && call->error.status == STATUS_OUTCOME_UNKNOWN;
	if (rollout->is_in_doubt)
		snprintf(refusal.cause, sizeof(refusal.cause), "the commit got no answer");
	/* It was made for the starter, and a guard's reason may name anything. */
	refusal.subject.has_secrets = true;
	snprintf(refusal.message, sizeof(refusal.message), "%s", call->error.text);
	rollout_set_back(rollout, "", &refusal);
	rollout_note_news(rollout);
}

static void commit(struct driver *driver)
{
	driver->rollout->is_committing = true;
	call_take_words(&driver->call, driver->words, COUNT_OF(driver->words));
	call_start(&driver->call, driver->commit);
}

static void take_turn(struct driver *driver)
{
	struct rollout *rollout = driver->rollout;
	struct rollout_step next = rollout->step;
	bool is_shared = *rollout->share;

	if (rollout->commit.transaction)
		return;
	if (is_shared && next.serial == 0) {
		take_step(driver, next);
		return;
	}
	if (is_shared)
		ask_for_reports(driver);
	else if (rollout->has_news)
		list_consumers(driver);
	if (!rollout->has_news)
		return;
	rollout->has_news = false;
	if (rollout->is_committing)
		return;

	bool has_next = members_plan(&driver->members, &driver->waves, &next);

	if (!may_go_further(driver)) {
		if (is_shared && rollout_goes_on(rollout) &&
		    now_ms(driver) >= driver->stepped_ms + ROLLOUT_RENEW_MS)
			take_step(driver, rollout->step);
	} else if (has_next) {
		take_step(driver, next);
	} else if (driver->members.count > members_count_unchanged(&driver->members)) {
		commit(driver);
	} else {
		rollout->is_refused = rollout_fail(
			rollout, "",
			"the draft affects no consumer, so there is none to try it on");
	}
}

static void halt(struct driver *driver)
{
	struct rollout_member *failed =
		members_find(&driver->members, driver->rollout->failed_member);

	if (failed && !driver->rollout->setback.is_stop)
		failed->progress = PROGRESS_FAILED;
	share_job_deinit(&driver->reports);
	if (driver->call.state == CALL_COMMITTING)
		commit_withdraw(&driver->call.commit);
	else
		call_interrupt(&driver->call);
}

static void copy_session(struct driver *driver, const struct session *starter)
{
	struct session *session = &driver->session;
	size_t group_bytes = starter->peer.group_count * sizeof(gid_t);

	session_init(session, starter->state);
	session->peer = starter->peer;
	session->peer.groups = memcpy(memory_new(group_bytes), starter->peer.groups, group_bytes);
	session->author = starter->author;
	session->account = &driver->account;
	session->timeout_ms = starter->timeout_ms;
	session->passes_guards = starter->passes_guards;
	session->message = starter->message ? memory_string(span_of(starter->message)) : NULL;
}

static void on_timer_closed(uv_handle_t *timer)
{
	struct driver *driver = timer->data;

	if (--driver->open_timers == 0)
		free(driver);
}

static void release(struct driver *driver)
{
	uv_timer_t *const timers[] = { &driver->call.wait.timer, &driver->session.hold };

	share_job_deinit(&driver->reports);
	call_deinit(&driver->call);
	driver->session.account = NULL;
	session_deinit(&driver->session);
	buffer_deinit(&driver->reply);
	free(driver->members.items);
	/* At a stop, the loop has closed them already. */
	for (size_t i = 0; i < COUNT_OF(timers) && !uv_is_closing((uv_handle_t *)timers[i]); i++) {
		timers[i]->data = driver;
		driver->open_timers++;
		uv_close((uv_handle_t *)timers[i], on_timer_closed);
	}
	if (driver->open_timers == 0)
		free(driver);
}

void driver_start(struct rollout *rollout, const struct call *starter, const struct waves *waves,
		  call_step *commit_step)
{
	static const struct driver_hooks hooks = { take_turn, halt, release };
	struct driver *driver = NEW(struct driver);

	driver->rollout = rollout;
	driver->waves = *waves;
	driver->began_ms = now_ms(driver);
	driver->commit = commit_step;
	copy_session(driver, starter->session);
	driver->session.id = starter->server->handles.next_number++;
	call_init(&driver->call, starter->server, &driver->session);
	driver->call.replies = &driver->reply;
	driver->call.request = span_of("");
	driver->call.ended = on_commit_ended;
	driver->draft_id = stored_id_text(rollout->draft->id);
	driver->words[0] = span_of("COMMITDRAFT");
	driver->words[1] = span_of(rollout->draft->name);
	driver->words[2] = span_of("ID");
	driver->words[3] = span_of(driver->draft_id.text);
	rollout->driver = driver;
	rollout->hooks = &hooks;
}
