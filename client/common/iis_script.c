/* Output, exits and /switches as the scripts of IIS have them. */
#include "client/common/iis_script.h"

#include "protocol/text.h"

#include <errno.h>
#include <limits.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

static mb_client *client;
static bool keeps_tabs;

static PRINTF_LIKE(2, 0) void print_line(FILE *stream, const char *format, va_list arguments)
{
	CLEANUP(buffer_deinit) struct buffer raw = { 0 }, line = { 0 };

	buffer_vprintf(&raw, format, arguments);
	buffer_string(&raw);
	for (char *rest = raw.data; rest;) {
		text_append_printable(&line, span_of(strsep(&rest, keeps_tabs ? "\t" : "")));
		if (rest)
			buffer_append_char(&line, '\t');
	}
	fprintf(stream, "%s\n", buffer_string(&line));
}

void script_keep_tabs(void)
{
	keeps_tabs = true;
}

void script_print(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	print_line(stdout, format, arguments);
	va_end(arguments);
}

static PRINTF_LIKE(1, 2) void print_warning(const char *format, ...)
{
	va_list arguments;

	fprintf(stderr, "%s: warning: ", program_invocation_short_name);
	va_start(arguments, format);
	print_line(stderr, format, arguments);
	va_end(arguments);
}

void script_fail(int exit_status, const char *format, ...)
{
	va_list arguments;

	fflush(stdout);
	fprintf(stderr, "%s: ", program_invocation_short_name);
	va_start(arguments, format);
	print_line(stderr, format, arguments);
	va_end(arguments);
	mb_disconnect(client);
	_Exit(exit_status);
}

void script_finish(void)
{
	if (fflush(stdout) != 0 || ferror(stdout))
		script_fail(EXIT_FAILURE, "cannot write the output: %s", strerror(errno));
	mb_disconnect(client);
	exit(EXIT_SUCCESS);
}

mb_client *script_client(void)
{
	if (!client)
		script_check(mb_connect(NULL, &client));
	return client;
}

void script_check(mb_status status)
{
	if (status != MB_OK)
		script_fail(EXIT_FAILURE, "%s", mb_error(client));
}

static bool is_among(const char *word, const char *const *words, size_t count)
{
	for (size_t i = 0; i < count && words[i]; i++)
		if (strcasecmp(word, words[i]) == 0)
			return true;
	return false;
}

#define IS_AMONG(word, words) is_among(word, words, COUNT_OF(words))

static bool is_host_option(const char *name)
{
	static const char *const options[] = { "b",    "d",	 "e", "h", "i", "job",
					       "logo", "nologo", "s", "t", "u", "x" };

	for (size_t i = 0; i < COUNT_OF(options); i++)
		if (text_is((struct span){ name, strcspn(name, ":") }, options[i]))
			return true;
	return false;
}

int script_drop_host_options(char **argv)
{
	int count = 0;

	for (char **each = argv; *each; each++) {
		if (each == argv || strncmp(*each, "//", 2) != 0)
			argv[count++] = *each;
		else if (!is_host_option(*each + 2)) /* it may be a password, so it is not shown */
			print_warning("argument %td begins with //, and is ignored as on Windows",
				      each - argv);
	}
	argv[count] = NULL;
	return count;
}

/* What `hostname -f` prints. */
static bool is_full_name(const char *name, const char *host)
{
	struct addrinfo hints = { .ai_flags = AI_CANONNAME }, *found;

	if (getaddrinfo(host, NULL, &hints, &found) != 0)
		return false;

	bool is_same = found->ai_canonname && strcasecmp(name, found->ai_canonname) == 0;

	freeaddrinfo(found);
	return is_same;
}

static bool is_this_machine(const char *name)
{
	static const char *const aliases[] = { "localhost", ".", "127.0.0.1", "::1" };
	char host[HOST_NAME_MAX + 1] = "";

	name += strspn(name, "\\");
	if (IS_AMONG(name, aliases))
		return true;
	gethostname(host, sizeof(host) - 1);

	size_t size = strcspn(host, ".");

	if (size == 0 || strncasecmp(name, host, size) != 0)
		return false;
	return !name[size] || strcasecmp(name, host) == 0 ||
	       (name[size] == '.' && is_full_name(name, host));
}

