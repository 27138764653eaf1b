/* The verb schema dump. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb schema_dump_verbs[];
