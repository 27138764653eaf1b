/* exec, render and lock, which run other programs. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/process.h"
#include "client/mbctl/programs/child.h"
#include "client/mbctl/programs/environment.h"
#include "client/mbctl/programs/render_loop.h"
#include "client/mbctl/programs/supervisor.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"

#include <stdlib.h>
#include <unistd.h>

enum {
	USUAL_STOP_MS = 10000,
	/* The daemon does not tell a holder that its handle was broken, so lock asks. */
	ASK_EVERY_MS = 100,
};

static int run_exec(const struct invocation *invocation)
{
	const char *prefix = option_text(invocation, OPTION_PREFIX);
	CLEANUP(buffer_deinit) struct buffer variables = { .secret = true };
	struct job job = {
		.source = { argument_key(invocation, 0),
			    option_number(invocation, OPTION_NEAREST, 0), .reveal = true },
		.prefix = prefix ? prefix : "",
		.command = { invocation->arguments + 1,
			     (uint32_t)option_number(invocation, OPTION_TIMEOUT, USUAL_STOP_MS),
			     .spares_rest = false },
		.health = option_text(invocation, OPTION_HEALTH)
	};
	struct view view;

	if (!environment_prefix_is_valid(job.prefix))
		fail_usage(invocation, "--prefix takes letters, digits and _, such as SHOP_");
	if (option_given(invocation, OPTION_RESTART))
		return supervise(&job);
	if (job.health)
		fail_usage(invocation, "--health needs --restart");
	if (!view_read(&job.source, &view) || !environment_make(&view, job.prefix, &variables))
		exit_failed();
	session_close();
	return become_program(job.command.arguments, environment_with(&variables));
}

static int run_render(const struct invocation *invocation)
{
	struct recipe recipe = recipe_read(invocation);
	CLEANUP(renderer_deinit) struct renderer renderer = { .recipe = &recipe };
	CLEANUP(buffer_deinit) struct buffer texts = { .secret = true };
	struct view view;
	bool changed = false;

	renderer_catch_signals();
	renderer_resume(&renderer);
	if (recipe.watches)
		render_for_ever(&renderer);
	if (!view_read(&recipe.source, &view) || !renderer_try(&renderer, &view))
		exit_failed();
	renderer_pack(&renderer, &texts);
	if (!renderer_install(&renderer, buffer_span(&texts), &changed))
		exit_failed();
	if (!renderer_reload(&renderer, view.secrets)) {
		renderer_explain_reload();
		exit_failed();
	}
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
	  .options = WITH(PREFIX) | WITH(RESTART) | WITH(HEALTH) | WITH(NEAREST),
	  .reads_file = true,
	  .summary = "run a command with a key's settings in its environment",
	  .details = "db.host becomes DB_HOST, and secrets are included. A setting cannot replace "
		     "PATH, LD_PRELOAD or the like. Without --restart, mbctl becomes the command. "
		     "With it, a change to those settings ends the command, and all that it "
		     "started, with SIGTERM and starts "
		     "it again; here --timeout is how long it has before SIGKILL, by default "
		     "10000. Signals and the exit status pass through, and the command keeps "
		     "running while the daemon is away. If it then fails within ten seconds, or "
		     "--health does not pass within --timeout and for a minute, it is started "
		     "with its last good settings.",
	  .examples = "exec /apps/shop/prod -- printenv DB_HOST\n"
		      "exec /apps/shop/prod --restart -- ./shop",
	  .run = run_exec },
	{ .name = "render",
	  .arguments = "[PATH]",
	  .options = WITH(OUT) | WITH(MODE) | WITH(FORMAT) | WITH(WITH) | WITH(CHECK) |
		     WITH(RELOAD) | WITH(HEALTH) | WITH(WATCH) | WITH(GUARD) | WITH(GUARD_NAME) |
		     WITH(REVEAL) | WITH(NEAREST) | WITH(SETTINGS),
	  .reads_file = true,
	  .summary = "make a file from a subtree, and keep it so",
	  .details = "The new text goes to a file beside FILE. Only if the check passes is FILE "
		     "replaced, with its mode and owner, and the reload run. Unchanged text "
		     "touches nothing, and any failure leaves FILE as it is. Without --mode, a "
		     "secret goes only into a file that nobody but its owner can read. A generator "
		     "reads {\"path\", \"name\", \"config\", \"children\"} as JSON. Here "
		     "--timeout is the time for the generator and the check together, and again "
		     "for the reload; default 10000. With --watch, SIGHUP renders again. A "
		     "settings file may list several files, which share one reload. If after a "
		     "change the reload fails, or "
		     "--health does not pass within --timeout and for a minute, --watch puts "
		     "the last good files back.",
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
