/* trials and confirm. Any changing command begins a trial, with --for. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/changes.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/trials.h"
#include "protocol/text.h"

static void print_trial(const mb_reply *trial, size_t *printed)
{
	OWNED mb_outcome *content = NULL;
	const char *login = field_text(trial, "login"), *host = field_text(trial, "host");

	check_decoded(mb_decode_outcome(trial, &content));
	if (json_output) {
		json_t *json = trial_json(trial);

		json_object_del(json, "problems");
		json_object_set_new(json, "changes",
				    changes_json(content->changes, content->count));
		print_json_item(printed, json);
		return;
	}
	print(BOLD, "%s", trial_text(trial));
	print_line(PLAIN, "  by %s%s%s%s%s  id %s", login, *login ? " as " : "",
		   field_text(trial, "user"), *host ? " on " : "", host, field_text(trial, "id"));
	if (*field_text(trial, "message"))
		print_line(PLAIN, "  %s", field_text(trial, "message"));
	/* print_changes would take a value that a trial repeats for a new spelling. */
	for (size_t i = 0; i < content->count; i++) {
		print(PLAIN, "  ");
		print_change_line(&content->changes[i]);
	}
	print_unlisted(content->count, content->total, "  ");
}

static int run_trials(const struct invocation *invocation)
{
	struct request request = { 0 };
	size_t printed = 0;

	request_add(&request, "ENUMTRIALS", argument_key(invocation, 0), "INHERITED", "SHOW",
		    number_text(changes_to_show()));
	request_add_option(&request, invocation, OPTION_REVEAL, "REVEAL");

	OWNED mb_reply *trials = request_send(&request);

	REPLY_EACH (trial, trials)
		print_trial(trial, &printed);
	if (json_output)
		print_json_end(printed);
	else if (mb_reply_size(trials) == 0 && output_is_terminal())
		print_line(PLAIN,
			   "Nothing is on trial; --for DURATION on a changing command does that.");
	return EXIT_DONE;
}

static int run_confirm(const struct invocation *invocation)
{
	struct request request = { 0 };
	OWNED mb_reply *reply = NULL;

	if (!text_to_number(span_of(invocation->arguments[0]), &(uint64_t){ 0 }))
		fail_usage(invocation, "expected a change number, not \"%s\"",
			   invocation->arguments[0]);
	request_add(&request, "CONFIRM", invocation->arguments[0]);
	request_add_option(&request, invocation, OPTION_TRIAL_ID, "ID");
	request_add_option(&request, invocation, OPTION_DRY_RUN, "DRYRUN");

	mb_status status = request_try(&request, &reply);

	if (status == MB_DATA_NOT_FOUND)
		failure.hint = "'mbctl trials' lists what is, by this host's change numbers.";
	check(status);
	return print_done();
}

const struct verb trial_verbs[] = {
	{ .name = "trials",
	  .arguments = "[PATH]",
	  .options = WITH(SHOW) | WITH(REVEAL),
	  .summary = "list what is on trial, and until when",
	  .details =
		  "With --for DURATION, any changing command makes a trial: its change is undone "
		  "at the deadline, or as soon as a consumer fails after it, unless it is "
		  "confirmed first. A value that is written meanwhile stays. 'rollback --change' "
		  "undoes a trial early.",
	  .examples = "set /apps/shop/prod port 8445 --for 15m\n"
		      "trials /apps/shop",
	  .run = run_trials },
	{ .name = "confirm",
	  .arguments = "NUMBER",
	  .options = WITH(TRIAL_ID) | WITH(DRY_RUN) | WITH(MESSAGE),
	  .summary = "keep a change that is on trial",
	  .details = "NUMBER is its change number on this host, as trials lists it. You need write "
		     "on all that it changes.",
	  .examples = "confirm 17",
	  .run = run_confirm },
	{ 0 },
};
