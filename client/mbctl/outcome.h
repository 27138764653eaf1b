/* Requests that answer with what they changed, or with what stood in the way. */
#pragma once

#include "client/mbctl/session.h"

#include <jansson.h>

/* For the help of a verb that takes --force. */
#define KEEPS_SECRETS " It refuses to replace a secret that can be opened with one that cannot."

void request_add_show(struct request *request, const struct invocation *invocation);
mb_status request_outcome(struct request *request, mb_outcome **outcome);

/* Adds --dry-run, --force and --show, sends the request, and prints the outcome. */
int run_outcome(struct request *request, const struct invocation *invocation, const char *file);

/* Fails if there are errors. Problems are placed in `file`, which may be NULL. */
int print_outcome(const mb_outcome *outcome, bool dry_run, const char *file);

size_t outcome_errors(const mb_outcome *outcome);
void notice_problems(const mb_outcome *outcome, const char *file);

/* "file:line:column: message" */
const char *problem_text(const mb_problem *problem, const char *file);
json_t *problem_json(const mb_problem *problem, const char *file);
