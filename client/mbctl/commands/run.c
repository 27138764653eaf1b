/* exec, render and lock, which run other programs. */
#include "client/mbctl/commands/commands.h"

#include "client/lib/reconnect.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/process.h"
#include "client/mbctl/programs/child.h"
#include "client/mbctl/programs/environment.h"
#include "client/mbctl/programs/notify.h"
#include "client/mbctl/programs/render_loop.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

enum {
	USUAL_STOP_MS = 10000,
	/* The daemon does not tell a holder that its handle was broken, so lock asks. */
	ASK_EVERY_MS = 100,
};

/*
 * The command of exec. With --restart, mbctl stays as its parent. Whatever then goes wrong with the
 * daemon or the settings, the command runs on with those that it has.
 */
struct job {
	struct view_request source;
	const char *prefix;
	struct child_command command;
	struct buffer variables; /* that the command has */
	mb_watch *watch;	 /* NULL while it cannot be opened */
	struct backoff reconnect;
};

static void job_deinit(struct job *job)
{
	mb_watch_close(job->watch);
	buffer_deinit(&job->variables);
}

static bool read_variables(struct job *job, struct view *view, struct buffer *variables)
{
	return view_read(&job->source, view) && environment_make(view, job->prefix, variables);
}

/* Watches from the state that was just read, on the key that was read: it may be another by now. */
static void watch_again(struct job *job, const struct view *view)
{
	struct failure cause = take_failure();

	mb_watch_close(job->watch);
	job->watch = NULL;
	report_attempt(job->source.path, job->command.arguments[0], view->number, cause.message);
	if (!daemon_is_away(cause.status))
		mb_watch_open(session(), view->number, view->path, 0, &job->watch);
	if (job->watch)
		backoff_reset(&job->reconnect);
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
	notice("restarting %s for change %" PRIu64, job->command.arguments[0], number);
	if (!child_stop(job->command.grace_ms, status))
		return false;
	/* The settings may have changed again while it was stopping. */
	refresh_variables(job, &number);
	child_start(&job->command, environment_with(&job->variables));
	return true;
}

static bool has_news(struct job *job)
{
	OWNED mb_feed *feed = NULL;

	if (!job->watch)
		return true;

	mb_status status = mb_watch_read(job->watch, 0, &feed);

	/* After a restart of the daemon, this reconnects, and so renews our line in the status. */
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
	notify_init();
	notify_relay_start();
	child_start(&job->command, environment_with(&job->variables));
	for (bool goes_on = true; goes_on;) {
		void *mark = scratch_mark();
		int wait_ms = job->watch ? -1 : (int)backoff_next(&job->reconnect);

		goes_on = !child_ended(mb_watch_fd(job->watch), wait_ms, &status) &&
			  (!has_news(job) || catch_up(job, &status));
		scratch_release(mark);
	}
	notify_relay_stop();
	/* To systemd, death by SIGTERM is a clean stop, but the status 143 is a failure. */
	if (child_was_terminated(status))
		die_of_signal(SIGTERM);
	return status;
}

static int run_exec(const struct invocation *invocation)
{
	const char *prefix = option_text(invocation, OPTION_PREFIX);
	CLEANUP(job_deinit)
	struct job job = {
		.source = { argument_key(invocation, 0),
			    option_number(invocation, OPTION_NEAREST, 0), .reveal = true },
		.prefix = prefix ? prefix : "",
		.command = { invocation->arguments + 1,
			     (uint32_t)option_number(invocation, OPTION_TIMEOUT, USUAL_STOP_MS),
			     .spares_rest = false },
		.variables.secret = true,
		.reconnect = RECONNECT_BACKOFF
	};
	struct view view;

	if (!environment_prefix_is_valid(job.prefix))
		fail_usage(invocation, "--prefix takes letters, digits and _, such as SHOP_");
	if (!read_variables(&job, &view, &job.variables))
		exit_failed();
	if (option_given(invocation, OPTION_RESTART))
		return supervise(&job, &view);
	session_close();
	return become_program(job.command.arguments, environment_with(&job.variables));
}

static int run_render(const struct invocation *invocation)
{
	struct recipe recipe = recipe_read(invocation);
	CLEANUP(renderer_deinit) struct renderer renderer = { .recipe = &recipe };
	struct view view;
	bool changed = false;

	renderer_catch_signals();
	renderer_resume(&renderer);
	if (recipe.watches)
		render_for_ever(&renderer);
	if (!view_read(&recipe.source, &view) || !renderer_update(&renderer, &view, &changed) ||
	    !renderer_reload(&renderer, &view))
		exit_failed();
	if (json_output)
		print_json(json_pack("{sb sb sI}", "ok", true, "changed", changed, "number",
				     (json_int_t)view.number));
	for (size_t i = 0; !json_output && i < recipe.count; i++)
		print_line(PLAIN, renderer.files[i].has_changed ? "Wrote %s." : "%s is up to date.",
			   recipe.targets[i].out);
	return EXIT_DONE;
}

