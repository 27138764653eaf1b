/* batch: each line adds its operations to one plan. */
#include "client/mbctl/commands/batch.h"

#include "client/mbctl/input.h"
#include "client/mbctl/options.h"
#include "client/mbctl/plan.h"
#include "client/mbctl/scratch.h"

struct batch {
	const struct invocation *invocation;
	struct plan plan;
	const char *line;
	size_t line_number;
};

static void check_line(const struct invocation *invocation)
{
	invocation_check(invocation);
	if (!invocation->verb->step)
		fail(EXIT_USAGE, "a batch takes set, unset, add, rm, cp and mv, but not %s",
		     invocation->verb->name);
	for (const struct given_option *given = invocation->options; given; given = given->next)
		if (option_in(GLOBAL_OPTIONS | WITH_OUTCOME | WITH(STDIN), given->option))
			fail(EXIT_USAGE, "--%s cannot be given to one line of a batch",
			     option_rows[given->option].name);
}

static void plan_line(void *context)
{
	struct batch *batch = context;
	struct place place = { .file = input_name("-"), .line = batch->line_number };
	struct words words = split_words(batch->line);

	failure.place = place;
	if (words.open_quote) {
		struct span before = { batch->line, (size_t)(words.open_quote - batch->line) };

		failure.place.column = text_advance((struct text_position){ 1, 1 }, before).column;
		fail(EXIT_USAGE, "this quote is not closed on its line");
	}
	if (words.count == 0)
		return;

	struct invocation *line = scratch_allocate(sizeof(*line));

	*line = invocation_parse(words.items, words.count, false);
	check_line(line);
	batch->plan.origin = (struct origin){ .place = place, .subject = line };
	line->verb->step(line, batch->invocation, &batch->plan);
}

static int run_batch(const struct invocation *invocation)
{
	CLEANUP(buffer_deinit) struct buffer input = { 0 };
	struct batch batch = { .invocation = invocation };

	read_text("-", &input);
	buffer_string(&input);
	for (char *rest = input.data; rest;) {
		size_t size = strcspn(rest, "\r\n");
		char *text = rest;

		rest = text[size] ? text + size + 1 + (text[size] == '\r' && text[size + 1] == '\n')
				  : NULL;
		text[size] = '\0';
		batch.line = text;
		batch.line_number++;
		gather(plan_line, &batch);
	}
	/* Without a line that cannot be read, those after it would fail for no fault of theirs. */
	fail_if_gathered();
	return plan_finish_quietly(&batch.plan, invocation);
}

const struct verb batch_verbs[] = {
	{ .name = "batch",
	  .arguments = "",
	  .options = WITH(IF_UNCHANGED) | WITH_PLAN,
	  .summary = "make many changes as one transaction",
	  .details = "Reads set, unset, add, rm, cp and mv from standard input, one a line, and "
		     "commits all of them or none. Quotes and # comments are as in the shell, and "
		     "nothing is expanded. Outside quotes, a backslash escapes only a blank or a "
		     "quote, so Windows paths need no doubling.",
	  .examples = "batch -m 'New site' < commands.txt",
	  .run = run_batch },
	{ 0 },
};
