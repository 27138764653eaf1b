/* Prints an outcome: its problems, its changes and a line that sums them up. */
#include "client/mbctl/outcome.h"

#include "client/mbctl/changes.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/trials.h"

bool has_changed;

int report_outcome(mb_status status, const mb_outcome *outcome, const struct invocation *invocation)
{
	check(status);
	return print_outcome(outcome, option_given(invocation, OPTION_DRY_RUN), NULL);
}

mb_status request_outcome(struct request *request, const struct invocation *invocation,
			  mb_outcome **outcome)
{
	OWNED mb_reply *reply = NULL;

	request_add_option(request, invocation, OPTION_DRY_RUN, "DRYRUN");
	request_add_option(request, invocation, OPTION_DRAFT, "DRAFT");
	if (session_trial_seconds())
		request_add(request, "FOR", number_text(session_trial_seconds()));
	request_add(request, "SHOW", number_text(changes_to_show()));

	mb_status status = request_try(request, &reply);

	if (status == MB_OK)
		check_decoded(mb_decode_outcome(reply, outcome));
	return status;
}

int report_file_request(struct request *request, const struct invocation *invocation,
			const char *file)
{
	OWNED mb_outcome *outcome = NULL;

	request_add(request, "FILE", file);
	request_add_option(request, invocation, OPTION_FORCE, "FORCE");
	check(request_outcome(request, invocation, &outcome));
	for (const mb_problem *each = outcome->problems;
	     each < outcome->problems + outcome->problem_count; each++) {
		if (!each->is_error)
			continue;
		failure.place = (struct place){ file, each->line, each->column };
		add_problem(each);
	}
	exit_if_failed();

	int status = print_outcome(outcome, option_given(invocation, OPTION_DRY_RUN), file);

	/* Whoever deploys a file must not be told that all of it is in force. */
	for (size_t i = 0; i < outcome->problem_count; i++)
		if (strcmp(outcome->problems[i].rule, "share") == 0)
			fail(EXIT_INVALID, "the file is not in force in %s, which is shared",
			     outcome->problems[i].path);
	return status;
}

const char *problem_text(const mb_problem *problem, const char *file)
{
	struct buffer text = { 0 };

	if (file)
		buffer_printf(&text, "%s: ",
			      place_text((struct place){ file, problem->line, problem->column }));
	if (!problem->is_error)
		buffer_append_string(&text, "warning: ");
	problem_append(&text, problem);
	return scratch_take(&text);
}

void add_problem(const mb_problem *problem)
{
	failure.rule = scratch_copy(span_of(problem->rule));
	add_failed_call(problem->code, problem_text(problem, NULL));
	if (problem->code == MB_LIMIT_EXCEEDED)
		exit_failed();
}

json_t *problem_json(const mb_problem *problem, const char *file)
{
	return json_pack("{ss so sI sI so so so}", "severity",
			 problem->is_error ? "error" : "warning", "file", json_text(file), "line",
			 (json_int_t)problem->line, "column", (json_int_t)problem->column, "path",
			 json_text(problem->path), "property", json_text(problem->property),
			 "message", json_text(problem->message));
}

size_t outcome_errors(const mb_outcome *outcome)
{
	size_t errors = 0;

	for (size_t i = 0; i < outcome->problem_count; i++)
		errors += outcome->problems[i].is_error != 0;
	return errors;
}

void notice_problems(const mb_outcome *outcome, const char *file)
{
	for (size_t i = 0; i < outcome->problem_count; i++)
		notice("%s", problem_text(&outcome->problems[i], file));
}

json_t *outcome_number_json(const mb_outcome *outcome)
{
	return outcome->number ? json_integer((json_int_t)outcome->number) : NULL;
}

json_t *with_stored(json_t *result, const mb_outcome *outcome)
{
	if (outcome->trial)
		json_object_set_new(result, "trial", trial_json(outcome->trial));
	if (!session_draft())
		return result;
	json_object_update_existing_new(result, json_pack("{sb}", "changed", false));
	json_object_set_new(
		result, "draft",
		outcome->draft ? json_pack("{ss ss}", "name", session_draft(), "id", outcome->draft)
			       : json_null());
	return result;
}

static json_t *outcome_json(const mb_outcome *outcome, bool dry_run, const char *file)
{
	json_t *problems = json_array();

	has_changed |= outcome->total > 0 || outcome->trial;
	for (size_t i = 0; i < outcome->problem_count; i++)
		json_array_append_new(problems, problem_json(&outcome->problems[i], file));
	return json_pack("{sb sb so* sI so so}", "changed", outcome->total > 0 || outcome->trial,
			 "dry_run", dry_run, "number", outcome_number_json(outcome), "total",
			 (json_int_t)outcome->total, "changes",
			 changes_json(outcome->changes, outcome->count), "problems", problems);
}

void print_summary(const mb_outcome *outcome, bool dry_run)
{
	const char *changes = plural(outcome->total, "change");

	has_changed |= outcome->total > 0 || outcome->trial;
	if (outcome->draft)
		print_line(PLAIN, "Stored the draft %s (id %s); nothing has changed yet.",
			   session_draft(), outcome->draft);
	else if (session_draft() && !dry_run)
		print_line(PLAIN, "Nothing would change, so no draft was stored.");
	else if (outcome->total == 0 && outcome->trial)
		print_line(PLAIN, "It has that value already, by an earlier trial.");
	else if (outcome->total == 0 && session_trial_seconds() && !dry_run)
		print_line(PLAIN, "Nothing changed, so nothing is on trial.");
	else if (outcome->total == 0 && outcome->number == 0)
		print_line(PLAIN, dry_run ? "Nothing would change." : "Nothing changed.");
	else if (dry_run)
		print_line(PLAIN, "Dry run: %s would be made.", changes);
	else if (outcome->number)
		print_line(PLAIN, "Made %s (change number %" PRIu64 ").", changes, outcome->number);
	else
		print_line(PLAIN, "Made %s.", changes);
	print_new_trial(outcome, dry_run);
}

int print_outcome(const mb_outcome *outcome, bool dry_run, const char *file)
{
	size_t errors = outcome_errors(outcome);

	if (json_output)
		print_json(with_results_json(
			with_stored(outcome_json(outcome, dry_run, file), outcome),
			outcome->results));
	else
		notice_problems(outcome, file);
	if (errors > 0)
		fail(EXIT_INVALID, "%s; %s", plural(errors, "error"),
		     outcome->number ? "the rest was committed" : "nothing changed");
	if (!json_output) {
		print_changes(outcome->changes, outcome->count, outcome->total, "");
		print_results(outcome->results);
		print_summary(outcome, dry_run);
	}
	return EXIT_DONE;
}
