/* For a CHANGE that applies a folder: what other routes have written since it was last applied. */
#pragma once

#include "daemon/server/commands/change/operations.h"

/*
 * Once the transaction has its changes: reports each that overwrites drift, and notes in the
 * transaction what the folder agrees with. `blame` is as for admission.
 */
void operations_check_drift(struct operations *operations, const struct admission *admission);

/* A rename has made `new` of `old`. If that is still so at the end, nothing was overwritten. */
void drift_note_renamed(struct operations *operations, const char *path, const struct value *old,
			const struct value *new);
