/* The verbs that read keys and values. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb read_verbs[];
