/* Definitions in a reply. */
#pragma once

#include "daemon/server/call.h"

/*
 * Writes an array of the definitions that differ in `schema`, which may be NULL, and then of those
 * among the changes: their names, or with `describes` each before and after. For a schema, the
 * call's transaction gets a message that names them, unless it has one.
 */
bool render_definition_changes(struct call *call, struct schema *schema,
			       const struct changes *changes, bool describes);
