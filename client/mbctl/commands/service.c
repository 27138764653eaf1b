/* save, reload, rekey, adopt and check: the daemon's files. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/folder/folder.h"
#include "client/mbctl/input.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"

#include "client/mbctl/key_path.h"
#include "client/mbctl/lacks.h"
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

static int run_save(const struct invocation *invocation)
{
	(void)invocation;
	check(mb_save_data(session()));
	return print_done();
}

static int run_rekey(const struct invocation *invocation)
{
	bool dry_run = option_given(invocation, OPTION_DRY_RUN);
	OWNED mb_reply *reply = dry_run ? query("REKEY", "DRYRUN") : query("REKEY");
	uint64_t secrets = field_number(reply, "secrets"), number = field_number(reply, "number");
	uint64_t unopened = field_number(reply, "unopened");

	if (json_output) {
		print_json(json_pack("{sb sb so* sI sI sI}", "changed", true, "dry_run", dry_run,
				     "number", number ? json_integer((json_int_t)number) : NULL,
				     "secrets", (json_int_t)secrets, "unopened",
				     (json_int_t)unopened, "keys",
				     (json_int_t)field_number(reply, "keys")));
		return EXIT_DONE;
	}
	if (unopened > 0)
		notice("warning: %s cannot be opened here, and will stay as sealed",
		       plural(unopened, "secret"));
	if (dry_run)
		print_line(PLAIN, "Dry run: %s would be sealed under a new key.",
			   plural(secrets, "secret"));
	else
		print_line(PLAIN,
			   "Sealed %s under a new key (change number %" PRIu64
			   "). Keep a new copy of state/key with your backups.",
			   plural(secrets, "secret"), number);
	return EXIT_DONE;
}

static int run_reload(const struct invocation *invocation)
{
	mb_status status = mb_reload(session());

	(void)invocation;
	if (status == MB_INVALID_DATA)
		failure.hint = "'mbctl status' has the details.";
	check(status);
	return print_done();
}

static int run_adopt(const struct invocation *invocation)
{
	const char *file = invocation->arguments[0];
	CLEANUP(buffer_deinit) struct buffer xml = { 0 };
	struct request request = { 0 };

	request_add(&request, "ADOPT");
	if (file) {
		read_bytes(file, &xml);
		check(mb_upload(session(), xml.data, xml.size));
		request_add(&request, "UPLOADED");
	}
	return report_file_request(&request, invocation, file ? input_name(file) : "MetaBase.xml");
}

static bool has_schema_beside(const char *file)
{
	const char *schema =
		scratch_printf("%s/MBSchema.xml", dirname(scratch_copy(span_of(file))));
	struct stat status;

	return strcmp(file, "-") != 0 && stat(file, &status) == 0 && S_ISREG(status.st_mode) &&
	       access(schema, F_OK) == 0;
}

static mb_reply *find_problems(const char *file)
{
	CLEANUP(buffer_deinit) struct buffer xml = { 0 };
	mb_reply *problems;

	if (has_schema_beside(file)) {
		session_open_file(file);
		return query("CHECK");
	}
	read_bytes(file, &xml);
	if (xml.size > 0 && session_try_socket() &&
	    mb_upload(session(), xml.data, xml.size) == MB_OK &&
	    mb_command(session(), 1, (const char *[]){ "CHECK" }, NULL, &problems) == MB_OK)
		return problems;
	/* A pipe can be read only once, so this daemon too is handed the bytes. */
	session_open_file("/dev/null");
	check(mb_upload(session(), xml.data, xml.size));
	return query("CHECK");
}

static void print_problem(const mb_problem *problem, const char *file, size_t *printed)
{
	if (json_output)
		print_json_item(printed, problem_json(problem, file));
	else
		print_line(problem->is_error ? RED : YELLOW, "%s", problem_text(problem, file));
}

static void end_problems(const char *name, size_t count, size_t printed)
{
	if (json_output)
		print_json_end(printed);
	else if (count == 0 && output_is_terminal())
		print_line(GREEN, "%s: no problems", name);
}

/* The mistakes in a folder are this command's result, like those in a file. */
static bool print_as_problems(struct failure *const *sorted, size_t count)
{
	size_t printed = 0;

	for (size_t i = 0; i < count; i++)
		if (!sorted[i]->place.file)
			return false;
	for (size_t i = 0; i < count; i++) {
		const struct failure *each = sorted[i];
		mb_problem problem = { .is_error = true,
				       .line = (uint32_t)each->place.line,
				       .column = (uint32_t)each->place.column,
				       .path = "",
				       .property = "",
				       .message = each->message };

		print_problem(&problem, each->place.file, &printed);
		if (each->hint && !json_output)
			print_line(PLAIN, "%s", each->hint);
	}
	if (json_output)
		print_json_end(printed);
	output_flush();
	return true;
}

