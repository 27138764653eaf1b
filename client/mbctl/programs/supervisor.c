/*
 * mbctl stays as the command's parent. Whatever goes wrong with the daemon or the settings, the
 * command runs on with those that it has, or is started again with the last that were good.
 */
#include "client/mbctl/programs/supervisor.h"

#include "client/mbctl/process.h"
#include "client/mbctl/programs/consumer.h"
#include "client/mbctl/programs/environment.h"
#include "client/mbctl/programs/last_words.h"
#include "client/mbctl/programs/notify.h"
#include "client/mbctl/programs/shell.h"
#include "client/mbctl/scratch.h"

#include <signal.h>

enum {
	REPLY_TIMEOUT_MS = 10000,
	MOST_QUOTED_BYTES = 280,
};

struct supervisor {
	struct job *job;
	struct consumer consumer;
	int status; /* of the last run */
};

static char **environment_in_use(struct supervisor *supervisor)
{
	return environment_with(&consumer_settings(&supervisor->consumer)->content);
}

/* True if there are other variables to use now. */
static bool take_variables(struct supervisor *supervisor, const struct view *view)
{
	CLEANUP(buffer_deinit) struct buffer variables = { .secret = true };

	return environment_make(view, supervisor->job->prefix, &variables) &&
	       consumer_take(&supervisor->consumer, buffer_span(&variables), view);
}

/* If the daemon knows that an earlier run failed after a change, the log has what came before. */
static void recall_last_good(struct supervisor *supervisor)
{
	const mb_settings *latest = supervisor->consumer.latest;
	struct view_request past = supervisor->job->source;
	struct view view;

	if (!latest || !latest->first)
		return;
	past.moment = scratch_printf("change:%" PRIu64, latest->first - 1);
	if (view_read(&past, &view) && take_variables(supervisor, &view))
		consumer_settings(&supervisor->consumer)->has_passed = true;
	take_failure();
}

static bool refresh(struct supervisor *supervisor, struct view *view)
{
	if (!consumer_is_due(&supervisor->consumer))
		return false;

	bool is_new =
		consumer_read(&supervisor->consumer, view) && take_variables(supervisor, view);

	consumer_end_reading(&supervisor->consumer);
	return is_new;
}

static void start(struct supervisor *supervisor)
{
	last_words_take();
	child_start(&supervisor->job->command, environment_in_use(supervisor));
	consumer_begin_watching(&supervisor->consumer);
}

static bool has_crashed(const struct supervisor *supervisor)
{
	return supervisor->status != 0 && !child_was_signalled();
}

/* Each of these is false if the command has ended for good. */
static bool restart(struct supervisor *supervisor)
{
	struct view view;

	consumer_report(&supervisor->consumer);
	if (!child_stop(supervisor->job->command.grace_ms, &supervisor->status) &&
	    !has_crashed(supervisor))
		return false;
	/* The settings may have changed again while it was stopping. */
	consumer_ask(&supervisor->consumer);
	refresh(supervisor, &view);
	start(supervisor);
	return true;
}

static const char *quote_last_words(const struct supervisor *supervisor)
{
	return shell_quote(last_words_take(), consumer_secrets(&supervisor->consumer),
			   MOST_QUOTED_BYTES);
}

static bool recover_from_exit(struct supervisor *supervisor)
{
	if (!has_crashed(supervisor) || !supervisor->consumer.is_watching)
		return false;
	add_failure(EXIT_OTHER, "the command exited with %d%s", supervisor->status,
		    quote_last_words(supervisor));

	bool goes_on = consumer_go_back(&supervisor->consumer);

	if (goes_on)
		start(supervisor);
	consumer_report(&supervisor->consumer);
	return goes_on;
}

static bool check_health(struct supervisor *supervisor)
{
	if (consumer_check(&supervisor->consumer, environment_in_use(supervisor)))
		return true;

	const char *cause = take_failure().message;

	if (child_ended(-1, 0, &supervisor->status))
		return recover_from_exit(supervisor);
	if (child_is_ending()) {
		supervisor->consumer.is_watching = false;
		return true;
	}

	const char *said = quote_last_words(supervisor);

	add_failure(EXIT_OTHER, "%s%s%s", cause, *said ? "; the command last said" : "", said);
	return !consumer_go_back(&supervisor->consumer) || restart(supervisor);
}

static bool take_step(struct supervisor *supervisor)
{
	struct consumer *consumer = &supervisor->consumer;
	struct view view;

	consumer_report(consumer);

	int fd = consumer_fd(consumer);

	if (child_ended(fd, consumer_wait_ms(consumer, 0), &supervisor->status))
		return recover_from_exit(supervisor);
	if (consumer_must_check_first(consumer, fd)) {
		if (!check_health(supervisor))
			return false;
		consumer_report(consumer);
	}
	consumer_ask(consumer);
	if (!refresh(supervisor, &view))
		return check_health(supervisor);
	notice("restarting %s for %s", consumer->name, consumer_occasion(consumer, &view));
	return restart(supervisor);
}

int supervise(struct job *job)
{
	/* It lasts as long as mbctl does. */
	static struct supervisor supervisor;
	struct view view;

	supervisor = (struct supervisor){ job,
					  { &job->source, job->command.arguments[0], job->health,
					    job->command.grace_ms, .is_process = true },
					  .status = 0 };
	consumer_init(&supervisor.consumer);
	if (!consumer_read(&supervisor.consumer, &view))
		exit_failed();
	recall_last_good(&supervisor);
	take_variables(&supervisor, &view);
	exit_if_failed();
	consumer_end_reading(&supervisor.consumer);
	/* A daemon that hangs must not keep us from seeing the command end. */
	check(mb_set_reply_timeout(session(), REPLY_TIMEOUT_MS));
	notify_init();
	notify_relay_start();
	last_words_start();
	start(&supervisor);
	for (bool goes_on = true; goes_on;) {
		void *mark = scratch_mark();

		goes_on = take_step(&supervisor);
		scratch_release(mark);
	}
	last_words_take();
	notify_relay_stop();
	/* To systemd, death by SIGTERM is a clean stop, but the status 143 is a failure. */
	if (child_was_terminated(supervisor.status))
		die_of_signal(SIGTERM);
	return supervisor.status;
}
