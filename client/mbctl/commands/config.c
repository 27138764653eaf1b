/* config: prints what is in force at a key, as an application's file. */
#include "client/mbctl/commands/config.h"

#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/in_force.h"
#include "client/mbctl/settings/source.h"

static int run_config(const struct invocation *invocation)
{
	const struct file_format *format = format_option(invocation);
	const char *path = argument_key(invocation, 0);
	unsigned flags = (option_given(invocation, OPTION_NEAREST) ? MB_PARTIAL_PATH : 0) |
			 (option_given(invocation, OPTION_REVEAL) ? MB_REVEAL : 0);
	struct buffer text = { 0 };

	if (!format)
		format = format_named(json_output ? "json" : "yaml");
	if (!format->write)
		fail_usage(invocation, "--format takes " FORMAT_NAMES ", not %s", format->name);

	struct draft snapshot = configuration_snapshot(path, flags);
	struct configuration configuration = configuration_fetch(&snapshot, path, flags);
	const char *obstacle = format->write(&text, &configuration);

	if (obstacle) {
		failure.hint = "--format yaml and --format json can hold any configuration.";
		fail(EXIT_INVALID, "%s", obstacle);
	}
	print_file_text(scratch_take(&text));
	return EXIT_DONE;
}

const struct verb config_verbs[] = {
	{ .name = "config",
	  .arguments = "PATH",
	  .options = WITH(FORMAT) | WITH(REVEAL) | WITH(NEAREST),
	  .reads_file = true,
	  .summary = "print the settings in force at a key, as a file",
	  .details =
		  "Prints the key's own, inherited and default values from one state of the tree, "
		  "as YAML unless another format is chosen. Dotted names are nested again. In a "
		  "scope, only the scope's properties are printed. Without --reveal, a secret is "
		  "the text (secret).",
	  .examples = "config /apps/shop/prod\n"
		      "config /apps/shop/prod/web7 --nearest --format env --reveal",
	  .run = run_config },
	{ 0 },
};
