/*
 * exec. With --restart, mbctl stays as the command's parent. Whatever then goes wrong with the
 * daemon or the settings, the command runs on with those that it has.
 */
#include "client/mbctl/commands/exec.h"

#include "client/mbctl/process.h"
#include "client/mbctl/programs/environment.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"

#include <stdlib.h>

enum {
	USUAL_STOP_MS = 10000,
	RETRY_MS = 1000,
};

struct job {
	struct view_request source;
	const char *prefix;
	const char *const *command;
	uint32_t stop_ms;
	struct buffer variables; /* that the command has */
	mb_watch *watch;	 /* NULL while it cannot be opened */
};

static void job_deinit(struct job *job)
{
	mb_watch_close(job->watch);
	buffer_deinit(&job->variables);
}

static bool read_variables(const struct job *job, struct view *view, struct buffer *variables)
{
	return view_read(&job->source, view) && environment_make(view, job->prefix, variables);
}

/* Watches from the state that was just read, on the key that was read: it may be another by now. */
static void watch_again(struct job *job, const struct view *view)
{
	struct failure cause = take_failure();

	mb_watch_close(job->watch);
	job->watch = NULL;
	report_attempt(job->source.path, job->command[0], cause.message);
	if (cause.exit != EXIT_NO_DAEMON)
		mb_watch_open(session(), view->number, view->path, 0, &job->watch);
}

/* True if the job has other variables now. If they cannot be read, it keeps those that it had. */
static bool refresh_variables(struct job *job, uint64_t *number)
{
	CLEANUP(buffer_deinit) struct buffer variables = { .secret = true };
	struct view view;
	bool read = read_variables(job, &view, &variables);

	watch_again(job, &view);
	if (!read || span_equal(buffer_span(&variables), buffer_span(&job->variables)))
		return false;
	job->variables.size = 0;
	buffer_append(&job->variables, variables.data, variables.size);
	*number = view.number;
	return true;
}

/* False if the command has ended for good, with that status. */
static bool catch_up(struct job *job, int *status)
{
	uint64_t number;

	if (!refresh_variables(job, &number))
		return true;
	notice("restarting %s for change %" PRIu64, job->command[0], number);
	if (!child_stop(job->stop_ms, status))
		return false;
	/* It may have been slow to stop. */
	refresh_variables(job, &number);
	child_start_in(job->command, environment_with(&job->variables));
	return true;
}

static bool has_news(struct job *job)
{
	OWNED mb_feed *feed = NULL;

	if (!job->watch)
		return true;

	mb_status status = mb_watch_read(job->watch, 0, &feed);

	/* The watch may have found a new daemon, which has yet to hear of us. */
	if (status == MB_OK && !feed)
		mb_ping(session());
	return feed || (status != MB_OK && status != MB_SHUTTING_DOWN);
}

static int supervise(struct job *job, const struct view *view)
{
	int status = 0;

	/* A daemon that hangs must not keep us from seeing the command end. */
	check(mb_set_reply_timeout(session(), USUAL_STOP_MS));
	watch_again(job, view);
	child_start_in(job->command, environment_with(&job->variables));
	for (bool goes_on = true; goes_on;) {
		void *mark = scratch_mark();

		goes_on = !child_ended_or_readable(mb_watch_fd(job->watch),
						   job->watch ? -1 : RETRY_MS, &status) &&
			  (!has_news(job) || catch_up(job, &status));
		scratch_release(mark);
	}
	return status;
}

static int run_exec(const struct invocation *invocation)
{
	const char *prefix = option_text(invocation, OPTION_PREFIX);
	CLEANUP(job_deinit)
	struct job job = { .source = { argument_key(invocation, 0),
				       option_given(invocation, OPTION_NEAREST), .reveal = true },
			   .prefix = prefix ? prefix : "",
			   .command = invocation->arguments + 1,
			   .stop_ms = (uint32_t)option_number(invocation, OPTION_TIMEOUT,
							      USUAL_STOP_MS),
			   .variables.secret = true };
	struct view view;

	if (!environment_prefix_is_valid(job.prefix))
		fail_usage(invocation, "--prefix takes letters, digits and _, such as SHOP_");
	if (!read_variables(&job, &view, &job.variables))
		exit_failed();
	if (option_given(invocation, OPTION_RESTART))
		return supervise(&job, &view);
	session_close();
	return become_program(job.command, environment_with(&job.variables));
}

const struct verb exec_verbs[] = {
	{ .name = "exec",
	  .arguments = "PATH CMD...",
	  .options = WITH(PREFIX) | WITH(RESTART) | WITH(NEAREST),
	  .reads_file = true,
	  .summary = "run a command with a key's settings in its environment",
	  .details = "db.host becomes DB_HOST, and secrets are included. A setting cannot replace "
		     "PATH, "
		     "LD_PRELOAD or the like. Without --restart, mbctl becomes the command. With "
		     "it, a "
		     "change to those settings ends the command with SIGTERM and starts it again; "
		     "here "
		     "--timeout is how long it has before SIGKILL, by default 10000. Signals and "
		     "the exit "
		     "status pass through, and the command keeps running while the daemon is away.",
	  .examples = "exec /apps/shop/prod --restart -- ./shop",
	  .run = run_exec },
	{ 0 },
};
