/* iiscnfg: export, import and save, with the switches of IIS 6's iiscnfg.vbs. */
#include "client/common/files.h"
#include "client/common/iis_script.h"
#include "client/common/replies.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

enum {
	LARGEST_FILE = 1 << 30
};

static const char usage[] =
	"iiscnfg /export /f file /sp path [/d password] [/inherited] [/children]\n"
	"iiscnfg /import /f file /sp path /dp path [/d password] [/inherited] [/children] "
	"[/merge]\n"
	"iiscnfg /save\n"
	"\n"
	"Example: iiscnfg /export /f site.xml /sp /LM/W3SVC/1 /children\n";

static const char *file_name, *source, *destination, *password, *inherited, *children, *merge;

static void export_file(void)
{
	unsigned flags = (inherited ? MB_INHERIT : 0) | (children ? 0 : MB_NODE_ONLY);
	mb_file *file;

	script_check(mb_export(script_client(), source, flags, password, &file));
	if (!file_write(file_name, (struct span){ file->data, file->size }))
		script_fail(EXIT_FAILURE, "cannot write %s: %s", file_name, strerror(errno));
	mb_free(file);
	script_print("Configuration exported from %s to file %s.", source, file_name);
}

static void read_file(struct buffer *contents)
{
	int fd = open(file_name, O_RDONLY);

	if (fd < 0 || !file_read(fd, LARGEST_FILE, contents))
		script_fail(EXIT_FAILURE, "cannot read %s: %s", file_name,
			    errno == EFBIG ? "it is over 1 GiB" : strerror(errno));
	close(fd);
}

/* mb_import() could not tell the daemon the file's name, for its messages. */
static mb_outcome *send_import(void)
{
	const char *words[10] = { "IMPORT", source, destination, "FILE", file_name };
	size_t count = 5;
	OWNED mb_reply *reply = NULL;
	mb_outcome *outcome;

	if (inherited)
		words[count++] = "INHERITED";
	if (!children)
		words[count++] = "NODE_ONLY";
	if (merge)
		words[count++] = "MERGE";
	if (password) {
		words[count++] = "PASSWORD";
		words[count++] = password;
	}
	script_check(mb_command(script_client(), count, words, NULL, &reply));
	script_check(mb_decode_outcome(reply, &outcome));
	return outcome;
}

static void report(const mb_problem *problem)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	buffer_append_string(&text, file_name);
	if (problem->line)
		buffer_printf(&text, ":%u:%u", problem->line, problem->column);
	buffer_append_string(&text, problem->is_error ? ": " : ": warning: ");
	problem_append(&text, problem);
	if (problem->is_error)
		script_fail(EXIT_FAILURE, "%s", buffer_string(&text));
	script_print("%s", buffer_string(&text));
}

static void import_file(void)
{
	CLEANUP(buffer_deinit) struct buffer contents = { 0 };

	read_file(&contents);
	script_check(mb_upload(script_client(), contents.data, contents.size));

	OWNED mb_outcome *outcome = send_import();

	for (size_t i = 0; i < outcome->problem_count; i++)
		report(&outcome->problems[i]);
	script_print("Configuration imported from %s in file %s to %s in the Metabase.", source,
		     file_name, destination);
}

static void save(void)
{
	script_check(mb_save_data(script_client()));
	script_print("Configuration saved to disk.");
}

int main(int argc, char **argv)
{
	static const struct script_action actions[] = {
		{ "export", export_file, { "f", "sp" }, { "d", "inherited", "children" } },
		{ "import",
		  import_file,
		  { "f", "sp", "dp" },
		  { "d", "inherited", "children", "merge" } },
		{ "save", save, { NULL }, { NULL } },
		{ 0 },
	};
	static const struct script_switch switches[] = {
		{ "f", &file_name, true },	    { "sp", &source, true },
		{ "dp", &destination, true },	    { "d", &password, true },
		{ "inherited", &inherited, false }, { "children", &children, false },
		{ "merge", &merge, false },	    { 0 },
	};

	argc = script_drop_host_options(argv);
	script_handle_help(argc, argv, usage);
	script_run(argv + 1, actions, switches);
}
