/* batch. All the input is read and checked before the lock is taken. */
#include "client/mbctl/commands.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/input.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/words.h"

struct line {
	struct line *next;
	struct invocation invocation;
	size_t number;
};

static void check_line(const struct invocation *invocation)
{
	invocation_check(invocation);
	if (!invocation->command->step)
		fail(EXIT_USAGE, "a batch takes set, unset, add, rm, cp and mv, but not %s",
		     invocation->command->name);
	for (const struct given_option *given = invocation->options; given; given = given->next)
		if (option_in(GLOBAL_OPTIONS | WITH(MESSAGE) | WITH(STDIN), given->option))
			fail(EXIT_USAGE, "--%s cannot be given to one line of a batch",
			     option_rows[given->option].name);
}

/* NULL for a line with no command. */
static struct line *parse_line(const char *text)
{
	struct words words = split_words(text);

	if (words.open_quote) {
		failure.place.column = 1;
		place_advance(&failure.place,
			      (struct span){ text, (size_t)(words.open_quote - text) });
		fail(EXIT_USAGE, "this quote is not closed on its line");
	}
	if (words.count == 0)
		return NULL;

	struct line *line = scratch_allocate(sizeof(*line));

	line->invocation = invocation_parse(words.items, words.count, false);
	line->number = failure.place.line;
	check_line(&line->invocation);
	return line;
}

static struct line *read_lines(void)
{
	CLEANUP(buffer_deinit) struct buffer input = { 0 };
	struct line *first = NULL, **tail = &first;

	read_text("-", &input);
	buffer_string(&input);
	failure.place = (struct place){ .file = input_name("-") };
	for (char *rest = input.data; rest;) {
		size_t size = strcspn(rest, "\r\n");
		char *text = rest;

		rest = text[size] ? text + size + 1 + (text[size] == '\r' && text[size + 1] == '\n')
				  : NULL;
		text[size] = '\0';
		failure.place.line++;
		*tail = parse_line(text);
		if (*tail)
			tail = &(*tail)->next;
	}
	return first;
}

static struct draft open_for(const struct line *lines)
{
	const char *scope = NULL;
	bool creates = false;

	for (const struct line *line = lines; line; line = line->next) {
		const struct step *step = line->invocation.command->step;

		failure.place.line = line->number;
		scope = key_common_ancestor(scope, step->scope(&line->invocation));
		creates = creates || step->creates;
	}
	failure.place = (struct place){ 0 };
	session_set_subject(&lines->invocation);
	return draft_open(scope, creates);
}

int run_batch(const struct invocation *invocation)
{
	const struct line *lines = read_lines();

	if (!lines)
		return print_done();

	struct draft draft = open_for(lines);

	for (const struct line *line = lines; line; line = line->next) {
		void *mark = scratch_mark();

		failure.place = (struct place){ .file = input_name("-"), .line = line->number };
		session_set_subject(&line->invocation);
		line->invocation.command->step->perform(&line->invocation, &draft);
		scratch_release(mark);
	}
	failure.place = (struct place){ 0 };
	if (option_given(invocation, OPTION_DRY_RUN) || option_given(invocation, OPTION_SHOW))
		return draft_finish(&draft, invocation);
	check(mb_close_key(session(), draft.handle));
	return print_done();
}
