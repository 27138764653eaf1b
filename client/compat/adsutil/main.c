/* adsutil: reads and changes the metabase with the commands and output of IIS 6's adsutil.vbs. */
#include "client/common/iis_script.h"
#include "client/compat/adsutil/command.h"
#include "protocol/text.h"

static const struct command commands[] = {
	{ "GET", "path/Property", 1, 1, run_get, NULL, 0 },
	{ "SET", "path/Property value...", 1, SIZE_MAX, run_set, NULL, 0 },
	{ "ENUM", "[/P] [path]", 0, 2, run_enum, NULL, MB_NODE_ONLY },
	{ "ENUM_ALL", "[/P] [path]", 0, 2, run_enum, NULL, 0 },
	{ "ENUMALL", "[/P] [path]", 0, 2, run_enum, NULL, 0 },
	{ "FIND", "[path/]Property", 1, 1, run_find, NULL, 0 },
	{ "DELETE", "path[/Property]", 1, 1, run_delete, NULL, 0 },
	{ "CREATE", "path [KeyType]", 1, 2, run_create, NULL, 0 },
	{ "CREATE_VDIR", "path", 1, 1, run_create, "IIsWebVirtualDir", 0 },
	{ "CREATE_VSERV", "path", 1, 1, run_create, "IIsWebServer", 0 },
	{ "COPY", "path new-path", 2, 2, run_copy, "copied", 0 },
	{ "MOVE", "path new-path", 2, 2, run_copy, "moved", MB_MOVE },
	{ "START_SERVER", "path", 1, 1, run_server, "STARTED", 1 },
	{ "STOP_SERVER", "path", 1, 1, run_server, "STOPPED", 2 },
	{ "PAUSE_SERVER", "path", 1, 1, run_server, "PAUSED", 3 },
	{ "CONTINUE_SERVER", "path", 1, 1, run_server, "CONTINUED", 4 },
	{ "APPCREATEINPROC", "path", 1, 1, run_app_create, NULL, 0 },
	{ "APPCREATEOUTPROC", "path", 1, 1, run_app_create, NULL, 1 },
	{ "APPCREATEPOOLPROC", "path", 1, 1, run_app_create, NULL, 2 },
	{ "APPDELETE", "path", 1, 1, run_app_delete, NULL, 0 },
	{ "APPGETSTATUS", "path", 1, 1, run_app_status, NULL, 0 },
	{ "APPUNLOAD", "path", 1, 1, run_app_process, "unload", 0 },
	{ "APPDISABLE", "path", 1, 1, run_app_process, "disable", 0 },
	{ "APPENABLE", "path", 1, 1, run_app_process, "enable", 0 },
};

static void handle_help(int argc, char **argv)
{
	static struct buffer usage;

	for (size_t i = 0; i < COUNT_OF(commands); i++)
		buffer_printf(&usage, "adsutil %s %s\n", commands[i].name, commands[i].syntax);
	buffer_append_string(&usage,
			     "\nPaths leave out /LM. Example: adsutil GET w3svc/1/ServerComment\n");
	/* Only the first argument can ask: a later /? may be a value. */
	script_handle_help(argc < 2 ? argc : 2, argv, buffer_string(&usage));
	buffer_deinit(&usage);
}

static const struct command *find_command(const char *name)
{
	struct suggestion suggestion = { .typed = span_of(name) };

	for (size_t i = 0; i < COUNT_OF(commands); i++) {
		if (text_is(suggestion.typed, commands[i].name))
			return &commands[i];
		suggestion_consider(&suggestion, commands[i].name);
	}
	script_fail(EXIT_USAGE, "there is no command %s; try %s", name,
		    suggestion.best ? suggestion.best : "--help");
}

static int drop_machine(int argc, char **argv)
{
	int count = 1;

	for (int i = 1; i < argc;) {
		/* A bare -s is likelier a value. */
		size_t words = strcmp(argv[i], "-s") == 0 ? 0 : script_machine_words(argv + i);

		if (words == 0)
			argv[count++] = argv[i++];
		i += (int)words;
	}
	return count;
}

int main(int argc, char **argv)
{
	argc = drop_machine(script_drop_host_options(argv), argv);
	handle_help(argc, argv);

	const struct command *command = find_command(argv[1]);
	size_t count = (size_t)argc - 2;

	if (count < command->least || count > command->most)
		script_fail(EXIT_USAGE, "usage: adsutil %s %s", command->name, command->syntax);
	command->run(command, argv + 2, count);
	script_finish();
}
