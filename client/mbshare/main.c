/*
 * mbshare: carries a daemon's shares to and from etcd. It keeps no state, and cannot read what it
 * carries. This thread starts a member for each share, and does the jobs that administrators cause.
 */
#include "client/mbshare/follow.h"
#include "client/mbshare/member.h"
#include "client/mbshare/reports.h"
#include "client/mbshare/snapshot.h"
#include "client/mbshare/worker.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

struct agent {
	struct worker worker;
	struct member *members[MOST_SHARES];
	size_t count;
	bool has_lost_daemon; /* since the last job */
};

static atomic_bool stopping;

static bool is_listed(struct span list, const char *name)
{
	for (struct span each; bundle_next(&list, &each);)
		if (span_equal(each, span_of(name)))
			return true;
	return false;
}

static struct member *find_member(const struct agent *agent, const char *name)
{
	for (size_t i = 0; i < agent->count; i++)
		if (strcmp(member_name(agent->members[i]), name) == 0)
			return agent->members[i];
	return NULL;
}

static void work_on(struct worker *worker, struct span share)
{
	snprintf(worker->share, sizeof(worker->share), "%.*s", (int)share.size, share.data);
}

/* Deletes this host's report, or `share wait` elsewhere would wait for it until it expired. */
static void withdraw_report(struct worker *worker)
{
	log_line(LOG_INFO, worker->share, "this host has left it");
	if (report_remove(worker, span_of(worker->settings->host)) > VERDICT_LOST)
		log_line(LOG_WARNING, worker->share,
			 "the other hosts will go on listing this one: %s", worker->failure);
}

static void take_list(struct agent *agent, struct span list)
{
	struct worker *worker = &agent->worker;

	for (size_t i = agent->count; i-- > 0;) {
		struct member *member = agent->members[i];

		member_check(member); /* the daemon may have restarted, or joined anew */
		if (is_listed(list, member_name(member)))
			continue;
		work_on(worker, span_of(member_name(member)));
		member_stop(member);
		member_free(member);
		agent->members[i] = agent->members[--agent->count];
		if (agent->has_lost_daemon)
			log_line(LOG_WARNING, worker->share,
				 "the daemon came back without it; if its state/ was lost, join "
				 "again");
		else
			withdraw_report(worker);
	}
	for (struct span name; bundle_next(&list, &name) && agent->count < MOST_SHARES;) {
		work_on(worker, name);
		if (find_member(agent, worker->share))
			continue;
		log_line(LOG_INFO, worker->share, "its place in etcd is %s/%s/",
			 worker->settings->prefix, worker->share);
		agent->members[agent->count++] = member_start(worker->settings, worker->share);
	}
}

static enum share_verdict fetch(struct worker *worker, struct buffer *records)
{
	CLEANUP(buffer_deinit) struct buffer head = { 0 };

	if (!fetch_whole(worker, &head))
		return VERDICT_UNAVAILABLE;
	bundle_add(records, buffer_span(&head));
	if (head.size > 0)
		buffer_append(records, worker->downloads.bundle.data,
			      worker->downloads.bundle.size);
	worker_drop_downloads(worker);
	return head.size > 0 ? VERDICT_DONE : VERDICT_LOST;
}

static enum share_verdict read_head_and_reports(struct worker *worker, struct buffer *records)
{
	CLEANUP(head_and_snapshot_deinit) struct head_and_snapshot current = { 0 };

	if (!head_and_snapshot_read(worker, &current))
		return VERDICT_UNAVAILABLE;
	bundle_add(records, current.head);
	return reports_list(worker, records) ? VERDICT_DONE : VERDICT_UNAVAILABLE;
}

/* Catches up first, or this host would seem to lag behind the reports that it lists. */
static enum share_verdict list_hosts(struct agent *agent, struct buffer *records)
{
	struct worker *worker = &agent->worker;
	struct member *member = find_member(agent, worker->share);
	struct progress progress;
	bool followed = follow_once(worker, &progress);

	if (member && (!followed || progress.is_behind))
		member_check(member);
	if ((!followed && worker->fault == FAULT_ETCD) || !reports_list(worker, records))
		return VERDICT_UNAVAILABLE;
	return VERDICT_DONE;
}

