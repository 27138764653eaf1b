/* Sends a plan as one CHANGE, and reports each problem at the origin of its operation. */
#include "client/mbctl/plan.h"

#include "client/mbctl/changes.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"

static size_t count_operations(const struct plan *plan)
{
	return plan->origins.size / sizeof(plan->origin);
}

size_t plan_add_words(struct plan *plan, const char *const *words, size_t count)
{
	if (plan->copy) {
		plan->copy->origin = plan->origin;
		if (plan->origin.needs)
			plan->copy->origin.needs +=
				count_operations(plan->copy) - count_operations(plan);
		plan_add_words(plan->copy, words, count);
	}
	if (!plan->operations)
		plan->operations = allocated(mb_batch_new(NULL));
	mb_batch_command(plan->operations, count, words, NULL);
	buffer_append(&plan->origins, &plan->origin, sizeof(plan->origin));
	return count_operations(plan);
}

size_t plan_add_request(struct plan *plan, struct request *request)
{
	size_t number = plan_add_words(plan, (const void *)request->words.data,
				       request->words.size / sizeof(char *));

	buffer_deinit(&request->words);
	return number;
}

void plan_if_unchanged(struct plan *plan, const struct invocation *invocation, const char *path,
		       bool with_subtree)
{
	const char *since = option_text(invocation, OPTION_IF_UNCHANGED);
	const char *words[] = { "IFUNCHANGED", "0", path, since, "SUBTREE" };

	if (since)
		plan->origin.needs = plan_add_words(plan, words, COUNT_OF(words) - !with_subtree);
}

/* By number, the operations that failed or that need one which did. */
static bool *find_failed(const struct origin *origins, size_t count, const mb_outcome *outcome)
{
	bool *failed = scratch_allocate(count + 1);

	for (size_t i = 0; i < outcome->problem_count; i++)
		if (outcome->problems[i].is_error && outcome->problems[i].operation <= count)
			failed[outcome->problems[i].operation] = true;
	failed[0] = false;
	for (size_t number = 1; number <= count; number++)
		failed[number] |= failed[origins[number - 1].needs];
	return failed;
}

static void add_errors(const struct plan *plan, const mb_outcome *outcome,
		       const struct invocation *invocation, bool of_limits)
{
	const struct origin *origins = (const void *)plan->origins.data;
	size_t count = count_operations(plan);
	const bool *failed = find_failed(origins, count, outcome);

	for (size_t i = 0; i < outcome->problem_count; i++) {
		const mb_problem *problem = &outcome->problems[i];
		size_t number = problem->operation;
		struct origin origin =
			number > 0 && number <= count ? origins[number - 1] : (struct origin){ 0 };
		const struct invocation *subject = origin.subject ? origin.subject : invocation;

		if (!problem->is_error || failed[origin.needs] ||
		    (problem->code == MB_LIMIT_EXCEEDED) != of_limits)
			continue;
		failure.place = origin.place;
		session_set_subject(subject);
		if (!origin.explain || !origin.explain(problem, subject))
			add_problem(problem);
	}
}

mb_outcome *plan_send(struct plan *plan, const struct invocation *invocation, unsigned flags)
{
	mb_outcome *outcome;

	failure = (struct failure){ 0 };
	if (!plan->operations)
		plan->operations = allocated(mb_batch_new(NULL));
	if (!succeeded(mb_batch_apply(session(), plan->operations, flags, &outcome)))
		return NULL;
	if (outcome_errors(outcome) == 0)
		return outcome;
	/* Exceeded limits come last, since the first of them ends the report. */
	add_errors(plan, outcome, invocation, false);
	add_errors(plan, outcome, invocation, true);
	mb_free(outcome);
	return NULL;
}

void plan_deinit(struct plan *plan)
{
	mb_batch_free(plan->operations);
	buffer_deinit(&plan->origins);
	*plan = (struct plan){ 0 };
}

mb_outcome *plan_commit(struct plan *plan, const struct invocation *invocation)
{
	unsigned flags =
		option_flags(invocation) | (has_failures() ? MB_DRY_RUN | MB_UNGUARDED : 0);

	if (!plan->operations)
		exit_if_failed();

	mb_outcome *outcome = plan_send(plan, invocation, flags);

	if (!outcome || has_failures())
		exit_failed();
	plan_deinit(plan);
	return outcome;
}

int plan_finish(struct plan *plan, const struct invocation *invocation)
{
	OWNED mb_outcome *outcome = plan_commit(plan, invocation);

	if (!json_output)
		outcome->number = 0; /* the summary's form is "Made 2 changes." */
	return print_outcome(outcome, option_given(invocation, OPTION_DRY_RUN), NULL);
}

int plan_finish_quietly(struct plan *plan, const struct invocation *invocation)
{
	if (option_given(invocation, OPTION_DRY_RUN) || option_given(invocation, OPTION_DRAFT) ||
	    option_given(invocation, OPTION_FOR) || option_given(invocation, OPTION_SHOW))
		return plan_finish(plan, invocation);

	OWNED mb_outcome *outcome = plan_commit(plan, invocation);

	has_changed |= outcome->total > 0 || outcome->trial;
	notice_problems(outcome, NULL);
	if (json_output)
		print_json(with_results_json(
			json_pack("{sb so*}", "ok", true, "number", outcome_number_json(outcome)),
			outcome->results));
	else
		print_results(outcome->results);
	return EXIT_DONE;
}
