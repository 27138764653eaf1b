/* status, handles and metrics: how the daemon is doing. */
#include "client/mbctl/commands/commands.h"

#include "client/common/metrics.h"
#include "client/mbctl/commands/rollout.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/times.h"
#include "client/mbctl/trials.h"
#include "client/mbctl/values.h"

#include <sys/ioctl.h>
#include <unistd.h>

enum {
	LABEL_WIDTH = 13,
	COUNTERS_WIDTH = 64,
	USUAL_COLUMNS = 80,
	MOST_TRIALS = 10,
};

static void print_fact(const char *label, enum style style, const char *text)
{
	print(PLAIN, "%*s%s ", LABEL_WIDTH, label, *label ? ":" : " ");
	print_line(style, "%s", text);
}

static void print_file_state(const char *file, bool current)
{
	print_fact(file, current ? GREEN : YELLOW, current ? "current" : "not up to date");
}

static const char *pending_text(const mb_reply *status)
{
	const mb_reply *delay = mb_reply_find(status, "save_in_seconds");
	uint64_t pending = field_number(status, "pending_changes");
	const char *count = pending				   ? plural(pending, "transaction")
			    : field_number(status, "file_current") ? "nothing"
								   : "no transaction";

	if (mb_reply_type_of(delay) != MB_REPLY_NUMBER)
		return count;
	return scratch_printf("%s; next save in %s", count, duration_text(mb_reply_number(delay)));
}

static void print_last_save(const mb_reply *save)
{
	const char *when = time_text(field_number(save, "time"));

	if (mb_reply_type_of(save) != MB_REPLY_MAP)
		print_fact("Last save", PLAIN, "none since the start");
	else if (strcmp(field_text(save, "result"), "OK") == 0)
		print_fact("Last save", PLAIN, when);
	else
		print_fact("Last save", RED,
			   scratch_printf("%s, failed: %s", when, field_text(save, "message")));
}

static void print_last_edit(const mb_reply *edit)
{
	const char *result = field_text(edit, "result");
	bool well = strcmp(result, "applied") == 0 || strcmp(result, "unchanged") == 0;

	if (mb_reply_type_of(edit) != MB_REPLY_MAP) {
		print_fact("Last edit", PLAIN, "none since the start");
		return;
	}
	print_fact("Last edit", well ? PLAIN : RED,
		   scratch_printf(
			   "%s, %s%s (%" PRIu64 " applied, %" PRIu64 " skipped)",
			   time_text(field_number(edit, "time")),
			   strstr(field_text(edit, "file"), "/MBSchema.xml") ? "MBSchema.xml " : "",
			   result, field_number(edit, "applied"), field_number(edit, "skipped")));
	REPLY_EACH (item, mb_reply_find(edit, "problems")) {
		OWNED mb_problem *problem = NULL;

		check_decoded(mb_decode_problem(item, &problem));
		print_fact("", problem->is_error ? RED : YELLOW,
			   problem_text(problem, field_text(edit, "file")));
	}
	if (*field_text(edit, "error_file"))
		print_fact("Error file", PLAIN, field_text(edit, "error_file"));
}

static void print_wrapped_fact(const char *label, enum style style, const char *text, size_t room)
{
	for (; text && *text; label = "")
		print_fact(label, style, take_line(&text, room));
}

static void print_counters(const mb_reply *counters)
{
	struct buffer text = { 0 };

	for (size_t i = 0; i < mb_reply_size(counters); i++)
		buffer_printf(&text, "%s%s=%" PRIu64, i ? " " : "", mb_reply_name(counters, i),
			      mb_reply_number(mb_reply_item(counters, i)));
	print_wrapped_fact("Counters", FAINT, scratch_take(&text), COUNTERS_WIDTH);
}

