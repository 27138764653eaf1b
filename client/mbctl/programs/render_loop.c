/*
 * One connection and one thread do it all: wait, then decide a proposal or bring the file up to
 * date. An update always reads the latest state, so changes that come meanwhile share the next one.
 *
 * The library guards and reports again on each new connection, so a restart of the daemon is only a
 * longer wait.
 *
 * With --nearest, the key that is read changes as keys come and go. The guard stays on the highest
 * one that could be read, and the daemon asks it only about the one that is. GUARD waits for
 * writers, and a writer may be waiting for our answer, so a guard that has to move never waits and
 * keeps its old place until it can.
 */
#include "client/mbctl/programs/render_loop.h"

#include "client/lib/reconnect.h"
#include "client/mbctl/format.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/output.h"
#include "client/mbctl/process.h"
#include "client/mbctl/programs/notify.h"
#include "client/mbctl/scratch.h"

#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
	RELOAD_GAP_MS = 250,  /* between reloads, so that a burst needs few */
	MOST_DELAY_MS = 1000, /* of an update, while proposals keep coming */
	EARLY_MS = 20,	      /* a wait that ends this much too soon was ended by a change */
	EDIT_POLL_MS = 100,
	MOST_EDIT_WAIT_MS = 30000, /* well within the time that systemd gives a start */
	FIRST_RETRY_MS = 1000,
	LONGEST_RETRY_MS = 60000,
	/* No signal ends a wait for the daemon, so SIGHUP may take this long. */
	LONGEST_WAIT_MS = 1000,
};

#define NEVER UINT64_MAX

struct loop {
	struct renderer *renderer;
	const struct recipe *recipe;
	struct view_request source;
	char *path;	 /* that it follows: the recipe's, or the nearest above */
	char *guarded;	 /* that key or one above it; NULL while it guards nothing */
	bool lacks_key;	 /* as far as the guard can see */
	uint64_t number; /* of the state that it last read */
	uint64_t due_ms; /* of the next update */
	uint64_t not_before_ms;
	uint32_t edit_polls;	  /* that are left before the first file is made regardless */
	struct backoff reconnect; /* while the daemon is away */
	struct backoff retry;	  /* after any other failure */
};

static volatile sig_atomic_t must_render_again;

static void on_hang_up(int number)
{
	(void)number;
	must_render_again = true;
}

static void set_path(char **kept, const char *path)
{
	free(*kept);
	*kept = path ? allocated(strdup(path)) : NULL;
}

static bool guard_sees_key(const struct loop *loop)
{
	return loop->guarded && key_below(loop->guarded, loop->path);
}

/* The highest key from `top` down to the followed one that the user may guard. */
static mb_status guard_highest(struct loop *loop, const char *top)
{
	const struct view_request *source = &loop->recipe->source;

	for (;;) {
		/* A proposal takes one time-out, after an update that may take two. */
		mb_status status =
			mb_guard_with(session(), top, 3 * loop->recipe->timeout_ms + MOST_DELAY_MS,
				      loop->recipe->guard_name, key_below(top, source->path),
				      view_reads_below(source) ? 0 : MB_NODE_ONLY);

		if (status == MB_OK)
			set_path(&loop->guarded, top);
		if (status != MB_ACCESS_DENIED || key_below(loop->path, top))
			return status;

		const char *next = loop->path;

		while (!key_below(key_parent(next), top))
			next = key_parent(next);
		top = next;
	}
}

static bool move_guard(struct loop *loop)
{
	const char *top = view_highest_fallback(&loop->source);

	mb_set_timeout(session(), loop->guarded ? 0 : session_timeout());

	mb_status status = guard_highest(loop, top);

	if ((status == MB_ACCESS_DENIED || status == MB_INVALID_DATA) && !loop->guarded)
		fail_status(status, NULL);
	return succeeded(status);
}

/* A failure is tried again with no change too: it may be of a server that has not started yet. */
static void schedule_update(struct loop *loop, const struct failure *cause)
{
	if (cause->message) {
		loop->due_ms =
			clock_ms() + backoff_next(daemon_is_away(cause->status) ? &loop->reconnect
										: &loop->retry);
		return;
	}
	loop->due_ms = NEVER;
	backoff_reset(&loop->reconnect);
	backoff_reset(&loop->retry);
}

/*
 * An edit that was made while the daemon was stopped is applied only once its guards are back. A
 * file made before that would be out of date at once, and a program would boot on it.
 */
static bool must_await_edit(struct loop *loop)
{
	OWNED mb_reply *figures = NULL;
	bool waits =
		loop->edit_polls > 0 &&
		mb_command(session(), 1, (const char *[]){ "METRICS" }, NULL, &figures) == MB_OK &&
		field_number(figures, "edit_waits");

	loop->edit_polls = waits ? loop->edit_polls - 1 : 0;
	return waits;
}

