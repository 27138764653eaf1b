/* The verb metrics. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb metrics_verbs[];
