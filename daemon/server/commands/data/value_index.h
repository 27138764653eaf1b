/* Finds a key's value by its index, for ENUMDATA. */
#pragma once

#include "daemon/server/commands/arguments.h"

/* NULL past the end. Going through the indexes in order takes linear time. */
const struct value *value_at_index(const struct call *call, const struct lineage *lineage,
				   const struct value_filter *filter, uint64_t index);
