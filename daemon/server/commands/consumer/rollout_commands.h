/* Rollouts in the status. */
#pragma once

#include "daemon/server/call.h"

/* An array of those whose drafts the caller may read, without their members. */
void rollouts_render(struct call *call);
