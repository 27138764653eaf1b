/*
 * Three threads serve a share:
 * - The writer takes the daemon's commits to etcd.
 * - The watcher brings other hosts' entries as soon as etcd tells of them.
 * - The maintainer does all that can wait: it compares heads, catches up on what the watcher has
 *   missed or left as too large, writes this host's report, and trims the log.
 *
 * They share only flags. The daemon takes each entry once, whichever of them brings it.
 */
#include "client/mbshare/member.h"

#include "client/mbshare/commit.h"
#include "client/mbshare/follow.h"
#include "client/mbshare/reports.h"
#include "client/mbshare/snapshot.h"
#include "client/mbshare/worker.h"
#include "protocol/clock.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/param.h>
#include <time.h>

enum {
	REPORT_MS = 1000, /* the least between two reports, or two looks at the log's length */
	LEAST_PAUSE_MS = 100,
	MOST_PAUSE_MS = 5000,
	MOST_RACE_PAUSE_MS = 50,
	LONG_CATCH_UP_MS = 1000,
	FREE_LOSSES = 3, /* races in a row, before the writer begins to pause */
};

#define ETCD_BACKOFF BACKOFF(LEAST_PAUSE_MS, MOST_PAUSE_MS)

enum flag {
	STOPPING = 1 << 0,
	WANTS_CHECK = 1 << 1,
	HAS_MOVED = 1 << 2, /* since the last report */
	HAS_WRITTEN = 1 << 3,
	IS_CUT_OFF = 1 << 4, /* the last request to etcd failed */
	HAS_FAILED = 1 << 5, /* a commit, so a report has to find out whether etcd takes writes */
	HAS_GAP = 1 << 6,    /* the daemon may lack entries that the watcher will not bring */
	MAY_WATCH = 1 << 7,
};

enum role {
	WRITER,
	WATCHER,
	MAINTAINER,
	ROLES,
};

struct member {
	struct worker workers[ROLES];
	pthread_t threads[ROLES];
	pthread_mutex_t mutex;
	pthread_cond_t changed;
	unsigned flags;
	char own_head[SHARE_HEAD_BYTES]; /* that the writer sent last */
	_Atomic uint64_t watched;	 /* the last entry that the watcher was told of */
};

static void raise_flags(struct member *member, unsigned flags)
{
	pthread_mutex_lock(&member->mutex);
	if (flags & ~member->flags)
		pthread_cond_broadcast(&member->changed);
	member->flags |= flags;
	pthread_mutex_unlock(&member->mutex);
}

static bool take_flag(struct member *member, enum flag flag)
{
	pthread_mutex_lock(&member->mutex);

	bool was_raised = member->flags & flag;

	member->flags &= ~(unsigned)flag;
	pthread_mutex_unlock(&member->mutex);
	return was_raised;
}

/* Until then at most. Gives those of the flags that are raised. */
static unsigned await_flags(struct member *member, unsigned flags, uint64_t until_ms)
{
	struct timespec until = { (time_t)(until_ms / 1000), (long)(until_ms % 1000) * 1000000 };

	pthread_mutex_lock(&member->mutex);
	while (!(member->flags & flags) && until_ms > 0 &&
	       pthread_cond_timedwait(&member->changed, &member->mutex, &until) == 0)
		;
	flags &= member->flags;
	pthread_mutex_unlock(&member->mutex);
	return flags;
}

static bool has_flag(struct member *member, enum flag flag)
{
	return await_flags(member, flag, 0);
}

static void pause_for(struct member *member, uint32_t pause_ms)
{
	await_flags(member, STOPPING, clock_ms() + pause_ms);
}

/* After a failure, read first: a write that etcd does not answer would have an unknown outcome. */
static bool is_within_reach(struct member *member, struct worker *worker)
{
	struct key head = key_named(worker, "head");
	struct etcd_operation operation = get_one(&head);

	if (!has_flag(member, IS_CUT_OFF))
		return true;
	if (!worker_perform(worker, &operation, 1, 0, NULL))
		return false;
	take_flag(member, IS_CUT_OFF);
	raise_flags(member, WANTS_CHECK);
	return true;
}

