/* Sees to it that each value of a file will be printed with the quotes that it had. */
#pragma once

#include "client/mbctl/plan.h"
#include "client/mbctl/settings/naming.h"

/*
 * Completes a new name's layout. For a known name, it plans any change of the layout in `scope`,
 * which is NULL if definitions must stay as they are. What cannot be kept gets a notice.
 */
void plan_quoting(struct plan *plan, const struct source *source, struct assignment *assignment,
		  const char *scope);
