/* consumers: the programs that follow a subtree, on this host and on the others of its shares. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/values.h"
#include "protocol/backoff.h"
#include "protocol/clock.h"

enum {
	USUAL_WAIT_MS = 30000,
	MOST_NAMED = 20,
};

struct survey {
	const char *path;
	bool is_waiting;
	json_t *goals;	   /* by share: the position that was current when it was first asked */
	json_t *consumers; /* as the daemon gives them, with their `host` */
	json_t *problems;  /* sentences on what could not be found out */
	const char *host;  /* this one */
};

static const char *text_in(const json_t *consumer, const char *name)
{
	const char *text = json_string_value(json_object_get(consumer, name));

	return text ? text : "";
}

static uint64_t number_in(const json_t *consumer, const char *name)
{
	return (uint64_t)json_integer_value(json_object_get(consumer, name));
}

static bool is_in_state(const json_t *consumer, const char *state)
{
	return strcmp(text_in(consumer, "state"), state) == 0;
}

static bool is_same(const json_t *a, const json_t *b)
{
	return number_in(a, "pid") == number_in(b, "pid") &&
	       strcmp(text_in(a, "host"), text_in(b, "host")) == 0 &&
	       strcmp(text_in(a, "name"), text_in(b, "name")) == 0 &&
	       strcmp(text_in(a, "path"), text_in(b, "path")) == 0;
}

/* A consumer of a key above two shares is in the reports of both. `earlier` are other shares'. */
static void add_consumer(struct survey *survey, json_t *consumer, size_t earlier)
{
	for (size_t i = 0; i < earlier; i++) {
		if (!is_same(json_array_get(survey->consumers, i), consumer))
			continue;
		if (is_in_state(consumer, "well"))
			json_decref(consumer);
		else
			json_array_set_new(survey->consumers, i, consumer);
		return;
	}
	json_array_append_new(survey->consumers, consumer);
}

static void add_host(struct survey *survey, const char *name, const mb_reply *consumers,
		     bool is_current, size_t earlier)
{
	REPLY_EACH (each, consumers) {
		json_t *consumer = reply_json(each);

		json_object_set_new(consumer, "host", json_text(name));
		if (!is_current && !is_in_state(consumer, "failed"))
			json_object_set_new(consumer, "state", json_text("behind"));
		add_consumer(survey, consumer, earlier);
	}
}

#define add_problem(survey, ...) \
	json_array_append_new((survey)->problems, json_text(scratch_printf(__VA_ARGS__)))

static void add_share(struct survey *survey, const char *name)
{
	OWNED mb_reply *share = query("SHARECONSUMERS", name, survey->path);
	size_t earlier = json_array_size(survey->consumers);
	uint64_t goal = field_number(share, "position") + field_number(share, "lag");

	if (json_object_get(survey->goals, name))
		goal = number_in(survey->goals, name);
	json_object_set_new(survey->goals, name, json_integer((json_int_t)goal));
	if (*field_text(share, "host"))
		survey->host = scratch_copy(span_of(field_text(share, "host")));
	if (*field_text(share, "hosts_error"))
		add_problem(survey, "the other hosts of the share %s cannot be listed: %s", name,
			    field_text(share, "hosts_error"));
	else if (strcmp(field_text(share, "state"), "following") != 0 ||
		 field_number(share, "position") < goal)
		add_problem(survey, "this host is not level with the share %s (%s)", name,
			    field_text(share, "state"));
	REPLY_EACH (host, mb_reply_find(share, "hosts")) {
		bool follows = strcmp(field_text(host, "state"), "following") == 0 &&
			       field_number(host, "same_history");

		add_host(survey, field_text(host, "name"), mb_reply_find(host, "consumers"),
			 follows && field_number(host, "position") >= goal, earlier);
		if (field_number(host, "unlisted") && !survey->is_waiting)
			notice("%s has no room in its report for %s", field_text(host, "name"),
			       plural(field_number(host, "unlisted"), "more consumer"));
		if (!follows)
			add_problem(survey, "%s does not follow the share %s (%s)",
				    field_text(host, "name"), name, field_text(host, "state"));
		else if (survey->is_waiting && field_number(host, "position") < goal)
			add_problem(survey, "%s has yet to report on the latest change",
				    field_text(host, "name"));
	}
}

static void take_survey(struct survey *survey)
{
	OWNED mb_reply *here = query("CONSUMERS", survey->path);

	json_array_clear(survey->consumers);
	json_array_clear(survey->problems);
	survey->host = "localhost";
	REPLY_EACH (share, mb_reply_find(here, "shares"))
		add_share(survey, mb_reply_string(share));

	/* Again, since this host may have taken a change meanwhile. */
	OWNED mb_reply *now = query("CONSUMERS", survey->path);

	add_host(survey, survey->host, mb_reply_find(now, "consumers"), true, 0);
}

