/* For a CHANGE that applies a folder: what other routes have written since it was last applied. */
#pragma once

#include "daemon/server/commands/change/operations.h"

/*
 * Once the transaction has its changes: reports each that overwrites drift, and notes in the
 * transaction what the folder agrees with. `blame` is as for admission.
 */
void operations_check_drift(struct operations *operations, const struct admission *admission);
