/* What must still be true for a change to be made. */
#pragma once

#include "daemon/server/commands/change/operations.h"

/* Whether the target itself has no change after `since`. In a CHANGE, a missing key has none. */
bool key_is_unchanged(struct call *call, struct span since, uint64_t *number);

/* Judges the conditions that only the log can. False, with the call's error, if it cannot either.
 */
bool operations_check_log(struct operations *operations);