/* NULL if it is well. */
static const char *trouble_of(const json_t *consumer)
{
	const char *host = text_in(consumer, "host");
	uint64_t first = number_in(consumer, "first");
	const char *who = scratch_printf("%s on %s", text_in(consumer, "name"), host);

	if (!is_in_state(consumer, "failed"))
		return is_in_state(consumer, "well")
			       ? NULL
			       : scratch_printf("%s is %s", who, text_in(consumer, "state"));
	if (!first)
		return scratch_printf("%s has failed: %s", who, text_in(consumer, "message"));
	return scratch_printf("%s has failed after change %" PRIu64
			      "%s, which `mbctl rollback --change %" PRIu64 "` there undoes: %s",
			      who, first,
			      first < number_in(consumer, "number") ? " or a later one" : "", first,
			      text_in(consumer, "message"));
}

/* NULL if all is well. */
static const char *what_is_missing(const struct survey *survey)
{
	struct buffer text = { 0 };
	size_t count = 0, problems = json_array_size(survey->problems);

	for (size_t i = 0; i < problems + json_array_size(survey->consumers); i++) {
		const char *cause =
			i < problems ? json_string_value(json_array_get(survey->problems, i))
				     : trouble_of(json_array_get(survey->consumers, i - problems));

		if (cause && count++ < MOST_NAMED)
			buffer_printf(&text, "%s%s", count > 1 ? "; " : "", cause);
	}
	if (count > MOST_NAMED)
		buffer_printf(&text, "; and %zu more", count - MOST_NAMED);
	return count > 0 ? scratch_take(&text) : NULL;
}

static void await_all(struct survey *survey, uint64_t deadline)
{
	for (struct backoff backoff = BACKOFF(20, 250);;) {
		void *mark = scratch_mark();

		take_survey(survey);

		const char *missing = what_is_missing(survey);

		if (!missing)
			return;
		if (clock_ms() >= deadline) {
			failure.status = MB_TIMED_OUT;
			failure.hint = "--timeout MS waits longer.";
			fail(EXIT_OTHER, "%s", missing);
		}
		scratch_release(mark);
		backoff_sleep(&backoff, UINT32_MAX);
	}
}

static void print_survey(const struct survey *survey)
{
	struct table table = { .heading = "HOST\tPROGRAM\tUSER\tPID\tKEY\tCHANGE\tSTATE" };
	const json_t *each;
	size_t i;

	json_array_foreach (survey->consumers, i, each)
		table_add(&table,
			  is_in_state(each, "failed") ? RED
			  : is_in_state(each, "well") ? PLAIN
						      : YELLOW,
			  text_in(each, "host"), text_in(each, "name"), text_in(each, "user"),
			  number_in(each, "ended") ? "ended" : number_text(number_in(each, "pid")),
			  text_in(each, "path"), number_text(number_in(each, "number")),
			  text_in(each, "state"));
	table_print(&table);
	if (json_array_size(survey->consumers) == 0 && output_is_terminal())
		print_line(PLAIN, "Nothing follows %s.", survey->path);
	json_array_foreach (survey->consumers, i, each)
		if (is_in_state(each, "failed"))
			print_line(RED, "%s", trouble_of(each));
}

static int run_consumers(const struct invocation *invocation)
{
	struct survey survey = { argument_key(invocation, 0),
				 option_given(invocation, OPTION_WAIT),
				 json_object(),
				 json_array(),
				 json_array(),
				 NULL };
	const json_t *each;
	size_t i;

	if (survey.is_waiting)
		await_all(&survey,
			  clock_ms() + option_number(invocation, OPTION_TIMEOUT, USUAL_WAIT_MS));
	else
		take_survey(&survey);

	bool is_bad = json_array_size(survey.problems) > 0;

	json_array_foreach (survey.consumers, i, each)
		is_bad |= is_in_state(each, "failed");
	if (json_output)
		print_json(json_incref(survey.consumers));
	else
		print_survey(&survey);
	json_array_foreach (survey.problems, i, each)
		notice("%s", json_string_value(each));
	json_decref(survey.goals);
	json_decref(survey.consumers);
	json_decref(survey.problems);
	return is_bad ? EXIT_OTHER : EXIT_DONE;
}

const struct verb consumer_verbs[] = {
	{ .name = "consumers",
	  .arguments = "[PATH]",
	  .options = WITH(WAIT),
	  .summary = "list the programs that follow a subtree, and how they fare",
	  .details = "Lists exec --restart, render --watch and the libraries' consumers, on all "
		     "hosts of the subtree's shares. CHANGE is the last that each has tried, as "
		     "its own host numbers them. Exits with 1 if one has failed, or if a host "
		     "cannot tell. With --wait, --timeout is 30000 unless given, and after it "
		     "those that are not well are named.",
	  .examples = "consumers\n"
		      "consumers /apps/shop --wait",
	  .run = run_consumers },
	{ 0 },
};
