/* The verb schema. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb schema_verbs[];
