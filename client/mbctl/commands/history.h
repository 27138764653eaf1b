/* The verbs that look back, and go back. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb history_verbs[];
