/* A scope's definitions in a reply. */
#pragma once

#include "daemon/server/call.h"

/* Writes an item for each definition among the changes, by name, and adds to `*count`. */
bool render_scope_changes(struct call *call, const struct changes *changes, size_t *count);