static void note_own_head(struct member *member, struct span head)
{
	pthread_mutex_lock(&member->mutex);
	memset(member->own_head, 0, SHARE_HEAD_BYTES);
	if (head.size == SHARE_HEAD_BYTES)
		memcpy(member->own_head, head.data, SHARE_HEAD_BYTES);
	pthread_mutex_unlock(&member->mutex);
}

static bool is_own_entry(struct member *member, struct span value)
{
	pthread_mutex_lock(&member->mutex);

	bool is_own = value.size >= SHARE_HEAD_BYTES &&
		      memcmp(value.data, member->own_head, SHARE_HEAD_BYTES) == 0;

	pthread_mutex_unlock(&member->mutex);
	return is_own;
}

struct writing {
	struct uploaded uploaded;
	struct logged_failure logged;
	struct races races;
};

static void write_job(struct member *member, struct job *job, struct writing *writing)
{
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	struct worker *worker = &member->workers[WRITER];
	enum share_verdict verdict = VERDICT_UNAVAILABLE;
	struct share_position mine, theirs;
	uint64_t position = 0;

	note_own_head(member, job->size > 0 ? job->head : span_of(""));
	if (is_within_reach(member, worker))
		verdict = commit_entries(worker, job, &writing->uploaded, &writing->races, &answer);

	bool has_failed = verdict > VERDICT_LOST;

	log_once(&writing->logged, worker->share, has_failed ? worker->failure : NULL,
		 "etcd takes this host's changes again");
	if (has_failed) {
		note_own_head(member, span_of(""));
		raise_flags(member, IS_CUT_OFF | WANTS_CHECK | HAS_FAILED);
	}
	if (!job_answer(worker, job, verdict, span_of("")))
		raise_flags(member, WANTS_CHECK);
	if (verdict == VERDICT_DONE && job->size > 0)
		raise_flags(member, HAS_MOVED | HAS_WRITTEN);
	if (has_failed || answer.succeeded)
		return;
	share_position_read(only_value(answer.ranges), &theirs);
	share_position_read(job->mine, &mine);

	/* If the watcher is bringing the winner, the writer had better be ready for the next try.
	 */
	bool is_coming = share_same_id(&theirs, &mine) && theirs.sequence > mine.sequence &&
			 theirs.sequence == member->watched;

	if (!is_coming && (!follow_head_and_log(worker, job->mine, &answer, &position) ||
			   position < theirs.sequence))
		raise_flags(member, WANTS_CHECK);
	if (writing->races.losses > FREE_LOSSES)
		pause_for(member, with_jitter(MIN(writing->races.losses - FREE_LOSSES,
						  MOST_RACE_PAUSE_MS)));
}

static void *run_writer(void *context)
{
	struct member *member = context;
	struct worker *worker = &member->workers[WRITER];
	struct writing writing = { 0 };
	struct backoff backoff = RECONNECT_BACKOFF;

	while (!has_flag(member, STOPPING)) {
		CLEANUP(job_deinit) struct job job = { 0 };

		if (!job_await(worker, worker->share, &job)) {
			pause_for(member, backoff_next(&backoff)); /* the main thread says why */
			continue;
		}
		backoff_reset(&backoff);
		if (job.reply)
			write_job(member, &job, &writing);
	}
	return NULL;
}

struct watching {
	struct member *member;
	struct backoff backoff;
};

