/* Reads and runs the operations of a CHANGE. */
#pragma once

#include "daemon/server/commands/change/operations.h"

/*
 * Calls `visit` for each operation in `text`, with its arguments resolved. What fails becomes a
 * problem. False, with the call's error, if the text cannot be read to its end.
 */
bool operations_each(struct operations *operations, struct span text, call_step *visit);

/* Runs them, and makes the call's transaction. `problems` says whether it was admitted. */
bool operations_plan(struct operations *operations, struct span text, bool is_traced);