/* A pipe gets each sentence on one line, for grep. */
static size_t room_for_text(void)
{
	struct winsize window = { 0 };

	if (!output_is_terminal())
		return SIZE_MAX;
	ioctl(STDOUT_FILENO, TIOCGWINSZ, &window);
	if (window.ws_col < 2 * LABEL_WIDTH)
		window.ws_col = USUAL_COLUMNS;
	return (size_t)window.ws_col - LABEL_WIDTH - 3;
}

static const char *guard_state(const mb_reply *client)
{
	const char *state = field_text(client, "state"), *message = field_text(client, "message");
	uint64_t time = field_number(client, "time");

	if (strcmp(state, "away") == 0)
		return "away, so changes are refused";
	if (strcmp(state, "awaited") == 0)
		return "not back since the start, so changes wait";
	if (!time)
		return field_number(client, "deciding") ? "deciding" : "not asked yet";
	return scratch_printf("%s, %s%s%s", time_text(time), field_text(client, "result"),
			      *message ? ": " : "", message);
}

static void print_client(const char *label, const mb_reply *client, const char *key, bool is_bad,
			 const char *state)
{
	const char *name = field_text(client, "name");

	print_fact(label, is_bad ? RED : PLAIN,
		   scratch_printf("%s%s%s (%s, pid %" PRIu64 "): %s", name, *name ? " of " : "",
				  key, field_text(client, "program"), field_number(client, "pid"),
				  state));
}

static void print_clients(const mb_reply *status)
{
	REPLY_EACH (guard, mb_reply_find(status, "guards"))
		print_client("Guard", guard, field_text(guard, "key"),
			     strcmp(field_text(guard, "state"), "away") == 0, guard_state(guard));
	REPLY_EACH (consumer, mb_reply_find(status, "consumers"))
		print_client("Consumer", consumer, field_text(consumer, "path"),
			     strcmp(field_text(consumer, "state"), "failed") == 0,
			     field_text(consumer, "state"));
}

/* Those under way, and the latest. */
static void print_rollouts(const mb_reply *rollouts)
{
	size_t left = mb_reply_size(rollouts);

	REPLY_EACH (rollout, rollouts)
		if (--left == 0 || rollout_is_under_way(rollout))
			print_fact("Rollout", rollout_is_lost(rollout) ? YELLOW : PLAIN,
				   rollout_text(rollout));
}

static void print_shares(const mb_reply *shares)
{
	REPLY_EACH (share, shares)
		print_fact("Share", *field_text(share, "problem") ? RED : PLAIN,
			   scratch_printf("%s at %s: %s, position %" PRIu64,
					  field_text(share, "name"), field_text(share, "path"),
					  field_text(share, "state"),
					  field_number(share, "position")));
}

static void print_trials(const mb_reply *trials)
{
	size_t count = mb_reply_size(trials);

	for (size_t i = 0; i < count && i < MOST_TRIALS; i++) {
		const mb_reply *trial = mb_reply_item(trials, i);

		print_fact("Trial", YELLOW,
			   scratch_printf("%s, by %s: %s", field_text(trial, "path"),
					  field_text(trial, "user"), trial_text(trial)));
	}
	if (count > MOST_TRIALS)
		print_fact("", YELLOW,
			   scratch_printf("and %zu more, which 'mbctl trials' lists",
					  count - MOST_TRIALS));
}

static void print_files(const mb_reply *status)
{
	print_fact("Version", PLAIN,
		   scratch_printf("%" PRIu64 ".%" PRIu64, field_number(status, "major"),
				  field_number(status, "minor")));
	print_file_state("MetaBase.xml", field_number(status, "file_current"));
	print_file_state("MBSchema.xml", field_number(status, "schema_current"));
	print_fact("Pending", PLAIN, pending_text(status));
	print_fact("Live editing", PLAIN, field_number(status, "live_editing") ? "on" : "off");
	print_last_save(mb_reply_find(status, "last_save"));
	print_last_edit(mb_reply_find(status, "last_edit"));
}

