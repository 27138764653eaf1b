/* --help and the manual page: two renderings of the tables of commands and options. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "protocol/types.h"

enum {
	HELP_WIDTH = 79,
	HELP_COLUMN = 28,
};

static const char synopsis[] =
	"mbctl [--socket SOCKET | --file XML] [--json] [--timeout MS] COMMAND ...";
static const char introduction[] =
	"Reads and changes the settings that metabased keeps: properties of keys, which form a "
	"tree with paths like /apps/shop/prod. Names are not case-sensitive. Options may also "
	"follow "
	"the command, and -- ends them.";

static const char *const status_meanings[] = {
#define X(name, code, meaning) meaning,
	EXIT_STATUSES(X)
#undef X
};

static const char *const variables[][2] = {
	{ "METABASE_SOCKET", "the daemon's socket" },
	{ "VISUAL, EDITOR", "the editor that edit runs; without them, editor or vi" },
	{ "TMPDIR", "where edit keeps its copy" },
	{ "NO_COLOR", "turns off colour on a terminal" },
	{ "TZ", "the zone of the times that are printed and typed; JSON has UTC" },
};

static const char *fill_in(const char *text, const char *blank, const char *words)
{
	const char *at = text ? strstr(text, blank) : NULL;

	return at ? scratch_printf("%.*s%s%s", (int)(at - text), text, words, at + strlen(blank))
		  : text;
}

/* Help says {types} or {data types} rather than list them, so that it cannot fall behind. */
static const char *with_types(const char *text)
{
	return fill_in(fill_in(text, "{types}", syntax_choices().text), "{data types}",
		       data_type_choices().text);
}

static const char *option_label(enum option option)
{
	const struct option_row *row = &option_rows[option];

	return scratch_printf("%s--%s%s%s", row->letter ? scratch_printf("-%c, ", row->letter) : "",
			      row->name, row->value && !option_value_is_optional(option) ? " " : "",
			      row->value ? row->value : "");
}

static void each_option(option_set options, void (*print_entry)(const char *, const char *))
{
	for (enum option option = 0; option < OPTION_END; option++)
		if (option_in(options, option))
			print_entry(option_label(option), with_types(option_rows[option].help));
}

static const char *sentence(const char *summary)
{
	return scratch_printf("%c%s.", summary[0] - 'a' + 'A', summary + 1);
}

/* The cursor is at `indent` already. */
static void print_wrapped(const char *text, size_t indent)
{
	for (int margin = 0; *text; margin = (int)indent)
		print_line(PLAIN, "%*s%s", margin, "", take_line(&text, HELP_WIDTH - indent));
}

static void help_entry(const char *label, const char *text)
{
	if (strlen(label) + 4 > HELP_COLUMN) {
		print_line(PLAIN, "  %s", label);
		label = "";
	}
	print(PLAIN, "  %-*s", HELP_COLUMN - 2, label);
	print_wrapped(text, HELP_COLUMN);
}

static void help_heading(const char *title)
{
	print_newline();
	print_line(BOLD, "%s:", title);
}

static void help_overview(void)
{
	print_line(PLAIN, "Usage: %s", synopsis);
	print_newline();
	print_wrapped(introduction, 0);
	for (const struct verb *verb = verbs; verb->summary; verb++) {
		if (verb->group)
			help_heading(verb->group);
		help_entry(verb_usage(verb), verb->summary);
	}
	help_heading("Options");
	each_option(GLOBAL_OPTIONS, help_entry);
	print_newline();
	print_line(PLAIN, "'mbctl COMMAND --help' has each command's options and examples.");
}

static void help_inner_verbs(const struct verb *outer)
{
	const char *prefix = scratch_printf("%s ", outer->name);

	for (const struct verb *inner = outer + 1;
	     strncmp(inner->name, prefix, strlen(prefix)) == 0; inner++) {
		if (inner == outer + 1)
			help_heading("Commands");
		help_entry(verb_usage(inner), inner->summary);
	}
}

static void help_verb(const struct verb *verb)
{
	char *examples = scratch_copy(span_of(verb->examples));

	print_line(PLAIN, "Usage: mbctl %s", verb_usage(verb));
	print_newline();
	print_wrapped(scratch_printf("%s%s%s", sentence(verb->summary), verb->details ? " " : "",
				     verb->details ? with_types(verb->details) : ""),
		      0);
	help_inner_verbs(verb);
	help_heading("Options");
	each_option(verb->options, help_entry);
	each_option(WITH(JSON) | (verb->reads_file ? WITH(FILE) : 0), help_entry);
	help_heading(strchr(examples, '\n') ? "Examples" : "Example");
	while (examples)
		print_line(PLAIN, "  mbctl %s", strsep(&examples, "\n"));
}

