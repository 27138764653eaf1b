/* backup, restore, backups, export and import. */
#include "client/mbctl/commands/transfer.h"

#include "client/mbctl/input.h"
#include "client/mbctl/options.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/times.h"
#include "client/mbctl/values.h"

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

static int run_backup(const struct invocation *invocation)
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

static int run_restore(const struct invocation *invocation)
{
	struct request request = { 0 };

	request_add(&request, "RESTORE", invocation->arguments[0]);
	request_add_option(&request, invocation, OPTION_VERSION, "VERSION");
	add_password(&request, password_of(invocation, false));
	return run_outcome(&request, invocation, NULL);
}

static int run_backups(const struct invocation *invocation)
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

static int run_export(const struct invocation *invocation)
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

static int run_import(const struct invocation *invocation)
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

const struct verb transfer_verbs[] = {
	{ .name = "backup",
	  .arguments = "BACKUP",
	  .options = WITH(VERSION) | WITH(OVERWRITE) | WITH(DELETE) | WITH_PASSWORD,
	  .summary = "make or delete a named backup",
	  .details = "Writes the tree and the schema to MetaBack/, as the next version of that "
		     "name. With a password, its secrets open on another machine.",
	  .examples = "backup before-upgrade\n"
		      "backup before-upgrade --delete --version 0",
	  .run = run_backup },
	{ .name = "restore",
	  .arguments = "BACKUP",
	  .options = WITH(VERSION) | WITH(FORCE) | WITH_PASSWORD | WITH_OUTCOME,
	  .summary = "bring back a backup",
	  .details = "Takes the highest version, unless one is given. A restore is a new change, "
		     "so it can be undone." KEEPS_SECRETS,
	  .examples = "restore before-upgrade --dry-run",
	  .run = run_restore },
	{ .name = "backups",
	  .arguments = "[BACKUP]",
	  .summary = "list the backups",
	  .examples = "backups",
	  .run = run_backups },
	{ .name = "export",
	  .arguments = "PATH FILE",
	  .options = WITH(INHERITED) | WITH(NODE_ONLY) | WITH_PASSWORD,
	  .reads_file = true,
	  .summary = "write a subtree to a file in IIS's format",
	  .details = "FILE is private to you, and - is standard output. With a password, its "
		     "secrets open on another machine.",
	  .examples = "export /LM/W3SVC/1 site.xml",
	  .run = run_export },
	{ .name = "import",
	  .arguments = "FILE SOURCE [DEST]",
	  .options = WITH(INHERITED) | WITH(NODE_ONLY) | WITH(MERGE) | WITH(FORCE) | WITH_PASSWORD |
		     WITH_OUTCOME,
	  .summary = "bring in a subtree from such a file",
	  .details = "SOURCE is a path in the file. It replaces DEST, which is the same path "
		     "unless given. With --merge, the file wins value by value." KEEPS_SECRETS,
	  .examples = "import site.xml /LM/W3SVC/1 /LM/W3SVC/2",
	  .run = run_import },
	{ 0 },
};
