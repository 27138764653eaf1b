/* Sees to it that each value of a file will be printed with the quotes that it had. */
#pragma once

#include "client/mbctl/plan.h"
#include "client/mbctl/settings/naming.h"

/*
 * Completes a new name's layout, or plans the change of a known one's, for a value that is to be
 * set at `path` in `scope`. What cannot be kept gets a notice.
 */
void plan_quoting(struct plan *plan, const struct source *source, struct assignment *assignment,
		  const char *scope, const char *path);
