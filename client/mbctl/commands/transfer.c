/* backup, restore, backups, export and import. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/input.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/times.h"

#include <unistd.h>

/* NULL for none. A slip in a new password would lock its secrets away, so it is typed twice. */
static const char *password_of(const struct invocation *invocation, bool is_new)
{
	const char *file = option_text(invocation, OPTION_PASSWORD_FILE);
	const char *password =
		file ? read_secret(file, "Password: ") : option_text(invocation, OPTION_PASSWORD);

	if (!file && !password)
		return NULL;
	if (!password || !*password)
		fail(EXIT_INVALID, "the password is empty");
	if (file && is_new && strcmp(file, "-") == 0 && isatty(STDIN_FILENO) &&
	    strcmp(password, read_secret(file, "Again: ")) != 0)
		fail(EXIT_INVALID, "the two passwords differ");
	return password;
}

/* A huge number must stay a number for the daemon to refuse, and not become a keyword. */
static uint32_t version_of(const struct invocation *invocation, uint32_t absent)
{
	uint64_t number = option_number(invocation, OPTION_VERSION, 0);

	if (!option_given(invocation, OPTION_VERSION))
		return absent;
	return number < MB_HIGHEST_VERSION ? (uint32_t)number : MB_HIGHEST_VERSION - 1;
}

static int delete_backup(const struct invocation *invocation)
{
	check(mb_delete_backup(session(), invocation->arguments[0],
			       version_of(invocation, MB_HIGHEST_VERSION)));
	return print_done();
}

static int run_backup(const struct invocation *invocation)
{
	if (option_given(invocation, OPTION_DELETE))
		return delete_backup(invocation);

	const char *name = invocation->arguments[0], *password = password_of(invocation, true);
	bool overwrite = option_given(invocation, OPTION_OVERWRITE);
	uint32_t version = version_of(invocation, overwrite ? MB_HIGHEST_VERSION : MB_NEXT_VERSION);

	check(mb_backup(session(), name, version, overwrite ? MB_OVERWRITE : 0, password,
			&version));
	if (json_output)
		print_json(json_pack("{so sI}", "name", json_text(name), "version",
				     (json_int_t)version));
	else
		print_line(PLAIN, "Made backup %s, version %" PRIu32 ".", name, version);
	return EXIT_DONE;
}

static int run_restore(const struct invocation *invocation)
{
	const char *password = password_of(invocation, false);
	OWNED mb_outcome *outcome = NULL;
	mb_status status = mb_restore(session(), invocation->arguments[0],
				      version_of(invocation, MB_HIGHEST_VERSION),
				      option_flags(invocation), password, &outcome);

	return report_outcome(status, outcome, invocation);
}

static json_t *backups_json(const mb_archives *backups)
{
	json_t *json = json_array();

	for (size_t i = 0; i < backups->count; i++) {
		const mb_archive *backup = &backups->items[i];

		json_array_append_new(json,
				      json_pack("{so sI ss sI}", "name", json_text(backup->name),
						"version", (json_int_t)backup->version, "time",
						time_stamp(backup->time), "size",
						(json_int_t)backup->size));
	}
	return json;
}

static int run_backups(const struct invocation *invocation)
{
	OWNED mb_archives *backups = NULL;
	struct table table = { .heading = "NAME\tVERSION\tWRITTEN\tBYTES" };

	check(mb_enum_backups(session(), invocation->arguments[0], &backups));
	if (json_output) {
		print_json(backups_json(backups));
		return EXIT_DONE;
	}
	for (size_t i = 0; i < backups->count; i++) {
		const mb_archive *backup = &backups->items[i];

		table_add(&table, PLAIN, backup->name, number_text(backup->version),
			  time_text(backup->time), number_text(backup->size));
	}
	table_print(&table);
	if (backups->count == 0 && output_is_terminal())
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
	OWNED mb_file *xml = NULL;

	check(mb_export(session(), argument_key(invocation, 0), option_flags(invocation), password,
			&xml));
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

	const char *password = password_of(invocation, false);

	request_add(&request, "IMPORT", argument_key(invocation, 1),
		    argument_key(invocation, invocation->count - 1));
	request_add_option(&request, invocation, OPTION_INHERITED, "INHERITED");
	request_add_option(&request, invocation, OPTION_NODE_ONLY, "NODE_ONLY");
	request_add_option(&request, invocation, OPTION_MERGE, "MERGE");
	if (!option_given(invocation, OPTION_FORCE))
		request_add(&request, "KEEPSECRETS");
	if (password)
		request_add(&request, "PASSWORD", password);
	check(mb_upload(session(), xml.data, xml.size));
	/* SOURCE is a key in the file, so "Did you mean" must not look for it in the tree. */
	session_set_subject(&(struct invocation){ 0 });
	return report_file_request(&request, invocation, input_name(file));
}

const struct verb transfer_verbs[] = {
	{ .name = "backup",
	  .arguments = "BACKUP",
	  .options = WITH(VERSION) | WITH(OVERWRITE) | WITH(DELETE) | WITH_PASSWORD,
	  .summary = "make or delete a named backup",
	  .details = "Writes the tree and the schema to MetaBack/, as the next version of that "
		     "name. With a password, the secrets can be opened on another machine.",
	  .examples = "backup before-upgrade\n"
		      "backup before-upgrade --delete --version 0",
	  .run = run_backup },
	{ .name = "restore",
	  .arguments = "BACKUP",
	  .options = WITH(VERSION) | WITH(FORCE) | WITH_PASSWORD | WITH_OUTCOME,
	  .summary = "bring back a backup",
	  .details = "Takes the highest version, unless one is given. A restore is a new change, "
		     "so it can be undone." KEEPS_SECRETS,
	  .examples = "backup before-upgrade\n"
		      "restore before-upgrade --dry-run",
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
	  .details = "Only you can read FILE. Give - for standard output. With a password, the "
		     "secrets can be opened on another machine.",
	  .examples = "export /apps/shop shop.xml",
	  .run = run_export },
	{ .name = "import",
	  .arguments = "FILE SOURCE [DEST]",
	  .options = WITH(INHERITED) | WITH(NODE_ONLY) | WITH(MERGE) | WITH(FORCE) | WITH_PASSWORD |
		     WITH_OUTCOME,
	  .summary = "read a subtree from an exported file",
	  .details = "SOURCE is a key in the file. It replaces the key DEST, which defaults to the "
		     "same path. With --merge, values and keys that the file does not have are "
		     "kept. Without --force, so is a secret whose key and definition "
		     "stay." KEEPS_SECRETS,
	  .examples = "export /apps/shop shop.xml\n"
		      "import shop.xml /apps/shop/prod /apps/shop/staging",
	  .run = run_import },
	{ 0 },
};