static void take_events(void *context, const struct etcd_events *events)
{
	struct watching *watching = context;
	struct member *member = watching->member;
	uint64_t position = 0, last = 0;

	backoff_reset(&watching->backoff);
	if (events->put_count == 0 || events->delete_count > 0)
		raise_flags(member, WANTS_CHECK | HAS_GAP);
	if (events->put_count == 0)
		return;

	const struct etcd_pair *final = &events->puts[events->put_count - 1];

	/* The daemon hears of its own entry from the writer, and has all those before it. */
	if (is_own_entry(member, final->value))
		return;
	log_sequence(final->key, &last);
	member->watched = last;
	if (follow_entries(&member->workers[WATCHER], events->puts, events->put_count, &position) &&
	    position >= last)
		raise_flags(member, HAS_MOVED);
	else
		raise_flags(member, WANTS_CHECK | HAS_GAP);
}

static void *run_watcher(void *context)
{
	struct member *member = context;
	struct watching watching = { member, ETCD_BACKOFF };
	struct key log = key_named(&member->workers[WATCHER], "log/"), end = key_after(log);

	while (!has_flag(member, STOPPING)) {
		if (await_flags(member, STOPPING | MAY_WATCH, clock_ms() + MOST_PAUSE_MS) !=
		    MAY_WATCH)
			continue;
		etcd_watch(member->workers[WATCHER].etcd, key_span(&log), key_span(&end),
			   take_events, &watching);
		raise_flags(member, WANTS_CHECK); /* to find out whether etcd is gone */
		pause_for(member, backoff_next(&watching.backoff));
	}
	return NULL;
}

struct maintenance {
	struct member *member;

	/* When each is next due or allowed. */
	uint64_t check_ms, report_ms, idle_report_ms, trim_ms;

	uint64_t behind_ms; /* since when it has been catching up, or 0 */
	uint64_t summary;
	struct backoff backoff; /* of checks that fail */
	struct logged_failure check_failure, report_failure, trim_failure;
	bool is_cut_off;
	bool is_refused;    /* its last report was, with etcd in reach ever since */
	bool has_no_daemon; /* and has told the other hosts so */
	struct reporter reporter;
};

/* The daemon can take nothing from the watcher meanwhile, which would only use up a slow link. */
static void stop_watching_if_slow(struct member *member, const struct maintenance *maintenance)
{
	if (maintenance->behind_ms && clock_ms() >= maintenance->behind_ms + LONG_CATCH_UP_MS &&
	    take_flag(member, MAY_WATCH))
		etcd_interrupt(member->workers[WATCHER].etcd);
}

static void check(struct member *member, struct maintenance *maintenance, bool was_asked)
{
	struct worker *worker = &member->workers[MAINTAINER];
	struct progress progress = { 0 };
	struct etcd *watcher = member->workers[WATCHER].etcd;

	/* What the watcher is still receiving would be fetched a second time. */
	worker->fetches_blobs = take_flag(member, HAS_GAP) || !etcd_is_receiving(watcher) ||
				backoff_is_failing(&maintenance->backoff);
	stop_watching_if_slow(member, maintenance);
	if (!maintenance->behind_ms)
		maintenance->behind_ms = clock_ms();

	bool followed = follow_once(worker, &progress);
	uint64_t wait_ms = worker->settings->check_seconds * 1000;

	/* The watcher missed those entries, so its connection may be dead: have it reconnect. */
	if (progress.has_moved && !was_asked && !etcd_is_receiving(watcher))
		etcd_interrupt(watcher);
	if (has_flag(member, STOPPING))
		return;
	if (followed || worker->fault != FAULT_DAEMON)
		log_once(&maintenance->check_failure, worker->share,
			 followed ? NULL : worker->failure, "this host follows etcd again");
	maintenance->is_cut_off = !followed && worker->fault == FAULT_ETCD;
	maintenance->is_refused &= !maintenance->is_cut_off;
	if (maintenance->is_cut_off) {
		/* A restore may have put an older report back, and taken the lease away. */
		maintenance->idle_report_ms = 0;
		maintenance->reporter.lease = 0;
		raise_flags(member, IS_CUT_OFF);
	}
	if (followed) {
		take_flag(member, IS_CUT_OFF);
		backoff_reset(&maintenance->backoff);
	} else {
		uint32_t pause_ms = backoff_next(&maintenance->backoff);

		wait_ms = MIN(wait_ms, pause_ms);
	}
	if (progress.is_behind && worker->fetches_blobs) {
		raise_flags(member, WANTS_CHECK | HAS_GAP);
	} else {
		maintenance->behind_ms = 0;
		raise_flags(member, MAY_WATCH);
	}
	if (progress.is_behind)
		wait_ms = MIN(wait_ms, REPORT_MS);
	worker->fetches_blobs = true;
	maintenance->check_ms = clock_ms() + wait_ms;
}