static void update(struct loop *loop)
{
	struct view view;
	bool changed = false, read = view_read(&loop->source, &view);
	struct failure cause = take_failure();
	bool is_away = daemon_is_away(cause.status);

	loop->number = view.number;
	if (!is_away)
		set_path(&loop->path, view.path);

	bool is_guarded =
		!loop->recipe->guards || guard_sees_key(loop) || (!is_away && move_guard(loop));

	loop->lacks_key = cause.status == MB_PATH_NOT_FOUND || !guard_sees_key(loop);
	if (loop->guarded && must_await_edit(loop)) {
		loop->due_ms = clock_ms() + EDIT_POLL_MS;
		return;
	}

	/* A guard that cannot move yet does not hold the file back. */
	if (read && (is_guarded || loop->guarded) &&
	    renderer_update(loop->renderer, &view, &changed)) {
		/* Before the reload, which may need a service that systemd starts only after us. */
		if (is_guarded)
			notify_ready();
		renderer_reload(loop->renderer, &view);
	}
	if (has_failures())
		cause = take_failure();
	if (changed)
		notice("%s is up to date with change %" PRIu64, loop->recipe->name, view.number);
	if (changed && loop->recipe->reload)
		loop->not_before_ms = clock_ms() + RELOAD_GAP_MS;
	report_attempt(loop->path, loop->recipe->name, view.number, cause.message);
	notify_status(cause.message ? printable(cause.message) : "Up to date");
	schedule_update(loop, &cause);
}

/*
 * A key above may change in ways that leave our settings as they are. That must pass even while
 * they fail. `unreadable` says why the proposed view could not be read, or is NULL.
 */
static bool changes_nothing(struct loop *loop, const struct view *proposed, const char *unreadable)
{
	struct view present;

	if (!loop->source.nearest)
		return false;
	if (view_read(&loop->source, &present))
		return !unreadable && view_equal(&present, proposed);

	const char *message = take_failure().message;

	return unreadable && strcmp(unreadable, message) == 0;
}

static void decide(struct loop *loop, const mb_proposal *proposal)
{
	struct open_key key;
	struct view view = { 0 };
	bool read = open_key_init(&key, proposal->handle) &&
		    view_read_through(&key, &loop->source, &view);
	struct failure cause = take_failure();
	/* While the key is missing there is no file to break, and the change may be on the way to
	 * it. */
	bool passes = (loop->lacks_key && cause.status == MB_PATH_NOT_FOUND) ||
		      changes_nothing(loop, &view, cause.message) ||
		      (read && renderer_try(loop->renderer, &view));

	if (passes) {
		mb_approve(session(), proposal->handle);
		loop->lacks_key &= !read || proposal->is_dry_run;
		loop->due_ms = MIN(loop->due_ms, clock_ms() + MOST_DELAY_MS);
		return;
	}
	if (read)
		cause = take_failure();
	mb_refuse(session(), proposal->handle, cause.message);
	notice("refused a change by %s: %s", proposal->transaction->user, cause.message);
}

static mb_status await_proposal(struct loop *loop, uint32_t wait_ms, bool is_resting)
{
	OWNED mb_proposal *proposal = NULL;
	uint64_t end_ms = clock_ms() + wait_ms;
	mb_status status = mb_next_proposal(session(), is_resting ? MB_NOW : loop->number, 0,
					    wait_ms, &proposal);

	if (proposal)
		decide(loop, proposal);
	else if (!is_resting && (status != MB_OK || clock_ms() + EARLY_MS < end_ms))
		loop->due_ms = 0;
	/* The right to guard is gone. The next update asks again, and exits if refused. */
	if (status == MB_ACCESS_DENIED)
		set_path(&loop->guarded, NULL);
	return status;
}

static mb_status await_change(struct loop *loop, uint32_t wait_ms)
{
	OWNED mb_feed *feed = NULL;
	mb_status status = mb_changes(session(), loop->number, loop->path, 0, wait_ms, &feed);

	if (feed && feed->count == 0)
		loop->number = feed->number;
	else
		loop->due_ms = 0;
	return status == MB_CHANGES_LOST ? MB_OK : status;
}

static void await_work(struct loop *loop, uint64_t now)
{
	bool is_resting = now < loop->not_before_ms;
	uint32_t wait_ms = (uint32_t)MIN((is_resting ? loop->not_before_ms : loop->due_ms) - now,
					 LONGEST_WAIT_MS);
	mb_status status = MB_OK;

	if (loop->guarded)
		status = await_proposal(loop, wait_ms, is_resting);
	else if (is_resting)
		poll(NULL, 0, (int)wait_ms);
	else
		status = await_change(loop, wait_ms);
	if (status != MB_OK)
		backoff_sleep(&loop->reconnect, UINT32_MAX);
}

void render_for_ever(struct renderer *renderer)
{
	struct loop loop = { .renderer = renderer,
			     .recipe = renderer->recipe,
			     .source = renderer->recipe->source,
			     .edit_polls = MIN(renderer->recipe->timeout_ms, MOST_EDIT_WAIT_MS) /
					   EDIT_POLL_MS,
			     .reconnect = RECONNECT_BACKOFF,
			     .retry = BACKOFF(FIRST_RETRY_MS, LONGEST_RETRY_MS) };

	set_path(&loop.path, loop.source.path);
	signal(SIGHUP, on_hang_up);
	notify_init();
	session_wait_for_daemon();
	for (;;) {
		void *mark = scratch_mark();
		uint64_t now = clock_ms();

		if (must_render_again) {
			must_render_again = false;
			renderer_forget(renderer);
			loop.due_ms = 0;
		}
		if (now >= loop.due_ms && now >= loop.not_before_ms)
			update(&loop);
		else
			await_work(&loop, now);
		scratch_release(mark);
	}
}
