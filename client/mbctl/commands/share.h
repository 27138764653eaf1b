/* The verb share. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb share_verbs[];

/* For completion. NULL past the last. */
const char *share_action(size_t index);
