/* What a rollout needs of the commands on drafts. */
#pragma once

#include "daemon/server/call.h"

/* Whether the caller has the right on every key that it changes. A large one needs it above them.
 */
bool draft_allows(const struct call *call, const struct stored_change *draft, enum right right);

/*
 * Does what COMMITDRAFT does, up to the admitted transaction, which `next` may commit. A problem is
 * the call's error.
 */
bool draft_plan_commit(struct call *call, call_step *next);

/* From `next` on. */
const struct stored_change *draft_planned(const struct call *call);
