/* The hidden verb that the shell calls for completion. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb complete_verbs[];
