/* draft list, show, commit and drop. Any changing command stores one, with --draft. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/changes.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/redefinition.h"
#include "client/mbctl/times.h"
#include "client/mbctl/values.h"

static json_t *text_or_null(const mb_reply *draft, const char *name)
{
	return json_text(*field_text(draft, name) ? field_text(draft, name) : NULL);
}

static json_t *draft_json(const mb_reply *draft)
{
	static const char *const texts[] = { "name",  "id",	 "path", "share", "user",
					     "login", "program", "host", "route", "message" };
	json_t *json = json_pack("{ss ss sI}", "time", time_stamp(field_number(draft, "time")),
				 "expires", time_stamp(field_number(draft, "expires")), "total",
				 (json_int_t)field_number(draft, "total"));

	for (size_t i = 0; i < COUNT_OF(texts); i++)
		json_object_set_new(json, texts[i], text_or_null(draft, texts[i]));
	return json;
}

static const char *proposer_text(const mb_reply *draft)
{
	const char *login = field_text(draft, "login"), *host = field_text(draft, "host");

	return scratch_printf("%s%s%s%s%s", login, *login ? " as " : "", field_text(draft, "user"),
			      *host ? " on " : "", host);
}

static int run_list(const struct invocation *invocation)
{
	OWNED mb_reply *drafts = query("ENUMDRAFTS");
	struct table table = { .heading = "NAME\tKEY\tCHANGES\tBY\tEXPIRES\tMESSAGE" };
	size_t printed = 0;

	(void)invocation;
	REPLY_EACH (draft, drafts) {
		if (json_output)
			print_json_item(&printed, draft_json(draft));
		else
			table_add(&table, PLAIN, field_text(draft, "name"),
				  field_text(draft, "path"),
				  number_text(field_number(draft, "total")), proposer_text(draft),
				  time_text(field_number(draft, "expires")),
				  field_text(draft, "message"));
	}
	if (json_output)
		print_json_end(printed);
	table_print(&table);
	if (mb_reply_size(drafts) == 0 && output_is_terminal() && !json_output)
		print_line(PLAIN,
			   "There are no drafts; --draft NAME on a changing command makes one.");
	return EXIT_DONE;
}

static struct request request_for(const char *command, const struct invocation *invocation)
{
	struct request request = { 0 };

	request_add(&request, command, invocation->arguments[0]);
	request_add_option(&request, invocation, OPTION_DRAFT_ID, "ID");
	return request;
}

static void check_draft(mb_status status)
{
	if (status == MB_DATA_NOT_FOUND)
		failure.hint = "'mbctl draft list' lists those that you may read.";
	check(status);
}

static void print_draft_json(const mb_reply *draft, const mb_outcome *content)
{
	json_t *json = draft_json(draft), *conflicts = json_array();

	for (size_t i = 0; i < content->problem_count; i++)
		json_array_append_new(conflicts, problem_json(&content->problems[i], NULL));
	json_object_set_new(json, "definitions", reply_json(content->definitions));
	json_object_set_new(json, "changes", changes_json(content->changes, content->count));
	json_object_set_new(json, "conflicts", conflicts);
	print_json(with_results_json(json, content->results));
}

static void print_draft(const mb_reply *draft, const mb_outcome *content)
{
	const char *share = field_text(draft, "share");

	print(BOLD, "draft %s", field_text(draft, "name"));
	print_line(PLAIN, "  id %s", field_text(draft, "id"));
	print_line(PLAIN, "  proposed by %s at %s%s%s; expires %s", proposer_text(draft),
		   time_text(field_number(draft, "time")), *share ? " in the share " : "", share,
		   time_text(field_number(draft, "expires")));
	if (*field_text(draft, "message"))
		print_line(PLAIN, "  %s", field_text(draft, "message"));
	print_definition_changes(content->definitions, true);
	print_changes(content->changes, content->count, content->total, "");
	print_results(content->results);
	if (content->problem_count > 0)
		print_line(RED, "It can no longer be committed:");
	for (size_t i = 0; i < content->problem_count; i++)
		print_line(RED, "  %s", problem_text(&content->problems[i], NULL));
}

static int run_show(const struct invocation *invocation)
{
	struct request request = request_for("GETDRAFT", invocation);
	OWNED mb_reply *draft = NULL;
	OWNED mb_outcome *content = NULL;

	request_add(&request, "SHOW", number_text(changes_to_show()));
	request_add_option(&request, invocation, OPTION_REVEAL, "REVEAL");
	check_draft(request_try(&request, &draft));
	check_decoded(mb_decode_outcome(draft, &content));
	(json_output ? print_draft_json : print_draft)(draft, content);
	return EXIT_DONE;
}

static int run_commit(const struct invocation *invocation)
{
	struct request request = request_for("COMMITDRAFT", invocation);
	OWNED mb_outcome *outcome = NULL;

	check_draft(request_outcome(&request, invocation, &outcome));
	for (size_t i = 0; i < outcome->problem_count; i++) {
		if (outcome->problems[i].code == MB_CONFLICT)
			failure.hint = "Nothing changed. Drop the draft, and store it anew.";
		if (outcome->problems[i].is_error)
			add_problem(&outcome->problems[i]);
	}
	exit_if_failed();
	if (!json_output && outcome->number && outcome->total == 0) {
		print_line(PLAIN, "Committed the draft (change number %" PRIu64 ").",
			   outcome->number);
		return EXIT_DONE;
	}
	return print_outcome(outcome, option_given(invocation, OPTION_DRY_RUN), NULL);
}

static int run_drop(const struct invocation *invocation)
{
	struct request request = request_for("DROPDRAFT", invocation);
	OWNED mb_reply *reply = NULL;

	check_draft(request_try(&request, &reply));
	return print_done();
}

static int run_draft(const struct invocation *invocation)
{
	if (invocation->count > 0)
		fail_usage(invocation,
			   "\"%s\" is not one of list, show, commit, drop, rollout and stop",
			   invocation->arguments[0]);
	return run_list(invocation);
}

const struct verb draft_verbs[] = {
	{ .name = "draft",
	  .arguments = "[SUBCOMMAND]",
	  .summary = "work on drafts: changes that are stored and not committed",
	  .details = "Any changing command stores a draft with --draft NAME, for which the right "
		     "propose is enough. The subcommands are list, show, commit, drop, rollout and "
		     "stop. Without "
		     "one, it lists the drafts.",
	  .examples = "draft",
	  .run = run_draft },
	{ .name = "draft list",
	  .arguments = "",
	  .summary = "list the drafts, oldest first",
	  .details = "You see a draft if you may read every key that it changes. It is dropped "
		     "when it expires.",
	  .examples = "draft list",
	  .run = run_list },
	{ .name = "draft show",
	  .arguments = "DRAFT",
	  .options = WITH(DRAFT_ID) | WITH(SHOW) | WITH(REVEAL),
	  .summary = "show a draft's id, author and changes",
	  .details = "Also lists the results of references that it would change now, and names "
		     "each value that has changed since, and so stands in its way.",
	  .examples = "set /apps/shop/prod port 8443 --draft new-port\n"
		      "draft show new-port",
	  .run = run_show },
	{ .name = "draft commit",
	  .arguments = "DRAFT",
	  .options = WITH(DRAFT_ID) | WITH(FOR) | WITH(DRY_RUN) | WITH(SHOW) | WITH(MESSAGE) |
		     WITH(FORCE),
	  .summary = "commit a draft",
	  .details = "It is checked again, with your rights, and its guards are asked. It is "
		     "refused if a value that it changes has changed since. With --id, only the "
		     "draft that show gave that id for is committed. The log names you and its "
		     "author.",
	  .examples = "set /apps/shop/prod port 8444 --draft next-port\n"
		      "draft commit next-port",
	  .run = run_commit },
	{ .name = "draft drop",
	  .arguments = "DRAFT",
	  .options = WITH(DRAFT_ID),
	  .summary = "discard a draft",
	  .details = "Its author may, and so may whoever could commit it.",
	  .examples = "set /apps/shop/prod port 1 --draft mistake\n"
		      "draft drop mistake",
	  .run = run_drop },
	{ 0 },
};
