/* The verbs that define properties and key types. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb schema_change_verbs[];