static json_t *verb_json(const struct verb *verb)
{
	json_t *options = json_object(), *examples = json_array();

	for (enum option option = 0; option < OPTION_END; option++)
		if (option_in(verb->options, option))
			json_object_set_new(options, option_label(option),
					    json_string(with_types(option_rows[option].help)));
	for (char *rest = scratch_copy(span_of(verb->examples)); rest;)
		json_array_append_new(examples, json_sprintf("mbctl %s", strsep(&rest, "\n")));
	return json_pack("{ss ss ss ss? so so}", "name", verb->name, "usage", verb_usage(verb),
			 "summary", verb->summary, "details", with_types(verb->details), "options",
			 options, "examples", examples);
}

void print_help(const struct verb *verb)
{
	size_t count = 0;

	if (verb && verb->summary && json_output) {
		print_json(verb_json(verb));
	} else if (verb && verb->summary) {
		help_verb(verb);
	} else if (json_output) {
		for (verb = verbs; verb->summary; verb++)
			print_json_item(&count, verb_json(verb));
		print_json_end(count);
	} else {
		help_overview();
	}
}

static int run_help(const struct invocation *invocation)
{
	struct invocation asked;

	if (!invocation_parse(invocation->arguments, invocation->count, &asked))
		exit_failed();
	print_help(asked.verb);
	return EXIT_DONE;
}

/* Text that roff prints as it is, also at the start of a line. */
static const char *roff(const char *text)
{
	struct buffer out = { 0 };

	buffer_append_string(&out, "\\&");
	for (; *text; text++) {
		if (*text == '\'')
			buffer_append_string(&out, "\\(aq");
		else if (*text == '-' || *text == '\\')
			buffer_append_string(&out, *text == '-' ? "\\-" : "\\e");
		else
			buffer_append_char(&out, *text);
	}
	return scratch_take(&out);
}

static void manual_entry(const char *label, const char *text)
{
	printf(".TP\n\\fB%s\\fR\n%s\n", roff(label), roff(text));
}

static void manual_verb(const struct verb *verb)
{
	if (verb->group)
		printf(".SS %s\n", roff(verb->group));
	manual_entry(verb_usage(verb), sentence(verb->summary));
	if (verb->details)
		printf("%s\n", roff(with_types(verb->details)));
	printf(".RS\n");
	each_option(verb->options, manual_entry);
	printf(".PP\n.EX\n");
	for (char *rest = scratch_copy(span_of(verb->examples)); rest;)
		printf("mbctl %s\n", roff(strsep(&rest, "\n")));
	printf(".EE\n.RE\n");
}

static int run_manual(const struct invocation *invocation)
{
	(void)invocation;
	printf(".TH MBCTL 1 \"\" \"metabased %s\" \"User Commands\"\n.nh\n.ad l\n",
	       METABASE_VERSION);
	printf(".SH NAME\nmbctl \\- read and change the metabase\n");
	printf(".SH SYNOPSIS\n%s\n.SH DESCRIPTION\n%s\n.SH OPTIONS\n", roff(synopsis),
	       roff(introduction));
	each_option(GLOBAL_OPTIONS, manual_entry);
	printf(".SH COMMANDS\n");
	for (const struct verb *verb = verbs; verb->summary; verb++)
		manual_verb(verb);
	printf(".SH EXIT STATUS\n");
	for (size_t i = 0; i < COUNT_OF(status_meanings); i++)
		manual_entry(number_text(i), status_meanings[i]);
	printf(".PP\n%s\n",
	       roff("With --json, a failure is one line on standard error: an object with the "
		    "member \"error\". That has code, status and message, and may have file, line, "
		    "column, hint and kept. If there are several failures, it describes the first, "
		    "and its member \"errors\" lists them all."));
	printf(".SH ENVIRONMENT\n");
	for (size_t i = 0; i < COUNT_OF(variables); i++)
		manual_entry(variables[i][0], variables[i][1]);
	printf(".SH SEE ALSO\n.BR metabased (8),\n.BR metabased.yaml (5),\n.BR libmetabase "
	       "(3),\n.BR mbweb (1),\n.BR mbshare (8),\n.BR adsutil (1)\n");
	return EXIT_DONE;
}

const struct verb help_verbs[] = {
	{ .name = "help",
	  .arguments = "[COMMAND...]",
	  .reads_file = true,
	  .summary = "show a command's options and examples",
	  .examples = "help rollback",
	  .run = run_help },
	{ .name = "__manual", .arguments = "", .run = run_manual },
	{ 0 },
};