/* NULL while it is held. */
static const char *why_lost(mb_handle handle)
{
	OWNED mb_handle_info *info = NULL;

	if (mb_get_handle_info(session(), handle, &info) == MB_OK)
		return NULL;
	return scratch_copy(span_of(mb_error(session())));
}

/* The handle lasts as long as the command, and the command no longer than mbctl. */
static int run_lock(const struct invocation *invocation)
{
	const char *path = argument_key(invocation, 0), *program = invocation->arguments[1];
	const char *loss = NULL;
	mb_handle handle;
	int status;

	check(mb_open_key(session(), MB_ROOT, path,
			  option_given(invocation, OPTION_READ) ? MB_READ : MB_WRITE,
			  session_timeout(), &handle));
	if (option_given(invocation, OPTION_SOCKET))
		setenv("METABASE_SOCKET", session_socket(), 1);
	child_start(&(struct child_command){ invocation->arguments + 1, .spares_rest = true },
		    environ);
	while (!child_ended(-1, ASK_EVERY_MS, &status))
		if (!loss && (loss = why_lost(handle)))
			notice("the lock on %s is lost, and %s is still running: %s", path, program,
			       loss);
	if (loss || mb_abort_key(session(), handle) != MB_OK)
		fail(EXIT_OTHER, "the lock was lost while %s ran: %s", program,
		     loss ? loss : mb_error(session()));
	return status;
}

static int run_guard(const struct invocation *invocation)
{
	if (strcmp(invocation->arguments[0], "forget") != 0)
		fail_usage(invocation, "the form is: mbctl guard forget GUARD");
	check(mb_forget_guard(session(), invocation->arguments[1]));
	return print_done();
}

const struct verb run_verbs[] = {
	{ .name = "exec",
	  .arguments = "PATH CMD...",
	  .options = WITH(PREFIX) | WITH(RESTART) | WITH(NEAREST),
	  .reads_file = true,
	  .summary = "run a command with a key's settings in its environment",
	  .details = "db.host becomes DB_HOST, and secrets are included. A setting cannot replace "
		     "PATH, LD_PRELOAD or the like. Without --restart, mbctl becomes the command. "
		     "With it, a change to those settings ends the command, and all that it "
		     "started, with SIGTERM and starts "
		     "it again; here --timeout is how long it has before SIGKILL, by default "
		     "10000. Signals and the exit status pass through, and the command keeps "
		     "running while the daemon is away.",
	  .examples = "exec /apps/shop/prod -- printenv DB_HOST\n"
		      "exec /apps/shop/prod --restart -- ./shop",
	  .run = run_exec },
	{ .name = "render",
	  .arguments = "[PATH]",
	  .options = WITH(OUT) | WITH(MODE) | WITH(FORMAT) | WITH(WITH) | WITH(CHECK) |
		     WITH(RELOAD) | WITH(WATCH) | WITH(GUARD) | WITH(GUARD_NAME) | WITH(REVEAL) |
		     WITH(NEAREST) | WITH(SETTINGS),
	  .reads_file = true,
	  .summary = "make a file from a subtree, and keep it so",
	  .details = "The new text goes to a file beside FILE. Only if the check passes is FILE "
		     "replaced, with its mode and owner, and the reload run. Unchanged text "
		     "touches nothing, and any failure leaves FILE as it is. Without --mode, a "
		     "secret goes only into a file that nobody but its owner can read. A generator "
		     "reads {\"path\", \"name\", \"config\", \"children\"} as JSON. Here "
		     "--timeout is the time for the generator and the check together, and again "
		     "for the reload; default 10000. With --watch, SIGHUP renders again. A "
		     "settings file may list several files, which share one reload.",
	  .examples = "render /apps/shop/prod --out prod.yaml\n"
		      "render /apps/shop --out shop.conf --with ./make-conf --check './shop -t {}'",
	  .run = run_render },
	{ .name = "guard",
	  .arguments = "forget GUARD",
	  .summary = "stop requiring a named guard",
	  .details =
		  "While a guard that has a name is away, the changes that it would check are "
		  "refused. This ends that. A guard that is still connected loses only its name. "
		  "It is for administrators, and for the user that the guard ran as. status "
		  "lists the guards.",
	  .examples = "guard forget nginx",
	  .run = run_guard },
	{ .name = "lock",
	  .arguments = "PATH CMD...",
	  .options = WITH(READ),
	  .summary = "hold a handle while a command runs",
	  .details = "Like flock(1), and exits with the command's status. The command's own "
		     "connections are other clients: they can read, but their changes to these "
		     "keys wait for the lock. To make several changes at once, use batch. Signals "
		     "are passed on to the command, and the lock is held until it ends. If the "
		     "lock is lost, mbctl says so at once, and later exits with 1.",
	  .examples = "lock /apps/shop -- cp var/MetaBase.xml before.xml",
	  .run = run_lock },
	{ 0 },
};
