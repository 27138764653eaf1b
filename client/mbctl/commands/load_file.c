/* load: takes an application's own file in, in one transaction. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/key_path.h"
#include "client/mbctl/settings/load_report.h"
#include "client/mbctl/settings/loading.h"

static int run_load(const struct invocation *invocation)
{
	struct load load = { invocation, argument_key(invocation, 0),
			     .prunes = option_given(invocation, OPTION_PRUNE_UNLISTED),
			     .may_have_results = true };

	if (key_is_root(load.path))
		fail(EXIT_INVALID, "the root cannot be a scope; choose a key such as /apps/NAME");
	load.source = source_read(invocation->arguments[1], invocation, load.path);
	/* The likely cause is a program that failed at the other end of a pipe. */
	if (load.source.is_empty && load.prunes) {
		failure.hint = "To remove all of the key's values, load a file that says {}.";
		fail_at((struct place){ .file = load.source.name }, "the file has no settings");
	}
	if (load.source.is_empty)
		notice("%s has no settings", load.source.name);
	load.definitions = definitions_fetch(load.path);
	load_name_values(&load);
	load_plan(&load);
	if (load.prunes)
		plan_add(&load.plan, "PRUNE", load.path, "VALUES");

	OWNED mb_outcome *outcome = plan_commit(&load.plan, invocation);
	int status = report_load(outcome, &load.source, &load.assignments, &load.definitions,
				 invocation);

	definitions_deinit(&load.definitions);
	return status;
}

const struct verb load_verbs[] = {
	{ .name = "load",
	  .arguments = "PATH FILE",
	  .options = WITH(FORMAT) | WITH(DOCUMENT) | WITH(ENCODING) | WITH(SECRET) | WITH(DEFINE) |
		     WITH(PRUNE_UNLISTED) | WITH_PLAN,
	  .summary = "set a key's values from an application's own file",
	  .details =
		  "Reads YAML, JSON, TOML, .env, Docker's variables, INI, conf (as of PostgreSQL, "
		  "Redis and sshd) or Java properties, as the file's extension or "
		  "--format says. Standard input, for -, is otherwise YAML or JSON. Nested "
		  "names become dotted: db.host. If PATH is in no scope it becomes one, whose "
		  "names are its own. There, new names are defined, with types that leave each "
		  "value as it is written. Below it, a new name is an error unless --define is "
		  "given, which also widens a guessed type to hold a value. Maps merge, and a null "
		  "hides what is inherited. The file is committed whole or not at all, and loading "
		  "it again "
		  "changes nothing. It can be up to 16 MiB. --prune removes the key's own "
		  "values of the scope that the file lacks, but no secret.",
	  .examples = "load /apps/shop config.yaml --secret db.password\n"
		      "load /apps/shop/prod prod.env --dry-run",
	  .run = run_load },
	{ 0 },
};
