/* log, history and rollback. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/changes.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/times.h"
#include "client/mbctl/trials.h"
#include "client/mbctl/values.h"
#include "protocol/path.h"
#include "protocol/text.h"

enum {
	LOG_PAGE = 100,
	LOG_ON_TERMINAL = 10,
};

static void add_since(struct request *request, const char *since)
{
	struct period period;

	if (time_parse(since, &period))
		request_add(request, "SINCETIME", number_text(period.first));
	else
		request_add(request, "SINCE", since);
}

/* mb_log() takes no lower bound, and would fetch older changes only for us to drop them. */
static mb_reply *fetch_log(const struct invocation *invocation, uint64_t before, uint32_t count)
{
	struct request request = { 0 };

	request_add(&request, "LOG", argument_key(invocation, 0), "COUNT", number_text(count));
	if (before != MB_NOW)
		request_add(&request, "BEFORE", number_text(before));
	if (option_given(invocation, OPTION_SINCE))
		add_since(&request, option_text(invocation, OPTION_SINCE));
	if (option_given(invocation, OPTION_UNTIL))
		request_add(&request, "UNTIL", moment_word(option_text(invocation, OPTION_UNTIL)));
	request_add_option(&request, invocation, OPTION_PROPERTY, "PROPERTY");
	request_add_option(&request, invocation, OPTION_USER, "USER");
	request_add_option(&request, invocation, OPTION_FROM_ABOVE, "INHERITED");
	request_add(&request, "SHOW", number_text(changes_to_show()));
	request_add_option(&request, invocation, OPTION_REVEAL, "REVEAL");
	return request_send(&request);
}

static const char *author_text(const mb_transaction *transaction)
{
	const char *user =
		*transaction->user ? transaction->user : scratch_printf("uid %u", transaction->uid);

	if (*transaction->login)
		user = scratch_printf("%s as %s", transaction->login, user);
	if (transaction->pid == 0)
		return user;
	return scratch_printf("%s (%s%spid %u)", user, transaction->program,
			      *transaction->program ? ", " : "", transaction->pid);
}

static void print_transaction(const mb_transaction *transaction, const mb_reply *trial,
			      size_t *printed)
{
	if (json_output) {
		json_t *json = transaction_json(transaction);

		json_object_set_new(json, "total", json_integer((json_int_t)transaction->total));
		json_object_set_new(json, "changes",
				    changes_json(transaction->changes, transaction->count));
		if (trial)
			json_object_set_new(json, "trial", trial_json(trial));
		print_json_item(printed, json);
		return;
	}
	if ((*printed)++ > 0)
		print_newline();
	print(BOLD, "change %" PRIu64, transaction->number);
	print_line(PLAIN, "  %s  %s%s%s  via %s", time_text(transaction->time),
		   author_text(transaction), *transaction->host ? " on " : "", transaction->host,
		   strcmp(transaction->route, "edit") == 0 ? "hand edit" : transaction->route);
	if (transaction->draft)
		print_line(PLAIN, "  draft %s, proposed by %s", transaction->draft,
			   transaction->proposer);
	if (trial)
		print_line(PLAIN, "  %s", trial_step_text(trial));
	if (transaction->message && *transaction->message)
		print_line(PLAIN, "  %s", transaction->message);
	print_changes(transaction->changes, transaction->count, transaction->total, "  ");
}

/* Gives the number of the oldest transaction on the page, or 0 if it is empty. */
static uint64_t print_page(const struct invocation *invocation, uint64_t before, uint32_t count,
			   size_t *printed)
{
	OWNED mb_reply *page = fetch_log(invocation, before, count);
	uint64_t oldest = 0;

	REPLY_EACH (item, page) {
		OWNED mb_transaction *transaction = NULL;

		check_decoded(mb_decode_transaction(item, &transaction));
		print_transaction(transaction, mb_reply_find(item, "trial"), printed);
		oldest = transaction->number;
	}
	return oldest;
}

static int run_log(const struct invocation *invocation)
{
	bool only_latest = output_is_terminal() && !json_output &&
			   !option_given(invocation, OPTION_SINCE) &&
			   !option_given(invocation, OPTION_COUNT);
	uint64_t most =
		option_number(invocation, OPTION_COUNT, only_latest ? LOG_ON_TERMINAL : UINT64_MAX);
	uint64_t before = MB_NOW;
	size_t printed = 0;

	while (printed < most) {
		void *mark = scratch_mark();
		uint32_t count = most - printed < LOG_PAGE ? (uint32_t)(most - printed) : LOG_PAGE;

		before = print_page(invocation, before, count, &printed);
		scratch_release(mark);
		if (!before)
			break;
	}

	OWNED mb_reply *older = only_latest && before ? fetch_log(invocation, before, 1) : NULL;

	if (json_output)
		print_json_end(printed);
	if (mb_reply_size(older) > 0)
		notice("there are older changes; -n N or --since WHEN shows them");
	if (printed == 0)
		notice_if_missing(argument_key(invocation, 0));
	return EXIT_DONE;
}

