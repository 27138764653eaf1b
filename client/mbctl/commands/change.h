/* The verbs that make one change, alone or in a batch. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb change_verbs[];