static void print_status(const mb_reply *status)
{
	bool is_whole = mb_reply_find(status, "dir"); /* only an administrator's is */

	print_line(BOLD, "metabased %s, pid %" PRIu64 ", up %s", field_text(status, "version"),
		   field_number(status, "pid"),
		   duration_text(field_number(status, "uptime_seconds")));
	if (is_whole)
		print_fact("Folder", PLAIN, field_text(status, "dir"));
	print_fact("Change number", PLAIN, number_text(field_number(status, "change_number")));
	if (is_whole)
		print_files(status);
	print_clients(status);
	print_rollouts(mb_reply_find(status, "rollouts"));
	print_shares(mb_reply_find(status, "shares"));
	print_trials(mb_reply_find(status, "trials"));
	print_counters(mb_reply_find(status, "counters"));
	REPLY_EACH (sentence, mb_reply_find(status, "attention"))
		print_wrapped_fact("Attention", RED, mb_reply_string(sentence), room_for_text());
}

static int run_status(const struct invocation *invocation)
{
	OWNED mb_reply *status = query("STATUS");

	(void)invocation;
	if (!printed_as_json(status))
		print_status(status);
	return mb_reply_size(mb_reply_find(status, "attention")) > 0 ? EXIT_OTHER : EXIT_DONE;
}

static void print_handles(const mb_reply *handles)
{
	struct table table = { .heading = "HANDLE\tACCESS\tSTATE\tAGE\tUSER\tPID\tPROGRAM\tPATH" };

	REPLY_EACH (item, handles) {
		uint64_t handle = field_number(item, "handle");
		bool waiting = field_number(item, "waiting");

		table_add(&table, waiting ? YELLOW : PLAIN, handle ? number_text(handle) : "-",
			  field_text(item, "access"), waiting ? "waiting" : "held",
			  duration_text(field_number(item, "age_ms") / 1000),
			  field_text(item, "user"), number_text(field_number(item, "pid")),
			  field_text(item, "program"), field_text(item, "path"));
	}
	table_print(&table);
	if (mb_reply_size(handles) == 0 && output_is_terminal())
		print_line(PLAIN, "No handles are open.");
}

static int run_handles(const struct invocation *invocation)
{
	if (option_given(invocation, OPTION_BREAK)) {
		check(mb_break_handle(session(), option_number(invocation, OPTION_BREAK, 0)));
		return print_done();
	}

	OWNED mb_reply *handles = query("HANDLES");

	if (!printed_as_json(handles))
		print_handles(handles);
	return EXIT_DONE;
}

static int run_metrics(const struct invocation *invocation)
{
	struct buffer text = { 0 };

	(void)invocation;
	if (json_output) {
		OWNED mb_reply *figures = query("METRICS");

		print_json(reply_json(figures));
		return EXIT_DONE;
	}
	check(metrics_print(session(), &text));
	print_file_text(scratch_take(&text));
	return EXIT_DONE;
}

const struct verb status_verbs[] = {
	{ .name = "status",
	  .arguments = "",
	  .summary = "show the state of the daemon and of MetaBase.xml",
	  .details =
		  "Shows what is not yet saved, the results of the last save and the last hand "
		  "edit, and the counters. An ordinary user is shown only what concerns their own "
		  "keys. Exits with 1 while something needs attention.",
	  .examples = "status",
	  .run = run_status },
	{ .name = "handles",
	  .arguments = "",
	  .options = WITH(BREAK),
	  .summary = "list who holds or awaits a lock",
	  .examples = "handles\n"
		      "handles --break 17",
	  .run = run_handles },
	{ .name = "metrics",
	  .arguments = "",
	  .summary = "print the daemon's figures for Prometheus",
	  .details = "Prints counters, histograms and the state of each share in the text format "
		     "of Prometheus. Any user who may connect can run it, and it shows no path or "
		     "value. Unlike status, it exits with 0 while something needs attention.",
	  .examples = "metrics",
	  .run = run_metrics },
	{ 0 },
};