static void do_job(struct agent *agent, struct job *job)
{
	CLEANUP(buffer_deinit) struct buffer records = { 0 };
	struct worker *worker = &agent->worker;
	enum share_verdict verdict = VERDICT_UNAVAILABLE;
	bool replaces = strcmp(job->kind, "replace") == 0;

	if (strcmp(job->kind, "shares") == 0) {
		take_list(agent, job->records);
		return;
	}
	work_on(worker, span_of(job->share));
	if (replaces || strcmp(job->kind, "create") == 0)
		verdict = snapshot_create(worker, job, replaces);
	else if (strcmp(job->kind, "fetch") == 0)
		verdict = fetch(worker, &records);
	else if (strcmp(job->kind, "head") == 0)
		verdict = read_head_and_reports(worker, &records);
	else if (strcmp(job->kind, "reports") == 0)
		verdict = list_hosts(agent, &records);
	else if (strcmp(job->kind, "forget") == 0)
		verdict = report_remove(worker, job->records);
	else if (strcmp(job->kind, "snapshot") == 0)
		verdict = snapshot_renew(worker) ? VERDICT_DONE : VERDICT_UNAVAILABLE;
	else
		worker_fail(worker, FAULT_REFUSED, "this mbshare is too old for the job \"%s\"",
			    job->kind);
	if (verdict > VERDICT_LOST && strcmp(job->kind, "reports") != 0)
		log_line(LOG_WARNING, worker->share, "%s", worker->failure);
	if (!job_answer(worker, job, verdict, buffer_span(&records)) &&
	    worker->fault == FAULT_REFUSED)
		job_answer(worker, job, VERDICT_UNAVAILABLE,
			   span_of("")); /* a limit refused the records */
}

static void serve(struct agent *agent)
{
	struct worker *worker = &agent->worker;
	struct logged_failure logged = { 0 };
	struct backoff backoff = RECONNECT_BACKOFF;

	while (!stopping) {
		CLEANUP(job_deinit) struct job job = { 0 };
		CLEANUP(buffer_deinit) struct buffer cause = { 0 };

		if (job_await(worker, "", &job)) {
			log_once(&logged, NULL, NULL, "the daemon answers again");
			if (job.reply)
				do_job(agent, &job);
			agent->has_lost_daemon = false;
			backoff_reset(&backoff);
			continue;
		}
		agent->has_lost_daemon = true;
		buffer_printf(&cause, "%s: %s",
			      worker->fault == FAULT_DAEMON ? "waiting for the daemon"
							    : "the daemon refuses this agent",
			      worker->failure);
		log_once(&logged, NULL, buffer_string(&cause), NULL);
		backoff_sleep(&backoff, MB_FOREVER);
	}
}

/* Tells the other hosts not to wait for this one. After a failure, the rest would fail too. */
static void stop_members(struct agent *agent)
{
	CLEANUP(reporter_deinit) struct reporter reporter = { 0 };
	struct worker *worker = &agent->worker;
	bool is_heard = true;

	for (size_t i = 0; i < agent->count; i++)
		member_stop(agent->members[i]);
	for (size_t i = 0; i < agent->count; i++) {
		work_on(worker, span_of(member_name(agent->members[i])));
		member_free(agent->members[i]);
		is_heard = is_heard &&
			   report_replace(worker, &reporter, span_of(REPORT_OF_STOPPED_AGENT));
		if (!is_heard)
			log_line(LOG_WARNING, worker->share,
				 "the other hosts will wait for this one until its report expires: "
				 "%s",
				 worker->failure);
	}
}

static void on_signal(int number)
{
	(void)number;
	stopping = true;
}

int main(int argc, char **argv)
{
	struct sigaction action = { .sa_handler = on_signal };
	struct agent agent = { 0 };
	struct settings settings;

	settings_load(&settings, argc, argv);
	sigaction(SIGTERM, &action, NULL);
	sigaction(SIGINT, &action, NULL);
	etcd_global_init();
	worker_init(&agent.worker, &settings, "");
	log_line(LOG_INFO, NULL, "mbshare " METABASE_VERSION " runs as the host %s", settings.host);
	serve(&agent);
	stop_members(&agent);
	worker_deinit(&agent.worker);
	settings_deinit(&settings);
	return 0;
}
