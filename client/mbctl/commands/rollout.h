/* Rollouts in the status. */
#pragma once

#include "client/common/replies.h"

/* One line on how it stands. */
const char *rollout_text(const mb_reply *rollout);

bool rollout_is_under_way(const mb_reply *rollout);

/* Whether it has ended, or is ending, with no commit. */
bool rollout_is_lost(const mb_reply *rollout);
