/* What load says when it has done. */
#pragma once

#include "client/mbctl/settings/naming.h"

/* `before` has the definitions from before the load. Returns the exit status. */
int report_load(const mb_outcome *outcome, const struct source *source,
		const struct assignments *assignments, const struct definitions *before,
		const struct invocation *invocation);
