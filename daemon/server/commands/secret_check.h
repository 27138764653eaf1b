/* Secrets that cannot be opened here, as a planned change set brings them in. */
#pragma once

#include "daemon/server/call.h"

/*
 * Adds a problem for each in the call's transaction: an error if it replaces a secret that opens
 * and the request lacks FORCE, and else a warning.
 */
void secret_check_report(struct call *call, struct problems *problems);

/* The same, but the first error fails the call with SEALED. */
bool secret_check(struct call *call, struct problems *problems);
