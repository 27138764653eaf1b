/*
 * edit. No lock is held while the editor runs: the daemon gets the text as it was opened and as it
 * is now, and commits their difference. Both stay on disk until that has succeeded.
 */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/folder/edit.h"
#include "client/mbctl/format.h"
#include "client/mbctl/input.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/process.h"
#include "client/mbctl/scratch.h"
#include "protocol/text.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <unistd.h>

static const char folder_prefix[] = "mbctl-edit-";

struct edit {
	const struct invocation *invocation;
	const char *path, *file, *base_file;
	struct buffer texts; /* as opened, and then as edited */
	size_t base_size;
	bool force;
	bool is_yaml; /* the key's own values, and not the subtree as XML */
};

static const char *variable(const char *name, const char *absent)
{
	const char *value = getenv(name);

	return value && *value ? value : absent;
}

static void name_files(struct edit *edit, const char *file)
{
	edit->file = file;
	edit->base_file = scratch_printf("%s.base", file);
}

static void start_afresh(struct edit *edit)
{
	char *folder = scratch_printf("%s/%sXXXXXX", variable("TMPDIR", "/tmp"), folder_prefix);
	OWNED mb_file *xml = NULL;

	if (!edit->is_yaml)
		check(mb_export(session(), edit->path, 0, NULL, &xml));

	struct span text =
		xml ? (struct span){ xml->data, xml->size } : span_of(values_to_edit(edit->path));

	if (!mkdtemp(folder))
		fail(EXIT_OTHER, "cannot make %s: %s", folder, strerror(errno));
	name_files(edit, scratch_printf("%s/%s", folder, xml ? "edit.xml" : "values.yaml"));
	write_file(edit->base_file, text);
	write_file(edit->file, text);
}

static void remove_files(const struct edit *edit)
{
	const char *folder = dirname(scratch_copy(span_of(edit->file)));

	failure.kept = failure.hint = NULL;
	/* A file that the user has moved out of our temporary folder is not ours to delete. */
	if (!strstr(folder, folder_prefix))
		return;
	unlink(edit->file);
	unlink(edit->base_file);
	rmdir(folder);
}

static const char *resume_command(const struct edit *edit)
{
	return scratch_printf("mbctl edit %s%s --resume %s", shell_word(edit->path),
			      edit->is_yaml ? " --format yaml" : "", shell_word(edit->file));
}

static const char *choose_editor(void)
{
	const char *editor = variable("VISUAL", variable("EDITOR", NULL));

	if (editor)
		return editor;
	if (!can_ask())
		fail(EXIT_OTHER, "there is no terminal, and neither $VISUAL nor $EDITOR is set; "
				 "scripts can use apply or batch");
	return access("/usr/bin/editor", X_OK) == 0 ? "editor" : "vi";
}

/* Whether the text now differs from what was opened. */
static bool run_editor(struct edit *edit, const char *editor)
{
	int status = run_program((const char *[]){
		"/bin/sh", "-c", scratch_printf("%s \"$@\"", editor), editor, edit->file, NULL });

	edit->texts.size = edit->base_size;
	read_bytes(edit->file, &edit->texts);

	bool differs = !span_equal((struct span){ edit->texts.data, edit->base_size },
				   (struct span){ edit->texts.data + edit->base_size,
						  edit->texts.size - edit->base_size });

	if (!differs)
		remove_files(edit);
	if (status != 0)
		fail(EXIT_OTHER, "the editor (%s) exited with status %d; nothing changed", editor,
		     status);
	return differs;
}

static mb_status submit(const struct edit *edit, mb_outcome **outcome)
{
	struct request request = { 0 };

	session_show_progress();

	mb_status status = mb_upload(session(), edit->texts.data, edit->texts.size);

	if (status != MB_OK)
		return status;
	request_add(&request, "EDIT", edit->path, number_text(edit->base_size));
	if (edit->force)
		request_add(&request, "FORCE");
	return request_outcome(&request, edit->invocation, outcome);
}

static bool only_conflicts(const mb_outcome *outcome)
{
	for (size_t i = 0; i < outcome->problem_count; i++)
		if (outcome->problems[i].is_error &&
		    strcmp(outcome->problems[i].rule, "condition") != 0)
			return false;
	return true;
}

/* Says what is wrong, and returns 'e' to edit again, 'r' to retry or 'f' to force; or fails. */
static char ask_what_next(const struct edit *edit, mb_status status, const mb_outcome *outcome)
{
	bool conflict = outcome && only_conflicts(outcome);
	char choice = 'q';

	if (!outcome && !can_ask())
		check(status);
	if (outcome)
		notice_problems(outcome, edit->file);
	else
		notice("%s", mb_error(session()));
	if (can_ask() && conflict)
		choice = ask("[E]dit again, [f]orce your values, or [q]uit and keep the text? ",
			     "efq");
	else if (can_ask() && (outcome || status == MB_INVALID_DATA))
		choice = ask("[E]dit again, or [q]uit and keep the text? ", "eq");
	else if (can_ask())
		choice = ask("[R]etry, [e]dit again, or [q]uit and keep the text? ", "req");
	if (choice != 'q')
		return choice;
	if (outcome)
		status = conflict ? MB_CONFLICT : MB_INVALID_DATA;
	fail_status(status, conflict ? "others changed the same values meanwhile, so nothing was "
				       "committed; --force commits your values over theirs"
				     : "the edit was not committed");
}

