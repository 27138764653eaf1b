/*
 * One connection and one thread do it all: wait, then decide a proposal, check the program or bring
 * the file up to date. An update always reads the latest state, so changes that come meanwhile
 * share the next one.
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
#include "client/mbctl/programs/rejection_file.h"
#include "client/mbctl/scratch.h"

#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
	RELOAD_GAP_MS = 250,  /* between reloads, so that a burst needs few */
	MOST_DELAY_MS = 1000, /* of an update, while proposals keep coming */
	EDIT_POLL_MS = 100,
	MOST_EDIT_WAIT_MS = 30000, /* well within the time that systemd gives a start */
	/* A SIGHUP just before a wait does not end it, and may take this long. */
	LONGEST_WAIT_MS = 1000,
};

struct loop {
	struct renderer *renderer;
	const struct recipe *recipe;
	struct view_request source;
	struct consumer consumer;
	char *guarded;	/* the consumer's key or one above it; NULL while it guards nothing */
	bool lacks_key; /* as far as the guard can see */
	bool has_note;	/* a rejection may be on the disk */
	uint64_t not_before_ms;
	uint32_t edit_polls;	  /* that are left before the first file is made regardless */
	struct backoff reconnect; /* while the daemon is away */
};

static volatile sig_atomic_t must_render_again, has_draft, ending_signal;

static void on_hang_up(int number)
{
	(void)number;
	must_render_again = true;
}

/* The program outlives us, and must not stay on a draft. A second signal does not wait for that. */
static void on_end(int number)
{
	if (!has_draft || ending_signal)
		renderer_die(number);
	ending_signal = number;
}

static void set_path(char **kept, const char *path)
{
	free(*kept);
	*kept = path ? allocated(strdup(path)) : NULL;
}

static bool guard_sees_key(const struct loop *loop)
{
	return loop->guarded && key_below(loop->guarded, loop->consumer.path);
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
		if (status != MB_ACCESS_DENIED || key_below(loop->consumer.path, top))
			return status;

		const char *next = loop->consumer.path;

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

	if ((status == MB_ACCESS_DENIED || status == MB_INVALID_DATA) && !loop->guarded) {
		take_failure();
		fail_status(status, NULL);
	}
	return succeeded(status);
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

/* Otherwise a reboot would put in place the very text that an earlier run has gone back from. */
static void resume_rejection(struct loop *loop, struct span texts, const struct view *view)
{
	CLEANUP(buffer_deinit) struct buffer present = { .secret = true };
	const char *version, *message;

	if (!rejection_file_read(loop->recipe->targets->out, texts, &version, &message) ||
	    !renderer_pack_files(loop->renderer, &present))
		return;
	consumer_take(&loop->consumer, buffer_span(&present), view);
	consumer_settings(&loop->consumer)->has_passed = true;
	consumer_reject(&loop->consumer, texts, version, message);
}

static void update_note(struct loop *loop)
{
	const struct rejection *rejection = &loop->consumer.rejection;

	if (rejection->message || loop->has_note)
		rejection_file_update(loop->recipe->targets->out, rejection);
	loop->has_note = rejection->message;
}

static bool install(struct loop *loop, bool *changed)
{
	has_draft |= consumer_can_give_up_draft(&loop->consumer);
	return renderer_install(loop->renderer,
				buffer_span(&consumer_settings(&loop->consumer)->content), changed);
}

static bool reload(struct loop *loop)
{
	struct consumer *consumer = &loop->consumer;
	bool is_owed = loop->renderer->owes_reload;
	bool done = renderer_reload(loop->renderer, consumer_secrets(consumer));

	if (is_owed)
		loop->not_before_ms = clock_ms() + RELOAD_GAP_MS;
	if (done && !consumer->is_watching && !consumer->is_passing)
		consumer_begin_watching(consumer);
	return done;
}

/* Takes the failure. If the last good files cannot be put to use, it adds another. */
static void go_back(struct loop *loop)
{
	bool changed;

	if (!consumer_go_back(&loop->consumer))
		return;
	update_note(loop);
	/* Then the change is probably not at fault, and is tried again later. */
	if (!install(loop, &changed) || !reload(loop))
		consumer_forgive(&loop->consumer);
}

static void apply(struct loop *loop, const struct view *view, bool is_ready)
{
	CLEANUP(buffer_deinit) struct buffer texts = { .secret = true };
	bool changed = false;

	renderer_pack(loop->renderer, &texts);
	if (loop->consumer.count == 0)
		resume_rejection(loop, buffer_span(&texts), view);
	consumer_take(&loop->consumer, buffer_span(&texts), view);
	if (!install(loop, &changed))
		return;
	update_note(loop);
	/* Before the reload, which may need a service that systemd starts only after us. */
	if (is_ready)
		notify_ready();

	bool is_reloaded = reload(loop);

	if (!is_reloaded && consumer_can_go_back(&loop->consumer)) {
		go_back(loop);
		return;
	}
	if (!is_reloaded)
		renderer_explain_reload();
	if (changed && !loop->consumer.rejection.message)
		notice("%s is up to date with %s", loop->recipe->name,
		       consumer_occasion(&loop->consumer, view));
}

static void update(struct loop *loop)
{
	struct view view;
	bool read = consumer_read(&loop->consumer, &view);
	mb_status status = last_failure_status();
	bool is_guarded = !loop->recipe->guards || guard_sees_key(loop) ||
			  (!daemon_is_away(status) && move_guard(loop));

	loop->lacks_key = status == MB_PATH_NOT_FOUND || !guard_sees_key(loop);
	if (loop->guarded && must_await_edit(loop)) {
		take_failure();
		loop->consumer.due_ms = clock_ms() + EDIT_POLL_MS;
		return;
	}

	/* A guard that cannot move yet does not hold the file back, but has it made again. */
	if (read && (is_guarded || loop->guarded) && renderer_try(loop->renderer, &view))
		apply(loop, &view, is_guarded);
	consumer_end_reading(&loop->consumer);
}

static void check_and_report(struct loop *loop)
{
	struct consumer *consumer = &loop->consumer;

	if (!consumer_check(consumer, NULL)) {
		go_back(loop);
		if (has_failures())
			consumer_end_reading(consumer);
	}
	if (consumer_report(consumer))
		notify_status(consumer_failure(consumer) ? printable(consumer_failure(consumer))
							 : "Up to date");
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
		loop->consumer.due_ms = MIN(loop->consumer.due_ms, clock_ms() + MOST_DELAY_MS);
		return;
	}
	if (read)
		cause = take_failure();
	mb_refuse(session(), proposal->handle, cause.message);
	notice("refused a change by %s: %s", proposal->transaction->user, cause.message);
}

