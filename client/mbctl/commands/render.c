/* render: a file for a program that knows nothing of the metabase. */
#include "client/mbctl/commands/render.h"

#include "client/mbctl/output.h"
#include "client/mbctl/programs/render_loop.h"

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
	if (!view_read(&recipe.source, &view) || !renderer_update(&renderer, &view, &changed))
		exit_failed();
	if (json_output)
		print_json(json_pack("{sb sb sI}", "ok", true, "changed", changed, "number",
				     (json_int_t)view.number));
	else
		print_line(PLAIN, changed ? "Wrote %s." : "%s is up to date.", recipe.out);
	return EXIT_DONE;
}

const struct verb render_verbs[] = {
	{ .name = "render",
	  .arguments = "[PATH]",
	  .options = WITH(OUT) | WITH(MODE) | WITH(FORMAT) | WITH(WITH) | WITH(CHECK) |
		     WITH(RELOAD) | WITH(WATCH) | WITH(GUARD) | WITH(REVEAL) | WITH(NEAREST) |
		     WITH(SETTINGS),
	  .reads_file = true,
	  .summary = "make a file from a subtree, and keep it so",
	  .details = "The new text goes to a file beside FILE. Only if the check passes is FILE "
		     "replaced, "
		     "with its mode and owner, and the reload run. Unchanged text touches nothing, "
		     "and any "
		     "failure leaves FILE as it is. Without --mode, a secret goes only into a file "
		     "that nobody but its owner can read. A generator reads {\"path\", \"name\", "
		     "\"config\", "
		     "\"children\"} as JSON. Here --timeout is the time for the generator and the "
		     "check "
		     "together, and again for the reload; default 10000.",
	  .examples = "render /apps/shop/prod --out /etc/shop/config.yaml\n"
		      "render /web --out a.conf --with 'j2 -f json a.j2' --check 'nginx -tc {}'",
	  .run = run_render },
	{ 0 },
};