/* A base is meant to leave some values to the keys below it. */
static bool is_mistake(const mb_problem *problem)
{
	return problem->is_error || strcmp(problem->rule, "reference") != 0;
}

static int check_folder(const char *name, const struct invocation *invocation)
{
	size_t count = 0, printed = 0;
	bool has_mistake = false;

	failures_printer = print_as_problems;
	for (const struct folder_problem *each = folder_check(name, invocation); each->file;
	     each++, count++) {
		print_problem(&each->problem, each->file, &printed);
		has_mistake |= is_mistake(&each->problem);
	}
	end_problems(name, count, printed);
	return has_mistake ? EXIT_INVALID : EXIT_DONE;
}

static bool is_key(const char *name, const struct invocation *invocation)
{
	return *name == '/' && access(name, F_OK) != 0 &&
	       (option_given(invocation, OPTION_FILE) || session_try_socket()) &&
	       key_exists(session(), MB_ROOT, name);
}

static int check_key(const char *path)
{
	struct open_key key = snapshot_open(key_normalize(path), 0);
	struct lacks lacks = lacks_fetch(&key, key.path, true);
	size_t printed = 0;
	bool has_mistake = false;

	for (size_t i = 0; i < lacks.count; i++) {
		print_problem(&lacks.items[i].problem, NULL, &printed);
		has_mistake |= is_mistake(&lacks.items[i].problem);
	}
	end_problems(key.path, lacks.count, printed);
	return has_mistake ? EXIT_INVALID : EXIT_DONE;
}

static int run_check(const struct invocation *invocation)
{
	const char *name = input_name(invocation->arguments[0]);

	if (is_folder(invocation->arguments[0]))
		return check_folder(name, invocation);
	if (is_key(name, invocation))
		return check_key(name);

	OWNED mb_reply *problems = find_problems(invocation->arguments[0]);
	size_t printed = 0;
	bool has_mistake = false;

	REPLY_EACH (item, problems) {
		OWNED mb_problem *problem = NULL;

		check_decoded(mb_decode_problem(item, &problem));
		print_problem(problem, name, &printed);
		has_mistake |= is_mistake(problem);
	}
	end_problems(name, mb_reply_size(problems), printed);
	return has_mistake ? EXIT_INVALID : EXIT_DONE;
}

const struct verb service_verbs[] = {
	{ .name = "save",
	  .arguments = "",
	  .summary = "write MetaBase.xml and a history version now",
	  .details = "Changes are durable without it; the daemon also saves by itself.",
	  .examples = "save",
	  .run = run_save },
	{ .name = "reload",
	  .arguments = "",
	  .summary = "read the configuration and both XML files again",
	  .examples = "reload",
	  .run = run_reload },
	{ .name = "rekey",
	  .arguments = "",
	  .options = WITH(DRY_RUN) | WITH(MESSAGE),
	  .summary = "seal all secrets under a new key",
	  .details = "Adds a key to state/key, and saves. No value changes, so programs notice "
		     "nothing. Earlier keys are kept, and open earlier versions and backups. Only "
		     "the new state/key opens what is written from now on, with a credential too.",
	  .examples = "rekey --dry-run\n"
		      "rekey -m 'Yearly change'",
	  .run = run_rekey },
	{ .name = "adopt",
	  .arguments = "[FILE]",
	  .options = WITH(FORCE) | WITH_OUTCOME,
	  .summary = "make the tree equal to a metabase file",
	  .details =
		  "Reads FILE (- is standard input), or else the daemon's MetaBase.xml, and "
		  "ignores its version numbers. Keys and values that are not in the file are "
		  "removed. It is one transaction, which rollback --change undoes." KEEPS_SECRETS,
	  .examples = "adopt --dry-run\n"
		      "adopt deploy/MetaBase.xml -m 'Release 12'",
	  .run = run_adopt },
	{ .name = "check",
	  .arguments = "FILE|DIR",
	  .options = WITH(ONLY) | WITH(DECRYPT) | WITH(DEFINE),
	  .reads_file = true,
	  .summary = "report every problem in a metabase file, a folder or a key",
	  .details = "Prints file:line:column: message for each problem, and exits with 6 if there "
		     "are any, even if they are only warnings. It uses the first schema that it "
		     "finds: an MBSchema.xml beside the file, the running daemon's, or the "
		     "built-in one. A folder is checked by itself, with no daemon; the options are "
		     "for that. A path that is no file is a key, which is checked with those below "
		     "it for what it lacks. What a key leaves to those below it is a warning that "
		     "does not change the exit status.",
	  .examples = "check var/MetaBase.xml\n"
		      "check /apps/shop",
	  .run = run_check },
	{ 0 },
};
