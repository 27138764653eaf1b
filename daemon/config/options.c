/* Parses metabased's command line. */
#include "daemon/config/config.h"

#include "protocol/text.h"

#include <getopt.h>
#include <limits.h>
#include <stdio.h>

enum {
	EXIT_USAGE = 2,
	EXIT_INVALID = 6,
};

enum option_id {
	OPTION_CONFIG,
	OPTION_DIR,
	OPTION_SOCKET,
	OPTION_CHECK,
	OPTION_FILE,
	OPTION_EMPTY,
	OPTION_FD,
	OPTION_HELP,
	OPTION_VERSION,
	OPTION_COUNT,
};

static const struct {
	const char *name, *argument, *help;
} table[OPTION_COUNT] = {
	[OPTION_CONFIG] = { "config", "FILE", "read the configuration from FILE" },
	[OPTION_DIR] = { "dir", "DIR", "keep MetaBase.xml and the other files in DIR" },
	[OPTION_SOCKET] = { "socket", "PATH", "listen on PATH" },
	[OPTION_CHECK] = { "check", NULL, "check the configuration, and exit" },
	[OPTION_FILE] = { "file", "XML", "serve XML read-only, as mbctl --file does; needs --fd" },
	[OPTION_EMPTY] = { "empty", NULL, "serve an empty tree that is kept nowhere; needs --fd" },
	[OPTION_FD] = { "fd", "N", "with either: serve the connected socket N until it closes" },
	[OPTION_HELP] = { "help", NULL, "show this help, and exit" },
	[OPTION_VERSION] = { "version", NULL, "show the version, and exit" },
};

static void print_help(void)
{
	puts("Usage: metabased [--config FILE] [--dir DIR] [--socket PATH]\n\n"
	     "Serves a metabase on a Unix socket, in the foreground.\n");
	for (size_t i = 0; i < OPTION_COUNT; i++)
		printf("  --%s %-*s%s\n", table[i].name, 13 - (int)strlen(table[i].name),
		       table[i].argument ? table[i].argument : "", table[i].help);
	puts("\nWith no option it reads " SYSTEM_CONFIG " if there is one,\n"
	     "keeps its files in " SYSTEM_DIR " and listens on " SYSTEM_SOCKET ".\n"
	     "With --dir alone it reads no configuration and listens on DIR/" SOCKET_NAME ".");
}

static void complain(const struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer line = { 0 };

	text_append_printable(&line, span_of(error->text));
	fprintf(stderr, "metabased: %s\n", buffer_string(&line));
}

static bool refuse_option(const char *word, struct error *error)
{
	const char *name = word + strspn(word, "-");
	struct suggestion nearest = { .typed = { name, strcspn(name, "=") } };

	for (size_t i = 0; i < OPTION_COUNT; i++)
		suggestion_consider(&nearest, table[i].name);
	if (!nearest.best)
		return error_set(error, STATUS_ERR, "unknown option %s", word);
	return error_set(error, STATUS_ERR, "unknown option %s; did you mean --%s?", word,
			 nearest.best);
}

/* Fills `given` with each option's argument, "" for one that takes none, or NULL. */
static bool read_arguments(const char **given, int count, char **arguments, struct error *error)
{
	struct option known[OPTION_COUNT + 1] = { 0 };

	for (int i = 0; i < OPTION_COUNT; i++)
		known[i] = (struct option){ table[i].name, table[i].argument != NULL, NULL, i };
	optind = 0;
	for (int next = 1, id; (id = getopt_long(count, arguments, "+:h", known, NULL)) != -1;
	     next = optind) {
		if (id == '?')
			return refuse_option(arguments[next], error);
		if (id == ':' || (optarg && !*optarg))
			return error_set(error, STATUS_ERR, "%s needs a value", arguments[next]);
		given[id == 'h' ? OPTION_HELP : id] = optarg ? optarg : "";
	}
	if (optind < count)
		return error_set(error, STATUS_ERR, "unexpected argument %s", arguments[optind]);
	return true;
}

static bool take_options(struct options *options, const char **given, struct error *error)
{
	uint64_t descriptor;

	*options = (struct options){
		.config = given[OPTION_CONFIG],
		.dir = given[OPTION_DIR],
		.socket = given[OPTION_SOCKET],
		.file = given[OPTION_EMPTY] ? "" : given[OPTION_FILE],
		.descriptor = -1,
	};
	if (!options->file && !given[OPTION_FD])
		return true;
	if (!options->file || !given[OPTION_FD])
		return error_set(error, STATUS_ERR, "--file and --fd go together");
	if (options->dir || options->socket)
		return error_set(error, STATUS_ERR, "--file cannot go with --dir or --socket");
	if (!text_to_number(span_of(given[OPTION_FD]), &descriptor) || descriptor > INT_MAX)
		return error_set(error, STATUS_ERR, "--fd needs the number of a descriptor");
	options->descriptor = (int)descriptor;
	return true;
}

static int check_config(const struct options *options)
{
	struct config config;
	struct error error;

	if (!config_load(&config, options, &error)) {
		complain(&error);
		return EXIT_INVALID;
	}
	config_deinit(&config);
	return 0;
}

bool options_parse(struct options *options, int count, char **arguments, int *exit_status)
{
	const char *given[OPTION_COUNT] = { 0 };
	struct error error;

	*exit_status = 0;
	if (!read_arguments(given, count, arguments, &error) ||
	    !take_options(options, given, &error)) {
		complain(&error);
		fputs("Try metabased --help.\n", stderr);
		*exit_status = EXIT_USAGE;
	} else if (given[OPTION_HELP]) {
		print_help();
	} else if (given[OPTION_VERSION]) {
		puts("metabased " METABASE_VERSION);
	} else if (given[OPTION_CHECK]) {
		*exit_status = check_config(options);
	} else {
		return true;
	}
	return false;
}
