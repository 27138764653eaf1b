/* draft rollout and draft stop. The daemon drives a rollout, and these only watch it. */
#include "client/mbctl/commands/rollout.h"

#include "client/lib/reconnect.h"
#include "client/mbctl/commands/commands.h"
#include "client/mbctl/output.h"
#include "client/mbctl/process.h"
#include "client/mbctl/progress.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/times.h"
#include "client/mbctl/values.h"
#include "protocol/scalars.h"

#include <poll.h>
#include <signal.h>

enum {
	POLL_MS = 50,
	MEMBERS_PER_MS = 10, /* of further pause */
	MOST_NAMED = 10,
};

#define WHETHER_COMMITTED "'mbctl draft list' has the draft unless it was committed."

struct watch {
	uint64_t wave, baking_wave; /* the last that each has been said of */
	json_t *printed;
};

static volatile sig_atomic_t is_interrupted;

static void on_interrupt(int number)
{
	if (is_interrupted)
		die_of_signal(number);
	is_interrupted = true;
}

static bool is_in(const mb_reply *map, const char *state)
{
	return strcmp(field_text(map, "state"), state) == 0;
}

bool rollout_is_under_way(const mb_reply *rollout)
{
	return is_in(rollout, "preparing") || is_in(rollout, "rolling") ||
	       is_in(rollout, "committing") || is_in(rollout, "ending");
}

bool rollout_is_lost(const mb_reply *rollout)
{
	return *field_text(rollout, "reason");
}

static const char *count_members(const mb_reply *rollout, uint64_t count)
{
	return plural(count, *field_text(rollout, "share") ? "host" : "consumer");
}

static const char *progress_text(const mb_reply *rollout)
{
	const char *wave =
		scratch_printf("wave %" PRIu64 " of %" PRIu64, field_number(rollout, "wave"),
			       field_number(rollout, "waves"));

	if (is_in(rollout, "committed"))
		return scratch_printf("committed as change %" PRIu64,
				      field_number(rollout, "number"));
	if (rollout_is_lost(rollout))
		return scratch_printf("%s: %s", field_text(rollout, "state"),
				      field_text(rollout, "reason"));
	if (!is_in(rollout, "rolling"))
		return field_text(rollout, "state");
	if (!field_number(rollout, "driven_here"))
		return wave;
	return scratch_printf("%s, on %" PRIu64 " of %s", wave, field_number(rollout, "released"),
			      count_members(rollout, field_number(rollout, "total")));
}

const char *rollout_text(const mb_reply *rollout)
{
	const char *host = field_text(rollout, "host");

	return scratch_printf("%s (%s%s%s, %s): %s", field_text(rollout, "draft"),
			      field_text(rollout, "user"), *host ? " on " : "", host,
			      time_text(field_number(rollout, "time")), progress_text(rollout));
}

static void print_wave(const mb_reply *rollout, uint64_t wave)
{
	uint64_t count = 0;

	print(PLAIN, "Wave %" PRIu64 " of %" PRIu64 ":", wave, field_number(rollout, "waves"));
	REPLY_EACH (member, mb_reply_find(rollout, "members")) {
		if (field_number(member, "wave") != wave || count++ >= MOST_NAMED)
			continue;
		print(PLAIN, "%s %s", count > 1 ? "," : "", field_text(member, "name"));
		if (field_number(member, "pid"))
			print(PLAIN, " (pid %" PRIu64 ")", field_number(member, "pid"));
	}
	if (count > MOST_NAMED)
		print(PLAIN, " and %" PRIu64 " more", count - MOST_NAMED);
	print_newline();
}

static bool is_baking(const mb_reply *rollout)
{
	bool bakes = false;

	REPLY_EACH (member, mb_reply_find(rollout, "members")) {
		if (field_number(member, "wave") != field_number(rollout, "wave"))
			continue;
		if (!is_in(member, "baking") && !is_in(member, "well") &&
		    !is_in(member, "unchanged"))
			return false;
		bakes |= is_in(member, "baking");
	}
	return bakes && is_in(rollout, "rolling");
}

static void print_unchanged(const mb_reply *rollout, uint64_t wave)
{
	uint64_t count = 0;

	REPLY_EACH (member, mb_reply_find(rollout, "members"))
		count += field_number(member, "wave") == wave && is_in(member, "unchanged");
	if (count > 0)
		print_line(FAINT, "  not counting %s that it changes nothing for",
			   count_members(rollout, count));
}

static void print_news(struct watch *watch, const mb_reply *rollout)
{
	if (json_output) {
		json_t *json = reply_json(rollout);

		if (!json_equal(json, watch->printed))
			print_json(json_incref(json));
		json_decref(watch->printed);
		watch->printed = json;
		return;
	}
	while (watch->wave < field_number(rollout, "wave")) {
		print_unchanged(rollout, watch->wave);
		print_wave(rollout, ++watch->wave);
	}
	if (watch->baking_wave < watch->wave && is_baking(rollout)) {
		watch->baking_wave = watch->wave;
		print_line(FAINT, "  well so far; baking for %s",
			   duration_text((field_number(rollout, "bake_ms") + 999) / 1000));
	}
}

/* An array with that one. */
static mb_reply *ask(const char *id)
{
	mb_reply *found = NULL;
	const char *words[] = { "ENUMROLLOUTS", "ID", id };
	mb_status status = mb_command(session(), COUNT_OF(words), words, NULL, &found);

	if (!daemon_is_away(status))
		check(status);
	if (mb_reply_size(found) > 0)
		return found;
	failure.hint = WHETHER_COMMITTED;
	fail(EXIT_NO_DAEMON, "the daemon has stopped, which ends the rollout");
}

