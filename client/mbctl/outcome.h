/* Requests that answer with what they changed, or with what stood in the way. */
#pragma once

#include "client/mbctl/session.h"

#include <jansson.h>

/* For the help of a verb that takes --force. */
#define KEEPS_SECRETS \
	" Without --force, it will not replace a usable secret with one that cannot be opened " \
	"here."

/* Takes what a call of the library gave: fails with the status, or prints the outcome. */
int report_outcome(mb_status status, const mb_outcome *outcome,
		   const struct invocation *invocation);

/* Sends a request that answers with an outcome, with the words for --dry-run and --show. */
mb_status request_outcome(struct request *request, const struct invocation *invocation,
			  mb_outcome **outcome);

/* The same for IMPORT or ADOPT. Fails with every error at its place in the file, or prints. */
int report_file_request(struct request *request, const struct invocation *invocation,
			const char *file);

/* Adds its failure. An exceeded limit also exits, since every later operation may repeat it. */
void add_problem(const mb_problem *problem);

/* Fails if there are errors. Problems are placed in `file`, which may be NULL. */
int print_outcome(const mb_outcome *outcome, bool dry_run, const char *file);

/* For --exit-code: whether an outcome that was printed had changes. */
extern bool has_changed;

/* Its last line. */
void print_summary(const mb_outcome *outcome, bool dry_run);

/* Says in the result which trial --for has begun, or which draft --draft has stored. */
json_t *with_stored(json_t *result, const mb_outcome *outcome);

/* NULL if nothing was committed. */
json_t *outcome_number_json(const mb_outcome *outcome);

size_t outcome_errors(const mb_outcome *outcome);
void notice_problems(const mb_outcome *outcome, const char *file);

/* "file:line:column: message" */
const char *problem_text(const mb_problem *problem, const char *file);
json_t *problem_json(const mb_problem *problem, const char *file);
