/* backup, restore, backups, export, import, adopt and check. */
#include "client/mbctl/input.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/times.h"
#include "client/mbctl/values.h"
#include "client/mbctl/verbs.h"

#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

/* NULL for none. A slip in a new password would lock its secrets away, so it is typed twice. */
static const char *password_of(const struct invocation *invocation, bool is_new)
{
	const char *file = option_text(invocation, OPTION_PASSWORD_FILE);
	const char *password =
		file ? read_secret(file, "Password: ") : option_text(invocation, OPTION_PASSWORD);

	if (!password)
		return NULL;
	if (!*password)
		fail(EXIT_INVALID, "the password is empty");
	if (file && is_new && strcmp(file, "-") == 0 && isatty(STDIN_FILENO) &&
	    strcmp(password, read_secret(file, "Again: ")) != 0)
		fail(EXIT_INVALID, "the two passwords differ");
	return password;
}

static void add_password(struct request *request, const char *password)
{
	if (password)
		request_add(request, "PASSWORD", password);
}

static int delete_backup(const struct invocation *invocation)
{
	struct request request = { 0 };

	options_exclude(invocation, OPTION_DELETE, OPTION_OVERWRITE);
	request_add(&request, "DELETEBACKUP", invocation->arguments[0]);
	request_add_option(&request, invocation, OPTION_VERSION, "VERSION");
	check(request_try(&request, NULL));
	return print_done();
}

int run_backup(const struct invocation *invocation)
{
	const char *name = invocation->arguments[0];
	struct request request = { 0 };

	if (option_given(invocation, OPTION_DELETE))
		return delete_backup(invocation);
	request_add(&request, "BACKUP", name);
	request_add_option(&request, invocation, OPTION_VERSION, "VERSION");
	request_add_option(&request, invocation, OPTION_OVERWRITE, "OVERWRITE");
	if (option_given(invocation, OPTION_OVERWRITE) && !option_given(invocation, OPTION_VERSION))
		request_add(&request, "VERSION", "HIGHEST");
	add_password(&request, password_of(invocation, true));

	OWNED mb_reply *version = request_send(&request);

	if (json_output)
		print_json(json_pack("{so so}", "name", json_text(name), "version",
				     reply_json(version)));
	else
		print_line(PLAIN, "Made backup %s, version %" PRIu64 ".", name,
			   mb_reply_number(version));
	return EXIT_DONE;
}

int run_restore(const struct invocation *invocation)
{
	struct request request = { 0 };

	request_add(&request, "RESTORE", invocation->arguments[0]);
	request_add_option(&request, invocation, OPTION_VERSION, "VERSION");
	add_password(&request, password_of(invocation, false));
	return run_outcome(&request, invocation, NULL);
}

int run_backups(const struct invocation *invocation)
{
	OWNED mb_reply *backups = query_words(
		(const char *[]){ "ENUMBACKUPS", invocation->arguments[0] }, 1 + invocation->count);
	struct table table = { .heading = "NAME\tVERSION\tWRITTEN\tBYTES" };

	if (json_output) {
		print_json(reply_json(backups));
		return EXIT_DONE;
	}
	REPLY_EACH (backup, backups)
		table_add(&table, PLAIN, field_text(backup, "name"),
			  number_text(field_number(backup, "version")),
			  time_text(field_number(backup, "time")),
			  number_text(field_number(backup, "size")));
	table_print(&table);
	if (mb_reply_size(backups) == 0 && output_is_terminal())
		print_line(PLAIN, "There are no backups; 'mbctl backup NAME' makes one.");
	return EXIT_DONE;
}

/* XML may hold characters that steer a terminal. */
static void print_xml(const mb_file *xml)
{
	if (!output_is_terminal()) {
		print_exact((struct span){ xml->data, xml->size });
		return;
	}
	for (const char *at = xml->data; *at;) {
		size_t text = strcspn(at, "\t\r\n"), layout = strspn(at + text, "\t\r\n");

		print(PLAIN, "%.*s", (int)text, at);
		print_exact((struct span){ at + text, layout });
		at += text + layout;
	}
}

int run_export(const struct invocation *invocation)
{
	const char *file = invocation->arguments[1], *password = password_of(invocation, true);
	unsigned flags = (option_given(invocation, OPTION_INHERITED) ? MB_INHERIT : 0) |
			 (option_given(invocation, OPTION_NODE_ONLY) ? MB_NODE_ONLY : 0);
	OWNED mb_file *xml = NULL;

	check(mb_export(session(), argument_key(invocation, 0), flags, password, &xml));
	if (strcmp(file, "-") != 0) {
		write_file(file, (struct span){ xml->data, xml->size });
		return print_done();
	}
	if (json_output)
		print_json(json_pack("{so}", "xml", json_text(xml->data)));
	else
		print_xml(xml);
	return EXIT_DONE;
}

int run_import(const struct invocation *invocation)
{
	const char *file = invocation->arguments[0],
		   *password_file = option_text(invocation, OPTION_PASSWORD_FILE);
	CLEANUP(buffer_deinit) struct buffer xml = { 0 };
	struct request request = { 0 };

	if (password_file && strcmp(file, "-") == 0 && strcmp(password_file, "-") == 0)
		fail_usage(invocation,
			   "the file and the password cannot both come from standard input");
	read_bytes(file, &xml);
	request_add(&request, "IMPORT", argument_key(invocation, 1),
		    argument_key(invocation, invocation->count - 1));
	request_add_option(&request, invocation, OPTION_INHERITED, "INHERITED");
	request_add_option(&request, invocation, OPTION_NODE_ONLY, "NODE_ONLY");
	request_add_option(&request, invocation, OPTION_MERGE, "MERGE");
	add_password(&request, password_of(invocation, false));
	check(mb_upload(session(), xml.data, xml.size));
	/* SOURCE is in the file, so the tree's keys are no help if it is missing. */
	session_set_subject(&(struct invocation){ 0 });
	return run_outcome(&request, invocation, input_name(file));
}

int run_adopt(const struct invocation *invocation)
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
	return run_outcome(&request, invocation, file ? input_name(file) : "MetaBase.xml");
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

int run_check(const struct invocation *invocation)
{
	const char *name = input_name(invocation->arguments[0]);
	OWNED mb_reply *problems = find_problems(invocation->arguments[0]);
	size_t printed = 0;

	REPLY_EACH (item, problems) {
		OWNED mb_problem *problem = NULL;

		check_decoded(mb_decode_problem(item, &problem));
		if (json_output)
			print_json_item(&printed, problem_json(problem, name));
		else
			print_line(problem->is_error ? RED : YELLOW, "%s",
				   problem_text(problem, name));
	}
	if (json_output)
		print_json_end(printed);
	else if (mb_reply_size(problems) == 0 && output_is_terminal())
		print_line(GREEN, "%s: no problems", name);
	return mb_reply_size(problems) > 0 ? EXIT_INVALID : EXIT_DONE;
}
