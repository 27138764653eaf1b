/* Commits definitions, and says what they changed, in the words of a schema file. */
#pragma once

#include "client/mbctl/plan.h"

/* As plan_finish(), for a plan of definitions. */
int plan_finish_definitions(struct plan *plan, const struct invocation *invocation);

/* For the `definitions` of an outcome. */
void print_definition_changes(const mb_reply *changes, bool dry_run);