static const char *find_warning(const struct maintenance *maintenance)
{
	return maintenance->is_refused ? maintenance->report_failure.text : "";
}

static bool fetch_report(struct worker *worker, const struct maintenance *maintenance,
			 mb_reply **view)
{
	return worker_ask(
		worker,
		SPANS(span_of("SHAREREPORT"), span_of(worker->share),
		      span_of(maintenance->is_cut_off ? maintenance->check_failure.text : ""),
		      span_of(find_warning(maintenance))),
		view);
}

/* Or the other hosts would go on showing this one as it last was. */
static void report_lost_daemon(struct worker *worker, struct maintenance *maintenance)
{
	if (maintenance->has_no_daemon)
		return;
	maintenance->has_no_daemon =
		report_replace(worker, &maintenance->reporter, span_of(REPORT_OF_LONE_AGENT));
	maintenance->idle_report_ms = 0;
	if (!maintenance->has_no_daemon)
		maintenance->report_ms = clock_ms() + MOST_PAUSE_MS;
}

static void report(struct member *member, struct maintenance *maintenance)
{
	OWNED mb_reply *view = NULL;
	struct worker *worker = &member->workers[MAINTAINER];
	uint64_t now = clock_ms();

	if (take_flag(member, HAS_FAILED))
		maintenance->idle_report_ms = 0;
	if (now >= maintenance->report_ms)
		take_flag(member, HAS_MOVED);
	else if (!maintenance->is_cut_off && !maintenance->is_refused)
		return;

	bool has_view = fetch_report(worker, maintenance, &view);

	if (maintenance->is_cut_off || now < maintenance->report_ms)
		return;
	if (!has_view) {
		report_lost_daemon(worker, maintenance);
		return;
	}
	if (field_number(view, "summary") == maintenance->summary &&
	    now < maintenance->idle_report_ms)
		return;

	bool written =
		report_write(worker, &maintenance->reporter, find_warning(maintenance), &view);

	maintenance->has_no_daemon = false;
	if (!written && worker->fault == FAULT_DAEMON)
		return;
	maintenance->is_refused = !written;
	maintenance->report_ms = clock_ms() + (written ? REPORT_MS : MOST_PAUSE_MS);
	if (!has_flag(member, STOPPING))
		log_once(&maintenance->report_failure, worker->share,
			 written ? NULL : worker->failure, "etcd takes this host's reports again");
	if (!written) {
		raise_flags(member, WANTS_CHECK); /* whether it is out of reach, or only refuses */
		return;
	}
	/* This host may have changed the key, and stopped before it had made the snapshot. */
	if (!maintenance->summary && field_number(view, "key_since") &&
	    !field_number(view, "read_only"))
		raise_flags(member, HAS_WRITTEN);
	maintenance->summary = field_number(view, "summary");
	maintenance->idle_report_ms = field_number(view, "evicted")
					      ? UINT64_MAX
					      : now + report_pause_ms(worker->settings);
}

/* Or a host would drop off the list during a long transfer, just while it lacks a change. */
static void report_meanwhile(void *context)
{
	struct maintenance *maintenance = context;

	maintenance->is_cut_off = false; /* the head has been read */
	report(maintenance->member, maintenance);
	stop_watching_if_slow(maintenance->member, maintenance);
}

