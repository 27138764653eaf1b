/* What load says when it has done. */
#pragma once

#include "client/mbctl/settings/naming.h"

/* `before` has the definitions from before the load. Returns the exit status. */
int report_load(const mb_outcome *outcome, const struct source *source,
		const struct assignments *assignments, const struct definitions *before,
		const struct invocation *invocation);

/* As print_outcome() for one without errors, but it shows no value that looks like a secret. */
void print_settings_outcome(const mb_outcome *outcome, bool dry_run);
bool record_looks_secret(const mb_record *record);
