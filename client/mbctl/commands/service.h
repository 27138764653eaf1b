/* The verbs for the daemon and its files. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb service_verbs[];
