/* batch. All the input is read and checked before the lock is taken. */
#include "client/mbctl/commands/batch.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/input.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/options.h"
#include "client/mbctl/output.h"
#include "client/mbctl/precondition.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/words.h"

enum {
	LINES_PER_TRIP = 8192
};

struct line {
	struct line *next;
	const char *text;
	size_t number;
	struct invocation invocation;
	const char *scope; /* NULL for a line with no command */
	const struct draft *draft;
	const mb_failure *failure;
};

static void check_line(const struct invocation *invocation)
{
	invocation_check(invocation);
	if (!invocation->verb->step)
		fail(EXIT_USAGE, "a batch takes set, unset, add, rm, cp and mv, but not %s",
		     invocation->verb->name);
	for (const struct given_option *given = invocation->options; given; given = given->next)
		if (option_in(GLOBAL_OPTIONS | WITH(MESSAGE) | WITH(STDIN), given->option))
			fail(EXIT_USAGE, "--%s cannot be given to one line of a batch",
			     option_rows[given->option].name);
}

static struct place place_of(const struct line *line)
{
	return (struct place){ .file = input_name("-"), .line = line->number };
}

static void parse_line(void *context)
{
	struct line *line = context;
	const char *text = line->text;
	struct words words = split_words(text);

	failure.place = place_of(line);
	if (words.open_quote) {
		struct span before = { text, (size_t)(words.open_quote - text) };

		failure.place.column = text_advance((struct text_position){ 1, 1 }, before).column;
		fail(EXIT_USAGE, "this quote is not closed on its line");
	}
	if (words.count == 0)
		return;
	line->invocation = invocation_parse(words.items, words.count, false);
	check_line(&line->invocation);
	line->scope = line->invocation.verb->step->scope(&line->invocation);
}

static struct line *read_lines(void)
{
	CLEANUP(buffer_deinit) struct buffer input = { 0 };
	struct line *first = NULL, **tail = &first;
	size_t number = 0;

	read_text("-", &input);
	buffer_string(&input);
	for (char *rest = input.data; rest;) {
		size_t size = strcspn(rest, "\r\n");
		char *text = rest;

		rest = text[size] ? text + size + 1 + (text[size] == '\r' && text[size + 1] == '\n')
				  : NULL;
		text[size] = '\0';

		struct line line = { .text = text, .number = ++number };

		if (gather(parse_line, &line) && line.scope) {
			*tail = memcpy(scratch_allocate(sizeof(line)), &line, sizeof(line));
			tail = &(*tail)->next;
		}
	}
	failure.place = (struct place){ 0 };
	fail_if_gathered();
	return first;
}

static struct draft open_for(const struct line *lines)
{
	const char *scope = NULL;
	bool creates = false;

	for (const struct line *line = lines; line; line = line->next) {
		scope = key_common_ancestor(scope, line->scope);
		creates = creates || line->invocation.verb->step->creates;
	}
	session_set_subject(&lines->invocation);
	return draft_open(scope, creates);
}

static void check_unchanged(const struct line *lines, const struct draft *draft, uint64_t since)
{
	struct precondition precondition = { 0 };

	for (const struct line *line = lines; line; line = line->next)
		line->invocation.verb->step->touch(&line->invocation, &precondition);
	precondition_check(&precondition, draft, since);
}

static void perform_line(void *context)
{
	const struct line *line = context;

	failure.place = place_of(line);
	session_set_subject(&line->invocation);
	if (line->failure)
		fail_status(line->failure->status, line->failure->sentence);
	line->invocation.verb->step->perform(&line->invocation, line->draft);
}

/* Makes the line's change, or reports the failure that the daemon has already given for it. */
static void settle_line(struct line *line, const struct draft *draft, const mb_failure *given)
{
	void *mark = scratch_mark();

	line->draft = draft;
	line->failure = given;
	gather(perform_line, line);
	scratch_release(mark);
}

/* False for a line that needs an answer before it can make its change. */
static bool queue_line(const struct line *line, const struct draft *draft, mb_batch *batch)
{
	const struct invocation *invocation = &line->invocation;
	const struct step *step = invocation->verb->step;
	struct request request = { 0 };

	if (!step->word || option_given(invocation, OPTION_IF_UNCHANGED) ||
	    !step->word(invocation, draft_path(draft, argument_key(invocation, 0)), &request))
		return false;
	request_batch(&request, batch);
	return true;
}

/* Performs as many lines as one round trip can, and gives the line after them. */
static struct line *perform_lines(struct line *line, const struct draft *draft)
{
	OWNED mb_failures *failures = NULL;
	mb_batch *batch = mb_batch_new(NULL);
	void *mark = scratch_mark();
	struct line *end = line;

	for (size_t i = 0; end && i < LINES_PER_TRIP && queue_line(end, draft, batch); i++)
		end = end->next;
	scratch_release(mark);
	/* If nothing is sent, as after a hint that opened a handle, each line goes by itself. */
	if (end == line)
		end = line->next;
	else
		mb_batch_try(session(), draft->handle, batch, &failures);
	mb_batch_free(batch);
	for (size_t i = 0, told = 0; line != end; i++, line = line->next) {
		if (!failures)
			settle_line(line, draft, NULL);
		else if (told < failures->count && failures->items[told].index == i)
			settle_line(line, draft, &failures->items[told++]);
	}
	return end;
}

static int run_batch(const struct invocation *invocation)
{
	struct line *lines = read_lines();

	if (!lines)
		return print_done();

	struct draft draft = open_for(lines);

	if (option_given(invocation, OPTION_IF_UNCHANGED))
		check_unchanged(lines, &draft, option_number(invocation, OPTION_IF_UNCHANGED, 0));
	while (lines)
		lines = perform_lines(lines, &draft);
	failure.place = (struct place){ 0 };
	if (option_given(invocation, OPTION_DRY_RUN) || option_given(invocation, OPTION_SHOW))
		return draft_finish(&draft, invocation);
	return draft_commit(&draft);
}

const struct verb batch_verbs[] = {
	{ .name = "batch",
	  .arguments = "",
	  .options = WITH(IF_UNCHANGED) | WITH_OUTCOME | WITH(PASS_GUARDS),
	  .summary = "make many changes as one transaction",
	  .details = "Reads set, unset, add, rm, cp and mv from standard input, one a line, and "
		     "commits all of them or none. Quotes and # comments are as in the shell, and "
		     "nothing is expanded. Outside quotes, a backslash escapes only a blank or a "
		     "quote, so Windows paths need no doubling.",
	  .examples = "batch -m 'New site' < commands.txt",
	  .run = run_batch },
	{ 0 },
};
