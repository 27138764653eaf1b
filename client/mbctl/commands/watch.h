/* The verb watch. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb watch_verbs[];