/* Only hosts that write trim the log, or a thousand that only read would all try at once. */
static void trim_if_due(struct member *member, struct maintenance *maintenance)
{
	struct worker *worker = &member->workers[MAINTAINER];

	if (backoff_is_failing(&maintenance->backoff) || clock_ms() < maintenance->trim_ms ||
	    !take_flag(member, HAS_WRITTEN))
		return;

	bool done = snapshot_renew(worker);

	if (!has_flag(member, STOPPING) && (done || worker->fault != FAULT_DAEMON))
		log_once(&maintenance->trim_failure, worker->share, done ? NULL : worker->failure,
			 "the log is trimmed again");
	if (!done)
		raise_flags(member, HAS_WRITTEN);
	maintenance->trim_ms = clock_ms() + (done ? REPORT_MS : MOST_PAUSE_MS);
}

static void *run_maintainer(void *context)
{
	struct member *member = context;
	struct maintenance maintenance = { member, .backoff = ETCD_BACKOFF };

	member->workers[MAINTAINER].before_transfer = report_meanwhile;
	member->workers[MAINTAINER].context = &maintenance;
	member->workers[MAINTAINER].keeps_in_touch = true;
	while (!has_flag(member, STOPPING)) {
		bool was_asked = take_flag(member, WANTS_CHECK);

		if (was_asked || clock_ms() >= maintenance.check_ms)
			check(member, &maintenance, was_asked);
		report(member, &maintenance);
		trim_if_due(member, &maintenance);

		uint64_t now = clock_ms();
		bool may_report = now >= maintenance.report_ms;
		uint64_t until = may_report ? now + REPORT_MS : maintenance.report_ms;

		/* A host that is stuck would otherwise try again for every entry of the others. */
		if (backoff_is_failing(&maintenance.backoff))
			await_flags(member, STOPPING, now + LEAST_PAUSE_MS);
		await_flags(member, STOPPING | WANTS_CHECK | (may_report ? HAS_MOVED : 0U),
			    until < maintenance.check_ms ? until : maintenance.check_ms);
	}
	reporter_deinit(&maintenance.reporter);
	return NULL;
}

struct member *member_start(const struct settings *settings, const char *share)
{
	static void *(*const runs[ROLES])(void *) = { run_writer, run_watcher, run_maintainer };
	struct member *member = calloc(1, sizeof(*member));
	pthread_condattr_t monotonic;
	bool started = member != NULL;

	if (started) {
		pthread_mutex_init(&member->mutex, NULL);
		pthread_condattr_init(&monotonic);
		pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
		pthread_cond_init(&member->changed, &monotonic);
		pthread_condattr_destroy(&monotonic);
		for (size_t i = 0; i < ROLES; i++)
			worker_init(&member->workers[i], settings, share);
		member->workers[MAINTAINER].fetches_blobs = true;
		member->flags = MAY_WATCH;
	}
	for (size_t i = 0; started && i < ROLES; i++)
		started = pthread_create(&member->threads[i], NULL, runs[i], member) == 0;
	if (!started) {
		log_line(LOG_CRIT, share, "there is no room for its threads");
		_Exit(EXIT_FAILURE);
	}
	return member;
}

const char *member_name(const struct member *member)
{
	return member->workers->share;
}

void member_check(struct member *member)
{
	raise_flags(member, WANTS_CHECK);
}

void member_stop(struct member *member)
{
	raise_flags(member, STOPPING);
	etcd_shut_down(member->workers[WATCHER].etcd);
	etcd_shut_down(member->workers[MAINTAINER].etcd);
}

void member_free(struct member *member)
{
	for (size_t i = 0; i < ROLES; i++)
		pthread_join(member->threads[i], NULL);
	for (size_t i = 0; i < ROLES; i++)
		worker_deinit(&member->workers[i]);
	pthread_cond_destroy(&member->changed);
	pthread_mutex_destroy(&member->mutex);
	free(member);
}
