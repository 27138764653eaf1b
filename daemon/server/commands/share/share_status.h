/* This host's shares, for STATUS and METRICS. */
#pragma once

#include "daemon/server/call.h"

/* Writes an array. Without `in_full` it has nothing that an ordinary user may not know. */
void shares_render(struct call *call, bool in_full);

struct share_health;

/* The sentence that the caller is given. The real one may name any key of the share. */
const char *share_problem(const struct call *call, const struct share *share,
			  const struct share_health *health);
