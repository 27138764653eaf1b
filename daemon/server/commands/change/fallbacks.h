/* What a key has in force where a planned change gives it its own value, or takes that away. */
#pragma once

#include "daemon/server/call.h"

/* Renders the entry `fallbacks`. The call's transaction would make the tree `after`, or fail. */
bool entry_fallbacks(struct call *call, const struct key *after);