static int run_history(const struct invocation *invocation)
{
	OWNED mb_archives *versions = NULL;
	struct table table = { .heading = "VERSION\tWRITTEN\tBYTES" };
	size_t printed = 0;

	(void)invocation;
	check(mb_enum_history(session(), &versions));
	for (size_t i = 0; i < versions->count; i++) {
		const mb_archive *item = &versions->items[i];
		const char *version =
			scratch_printf("%" PRIu64 ".%" PRIu64, item->version, item->minor);

		if (json_output)
			print_json_item(&printed, json_pack("{ss sI sI ss sI}", "version", version,
							    "major", (json_int_t)item->version,
							    "minor", (json_int_t)item->minor,
							    "time", time_stamp(item->time), "size",
							    (json_int_t)item->size));
		else
			table_add(&table, PLAIN, version, time_text(item->time),
				  number_text(item->size));
	}
	if (json_output)
		print_json_end(printed);
	table_print(&table);
	return EXIT_DONE;
}

static const char *version_argument(const struct invocation *invocation)
{
	const char *version = invocation->arguments[0];

	if (path_is_separator(*version))
		fail_usage(invocation,
			   "expected a version, as 'mbctl history' lists them, but %s is a key",
			   version);
	return version;
}

static int run_rollback(const struct invocation *invocation)
{
	OWNED mb_outcome *outcome = NULL;
	mb_status status;

	if (option_given(invocation, OPTION_CHANGE) == (invocation->count > 0))
		fail_usage(invocation, "give either a version from 'mbctl history', or --change "
				       "with a change number from 'mbctl log'");
	if (option_given(invocation, OPTION_OTHER_READING) && invocation->count > 0)
		fail_usage(invocation, "--other-reading needs --change");
	if (option_given(invocation, OPTION_TRIAL_ID) && invocation->count > 0)
		fail_usage(invocation, "--id needs --change");
	if (invocation->count > 0) {
		const char *version = version_argument(invocation);
		const char *path = invocation->count > 1 ? argument_key(invocation, 1) : NULL;

		status = mb_restore_history(session(), version, path, option_flags(invocation),
					    &outcome);
	} else {
		struct request request = { 0 };

		request_add(&request, "UNDO", option_text(invocation, OPTION_CHANGE));
		request_add_option(&request, invocation, OPTION_TRIAL_ID, "ID");
		request_add_option(&request, invocation, OPTION_OTHER_READING, "MERGE");
		request_add_option(&request, invocation, OPTION_FORCE, "FORCE");
		status = request_outcome(&request, invocation, &outcome);
	}
	return report_outcome(status, outcome, invocation);
}

const struct verb history_verbs[] = {
	{ .name = "log",
	  .arguments = "[PATH]",
	  .options = WITH(SINCE) | WITH(UNTIL) | WITH(PROPERTY) | WITH(USER) | WITH(FROM_ABOVE) |
		     WITH(COUNT) | WITH(SHOW) | WITH(REVEAL),
	  .summary = "show who changed what, newest first",
	  .details = "Shows each transaction's change number, time, user, program, route, message, "
		     "and old and new values. A terminal gets the latest 10, unless -n or --since "
		     "is given.",
	  .examples = "log /apps/shop --since 2h\n"
		      "log /apps/shop/prod --inherited --property db.timeout",
	  .run = run_log },
	{ .name = "history",
	  .arguments = "",
	  .summary = "list the versions in History/",
	  .details = "A save makes a major version, and a hand edit a minor one. A version is "
		     "written MAJOR or MAJOR.MINOR.",
	  .examples = "history",
	  .run = run_history },
	{ .name = "rollback",
	  .arguments = "[VERSION [PATH]]",
	  .options =
		  WITH(CHANGE) | WITH(TRIAL_ID) | WITH(OTHER_READING) | WITH(FORCE) | WITH_OUTCOME,
	  .summary = "go back to a version, or undo one transaction",
	  .details = "A rollback is a new change, so it can be undone too. --change undoes one "
		     "transaction, given its change number from the log. That is refused if a "
		     "later transaction changed the same values. A hand edit that lacks an earlier "
		     "one either keeps or undoes that, and --other-reading does the "
		     "other." KEEPS_SECRETS,
	  .examples = "rollback --change 4\n"
		      "rollback 2 /apps/shop/prod --dry-run",
	  .run = run_rollback },
	{ 0 },
};
