/* How this host's renderers, and programs under `mbctl exec`, fare with a share. */
#pragma once

#include "daemon/server/call.h"

/* Leaves `problem` as it is if none has failed. */
void renderers_find_failure(const struct call *call, const struct share *share,
			    struct error *problem);

/* A position up to which each has tried all the changes that concern it. */
uint64_t renderers_position(struct call *call, const struct share *share);
