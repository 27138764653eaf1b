/* Global definitions, as SETSCHEMA and CHANGE share them. */
#pragma once

#include "daemon/server/call.h"

/*
 * Writes an item for each definition that the call's transaction changes, and gives their number.
 * Unless the transaction has a message, it gets one that names them.
 */
size_t render_schema_changes(struct call *call, bool describes);