static void await_proposal(struct loop *loop, uint32_t wait_ms)
{
	OWNED mb_proposal *proposal = NULL;
	mb_status status = mb_next_proposal(session(), MB_NOW, 0, wait_ms, &proposal);

	if (proposal)
		decide(loop, proposal);
	/* The right to guard is gone. The next update asks again, and exits if refused. */
	if (status == MB_ACCESS_DENIED) {
		set_path(&loop->guarded, NULL);
		loop->consumer.due_ms = 0;
	}
	if (status != MB_OK)
		backoff_sleep(&loop->reconnect, UINT32_MAX);
}

/* While it rests between two reloads, it does not ask for news that it would not act on. */
static void await_work(struct loop *loop)
{
	struct consumer *consumer = &loop->consumer;
	bool is_resting = clock_ms() < loop->not_before_ms;
	struct pollfd news = { is_resting ? -1 : consumer_fd(consumer), POLLIN, 0 };
	uint32_t most_ms = (uint32_t)consumer_wait_ms(consumer, loop->not_before_ms);
	uint32_t wait_ms = MIN(most_ms, LONGEST_WAIT_MS);

	if (news.fd < 0 && loop->guarded)
		await_proposal(loop, wait_ms);
	else
		poll(&news, 1, (int)wait_ms);
	if (news.revents && consumer_must_check_first(consumer, news.fd))
		check_and_report(loop);
	if (news.revents && loop->guarded)
		await_proposal(loop, 0);
	if (news.revents || (news.fd < 0 && clock_ms() >= loop->not_before_ms))
		consumer_ask(consumer);
}

/* It leaves no note of a rejection, since the draft has not failed and may yet be committed. */
static void end(struct loop *loop)
{
	bool changed;

	if (has_draft) {
		add_failure(EXIT_OTHER, "it is ending");
		consumer_go_back(&loop->consumer);
		if (!install(loop, &changed) || !reload(loop))
			notice("%s may still be on a draft: %s", loop->recipe->name,
			       take_failure().message);
	}
	renderer_die(ending_signal);
}

static void take_step(struct loop *loop)
{
	struct consumer *consumer = &loop->consumer;

	if (must_render_again) {
		must_render_again = false;
		renderer_forget(loop->renderer);
		consumer_forgive(consumer);
		consumer->due_ms = 0;
	}
	if (consumer_is_due(consumer) && clock_ms() >= loop->not_before_ms)
		update(loop);
	check_and_report(loop);
	has_draft = consumer_can_give_up_draft(consumer);
	if (ending_signal)
		end(loop);
	await_work(loop);
}

void render_for_ever(struct renderer *renderer)
{
	const struct recipe *recipe = renderer->recipe;
	struct loop loop = { .renderer = renderer,
			     .recipe = recipe,
			     .source = recipe->source,
			     .consumer = { &loop.source, recipe->name, recipe->health,
					   recipe->timeout_ms, .is_process = false },
			     .has_note = true,
			     .edit_polls =
				     MIN(recipe->timeout_ms, MOST_EDIT_WAIT_MS) / EDIT_POLL_MS,
			     .reconnect = RECONNECT_BACKOFF };

	consumer_init(&loop.consumer);
	signal(SIGHUP, on_hang_up);
	catch_signal(SIGTERM, on_end);
	catch_signal(SIGINT, on_end);
	notify_init();
	session_wait_for_daemon();
	for (;;) {
		void *mark = scratch_mark();

		take_step(&loop);
		scratch_release(mark);
	}
}
