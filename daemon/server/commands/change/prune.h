/* Carries out the PRUNE operations of a CHANGE, once all others have run. */
#pragma once

#include "daemon/server/commands/change/operations.h"

void operations_prune(struct operations *operations);
