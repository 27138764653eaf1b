/* batch: each line adds its operations to one plan. */
#include "client/mbctl/commands/batch.h"

#include "client/mbctl/input.h"
#include "client/mbctl/options.h"
#include "client/mbctl/plan.h"
#include "client/mbctl/scratch.h"

static bool check_line(const struct invocation *line)
{
	if (!invocation_check(line))
		return false;
	if (!line->verb->step)
		return add_failure(EXIT_USAGE,
				   "a batch takes set, unset, add, rm, cp and mv, but not %s",
				   line->verb->name);
	for (const struct given_option *given = line->options; given; given = given->next)
		if (option_in(GLOBAL_OPTIONS | WITH_OUTCOME | WITH(STDIN), given->option))
			return add_failure(EXIT_USAGE,
					   "--%s cannot be given to one line of a batch",
					   option_rows[given->option].name);
	return true;
}

static void plan_line(struct plan *plan, const struct invocation *batch, const char *text,
		      struct place place)
{
	struct words words = split_words(text);
	struct invocation *line = scratch_allocate(sizeof(*line));

	failure.place = place;
	if (words.open_quote) {
		struct span before = { text, (size_t)(words.open_quote - text) };

		failure.place.column = text_advance((struct text_position){ 1, 1 }, before).column;
		add_failure(EXIT_USAGE, "this quote is not closed on its line");
	} else if (words.count > 0 && invocation_parse(words.items, words.count, line) &&
		   check_line(line)) {
		plan->origin = (struct origin){ .place = place, .subject = line };
		line->verb->step(line, batch, plan);
	}
}

static int run_batch(const struct invocation *invocation)
{
	CLEANUP(buffer_deinit) struct buffer input = { 0 };
	struct place place = { .file = input_name("-") };
	struct plan plan = { 0 };

	read_text(text_file_of("-", invocation), &input);
	buffer_string(&input);
	for (char *rest = input.data; rest;) {
		size_t size = strcspn(rest, "\r\n");
		char *text = rest;

		rest = text[size] ? text + size + 1 + (text[size] == '\r' && text[size + 1] == '\n')
				  : NULL;
		text[size] = '\0';
		place.line++;
		plan_line(&plan, invocation, text, place);
	}
	/* Without a line that cannot be read, those after it would fail for no fault of theirs. */
	exit_if_failed();
	return plan_finish_quietly(&plan, invocation);
}

const struct verb batch_verbs[] = {
	{ .name = "batch",
	  .arguments = "",
	  .options = WITH(ENCODING) | WITH(IF_UNCHANGED) | WITH_PLAN,
	  .summary = "make many changes as one transaction",
	  .details = "Reads set, unset, add, rm, cp and mv from standard input, one a line, and "
		     "commits all of them or none. Quotes and # comments are as in the shell, and "
		     "nothing is expanded. Outside quotes, a backslash escapes only a blank or a "
		     "quote, so Windows paths need no doubling.",
	  .examples = "batch -m 'New site' < commands.txt",
	  .run = run_batch },
	{ 0 },
};
