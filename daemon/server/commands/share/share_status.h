/* This host's shares, for STATUS and METRICS. */
#pragma once

#include "daemon/server/call.h"

/* Writes an array. Without `in_full` it has nothing that an ordinary user may not know. */
void shares_render(struct call *call, bool in_full);
