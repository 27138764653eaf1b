/* What SHAREHEAD and SHARELOAD do for a share that this host has yet to join. */
#pragma once

#include "daemon/server/call.h"

/* Both are for a task that has found such a share. They reply with the position, or fail. */
bool declared_judge_head(struct call *call, struct span head);
bool declared_join(struct call *call);