/* Gives it as it has ended, in an array. `watch` is NULL to print nothing. */
static mb_reply *await_end(const char *id, struct watch *watch)
{
	const char *stop[] = { "STOPROLLOUT", id };

	for (bool is_told = false;;) {
		void *mark = scratch_mark();

		if (is_interrupted && !is_told)
			is_told = mb_command(session(), COUNT_OF(stop), stop, NULL, NULL) == MB_OK;

		mb_reply *found = ask(id);
		const mb_reply *rollout = mb_reply_item(found, 0);
		uint64_t pause_ms = POLL_MS + field_number(rollout, "total") / MEMBERS_PER_MS;

		if (watch)
			print_news(watch, rollout);
		output_flush();
		scratch_release(mark);
		if (!rollout_is_under_way(rollout))
			return found;
		mb_free(found);
		poll(NULL, 0, (int)pause_ms);
	}
}

static const char *bake_word(const struct invocation *invocation)
{
	const char *text = option_text(invocation, OPTION_BAKE);
	int64_t nanoseconds = 0;

	if (!duration_parse(span_of(text ? text : "1m"), &nanoseconds) || nanoseconds < 0)
		fail_usage(invocation, "--bake takes a duration, such as 30s or 5m");
	return number_text((uint64_t)nanoseconds / 1000000);
}

static const char *start(const struct invocation *invocation)
{
	const char *waves = option_text(invocation, OPTION_WAVES);
	struct request request = { 0 };
	OWNED mb_reply *rollout = NULL;

	request_add(&request, "ROLLOUT", invocation->arguments[0], waves ? waves : "1,25%,100%",
		    bake_word(invocation));
	request_add_option(&request, invocation, OPTION_DRAFT_ID, "ID");

	mb_status status = request_try(&request, &rollout);

	if (status == MB_CONFLICT) {
		failure.status = status;
		failure.hint = "Nothing changed. 'mbctl draft show' says what stands in its way.";
		fail(EXIT_INVALID, "%s", mb_error(session()));
	}
	check(status);
	progress_stop();
	return scratch_copy(span_of(field_text(rollout, "id")));
}

static void fail_unless_committed(const mb_reply *rollout)
{
	const char *reason = field_text(rollout, "reason");

	if (is_in(rollout, "unknown")) {
		failure.status = MB_OUTCOME_UNKNOWN;
		failure.hint = WHETHER_COMMITTED;
		fail(EXIT_OTHER, "%s", reason);
	}
	if (is_in(rollout, "committed"))
		return;
	failure.status = MB_REFUSED;
	if (is_in(rollout, "refused")) {
		failure.hint = "'mbctl draft commit' commits it untried.";
		fail(EXIT_INVALID, "%s", reason);
	}
	failure.hint = "Nothing was committed, and those who saw the draft go back.";
	fail(EXIT_INVALID, "the rollout has ended: %s", reason);
}

static int run_rollout(const struct invocation *invocation)
{
	struct watch watch = { .printed = NULL };

	session();
	catch_signal(SIGINT, on_interrupt);
	catch_signal(SIGTERM, on_interrupt);

	OWNED mb_reply *ended = await_end(start(invocation), &watch);
	const mb_reply *rollout = mb_reply_item(ended, 0);

	json_decref(watch.printed);
	fail_unless_committed(rollout);
	if (!json_output)
		print_line(PLAIN, "Committed the draft (change number %" PRIu64 ").",
			   field_number(rollout, "number"));
	return EXIT_DONE;
}

static const char *find_under_way(const struct invocation *invocation)
{
	OWNED mb_reply *rollouts = query("ENUMROLLOUTS");
	const char *name = invocation->arguments[0], *found = NULL;
	const char *draft_id = option_text(invocation, OPTION_DRAFT_ID);

	REPLY_EACH (rollout, rollouts) {
		if (!rollout_is_under_way(rollout) ||
		    strcmp(field_text(rollout, "draft"), name) != 0 ||
		    (draft_id && strcmp(field_text(rollout, "draft_id"), draft_id) != 0))
			continue;
		if (found)
			fail(EXIT_INVALID,
			     "several drafts are named %s, so give the id (--id) of one", name);
		found = scratch_copy(span_of(field_text(rollout, "id")));
	}
	if (!found)
		fail(EXIT_NOT_FOUND, "no draft %s is being rolled out", name);
	return found;
}

static int run_stop(const struct invocation *invocation)
{
	const char *id = find_under_way(invocation);

	mb_free(query("STOPROLLOUT", id));

	OWNED mb_reply *ended = await_end(id, NULL);

	if (is_in(mb_reply_item(ended, 0), "committed"))
		fail(EXIT_OTHER, "that came too late: the draft has been committed");
	return print_done();
}

const struct verb rollout_verbs[] = {
	{ .name = "draft rollout",
	  .arguments = "DRAFT",
	  .options = WITH(DRAFT_ID) | WITH(WAVES) | WITH(BAKE) | WITH(MESSAGE) | WITH(FORCE),
	  .summary = "try a draft on more and more consumers, and commit it last",
	  .details = "It goes host by host in a share, and otherwise consumer by consumer. Nobody "
		     "else sees the draft before the commit. A failed consumer, a conflicting "
		     "change or Ctrl-C ends it with status 6: those who saw the draft go back, and "
		     "the draft stays. It is refused if the draft affects no consumer.",
	  .examples = "draft rollout new-port --waves 1,10%,100% --bake 5m",
	  .run = run_rollout },
	{ .name = "draft stop",
	  .arguments = "DRAFT",
	  .options = WITH(DRAFT_ID),
	  .summary = "end a draft's rollout, from any terminal or host",
	  .details = "Whoever could commit the draft may. Those who saw it go back, and it stays.",
	  .examples = "draft stop new-port",
	  .run = run_stop },
	{ 0 },
};