size_t script_machine_words(char **argument)
{
	const char *word = *argument;

	if ((word[0] != '/' && word[0] != '-') || ascii_lower((unsigned char)word[1]) != 's' ||
	    !(word[2] == ':' || (!word[2] && argument[1] && argument[1][0] != '/')))
		return 0;

	const char *name = word[2] ? word + 3 : argument[1];

	if (!is_this_machine(name))
		script_fail(EXIT_USAGE,
			    "\"%s\" is another machine, which is not supported: use ssh to run "
			    "this there",
			    name);
	return word[2] ? 1 : 2;
}

void script_handle_help(int argc, char **argv, const char *usage)
{
	static const char *const help_words[] = { "--help", "-h", "/?", "-?", "help", "/help" };

	if (argc < 2) {
		fputs(usage, stderr);
		exit(EXIT_USAGE);
	}
	if (strcmp(argv[1], "--version") == 0)
		script_print("%s %s", program_invocation_short_name, mb_version());
	else if (IS_AMONG(argv[1], help_words) || strcmp(argv[argc - 1], "/?") == 0)
		fputs(usage, stdout);
	else
		return;
	script_finish();
}

/* As on Windows, a switch may also begin with a dash. */
static const char *switch_name(const char *argument)
{
	static const char *const remote[] = { "u", "p", "copy", "ts", "tu", "tp" };

	if (argument[0] != '/' && argument[0] != '-')
		script_fail(EXIT_USAGE, "\"%s\" is not a switch; see /?", argument);
	if (strcasecmp(argument + 1, "s") == 0)
		script_fail(EXIT_USAGE, "/s needs the name of this machine");
	if (IS_AMONG(argument + 1, remote))
		script_fail(EXIT_USAGE,
			    "%s is for another machine, which is not supported: use ssh to run "
			    "this there",
			    argument);
	return argument + 1;
}

/* Gives the last argument that it used. */
static char **read_switch(char **argument, const struct script_switch *each)
{
	while (each->name && strcasecmp(each->name, *argument + 1) != 0)
		each++;
	if (!each->name)
		script_fail(EXIT_USAGE, "there is no switch %s; see /?", *argument);
	if (*each->value)
		script_fail(EXIT_USAGE, "/%s is given twice", each->name);
	if (each->has_argument && !*++argument)
		script_fail(EXIT_USAGE, "/%s needs a value", each->name);
	*each->value = *argument;
	return argument;
}

static void check_switches(const struct script_action *action, const struct script_switch *each)
{
	for (; each->name; each++) {
		bool is_required = IS_AMONG(each->name, action->required);

		if (is_required && !*each->value)
			script_fail(EXIT_USAGE, "/%s needs /%s", action->name, each->name);
		if (*each->value && !is_required && !IS_AMONG(each->name, action->optional))
			script_fail(EXIT_USAGE, "/%s does not take /%s", action->name, each->name);
	}
}

void script_run(char **arguments, const struct script_action *actions,
		const struct script_switch *switches)
{
	const struct script_action *chosen = NULL;

	for (; *arguments; arguments++) {
		size_t machine_words = script_machine_words(arguments);

		if (machine_words > 0) {
			arguments += machine_words - 1;
			continue;
		}

		const char *name = switch_name(*arguments);
		const struct script_action *action = actions;

		while (action->name && strcasecmp(action->name, name) != 0)
			action++;
		if (action->name && chosen)
			script_fail(EXIT_USAGE, "give /%s or /%s, not both", chosen->name,
				    action->name);
		if (action->name)
			chosen = action;
		else
			arguments = read_switch(arguments, switches);
	}
	if (!chosen)
		script_fail(EXIT_USAGE, "say what to do, such as /%s; see /?", actions->name);
	check_switches(chosen, switches);
	chosen->run();
	script_finish();
}