static struct failure way_back;

static bool say_way_back(struct failure *const *sorted, size_t count)
{
	struct failure *last = sorted[count - 1];

	last->kept = way_back.kept;
	last->hint =
		last->hint ? scratch_printf("%s %s", last->hint, way_back.hint) : way_back.hint;
	return false;
}

/* A mistake in the text ends the process that reads it, so a child does, if there is a next try. */
static bool commit_yaml(struct edit *edit)
{
	bool may_retry = can_ask();

	session_close();
	output_flush();

	pid_t child = may_retry ? fork() : 0;

	if (child == 0) {
		way_back = failure;
		failure = (struct failure){ 0 };
		failures_printer = may_retry ? NULL : say_way_back;
		values_commit_edit(edit->invocation, edit->path, edit->base_file, edit->file);
		output_flush();
		if (may_retry)
			_exit(has_changed ? EXIT_CHANGED : EXIT_DONE);
	}

	int status = child > 0 ? wait_for_exit(child) : child < 0 ? EXIT_OTHER : EXIT_DONE;

	has_changed |= status == EXIT_CHANGED;
	if (status == EXIT_DONE || status == EXIT_CHANGED) {
		if (option_given(edit->invocation, OPTION_DRY_RUN))
			notice("your text is kept; to commit it: %s", resume_command(edit));
		else
			remove_files(edit);
		return true;
	}
	if (ask("[E]dit again, or [q]uit and keep the text? ", "eq") == 'q')
		fail((enum exit_status)(status < EXIT_CHANGED ? status : EXIT_OTHER),
		     "the edit was not committed");
	return false;
}

/* False if the user wants to edit again. */
static bool commit(struct edit *edit)
{
	bool dry_run = option_given(edit->invocation, OPTION_DRY_RUN);

	for (;;) {
		OWNED mb_outcome *outcome = NULL;
		mb_status status = submit(edit, &outcome);

		if (outcome && outcome_errors(outcome) == 0) {
			if (!dry_run)
				remove_files(edit);
			print_outcome(outcome, dry_run, edit->file);
			if (dry_run)
				notice("your text is kept; to commit it: %s", resume_command(edit));
			return true;
		}

		char choice = ask_what_next(edit, status, outcome);

		if (choice == 'e')
			return false;
		edit->force = edit->force || choice == 'f';
	}
}

static int run_edit(const struct invocation *invocation)
{
	struct edit edit = { .invocation = invocation,
			     .path = argument_key(invocation, 0),
			     .force = option_given(invocation, OPTION_FORCE) };
	const char *format = option_text(invocation, OPTION_EDIT_FORMAT);

	edit.is_yaml = format && strcasecmp(format, "yaml") == 0;
	if (format && !edit.is_yaml && strcasecmp(format, "xml") != 0)
		fail_usage(invocation, "--format takes xml or yaml, not \"%s\"", format);

	const char *editor = choose_editor();

	if (option_given(invocation, OPTION_RESUME))
		name_files(&edit, option_text(invocation, OPTION_RESUME));
	else
		start_afresh(&edit);
	read_bytes(edit.base_file, &edit.texts);
	edit.base_size = edit.texts.size;
	session();
	failure.kept = edit.file;
	failure.hint = scratch_printf("To go on: %s", resume_command(&edit));
	do {
		if (!run_editor(&edit, editor)) {
			print_outcome(&(mb_outcome){ 0 }, false, NULL);
			break;
		}
	} while (!(edit.is_yaml ? commit_yaml : commit)(&edit));
	buffer_deinit(&edit.texts);
	return EXIT_DONE;
}

const struct verb edit_verbs[] = {
	{ .name = "edit",
	  .arguments = "[PATH]",
	  .options = WITH(EDIT_FORMAT) | WITH(DEFINE) | WITH(RESUME) | WITH(FORCE) | WITH_OUTCOME,
	  .summary = "change a subtree in your editor, safely",
	  .details = "Opens a private copy of the XML in $VISUAL or $EDITOR, checks it, and "
		     "commits your changes whole. Changes that others made meanwhile are kept. If "
		     "someone changed a value that you changed too, the edit is refused. After an "
		     "error, a terminal lets you edit again. Text that was not committed is kept, "
		     "and the message says where. With --format yaml, it opens the own values of "
		     "one key of a scope, without its secrets, and reads them as load does.",
	  .examples = "edit /apps/shop",
	  .run = run_edit },
	{ 0 },
};
