/* The verbs for backups, exports and imports. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb transfer_verbs[];
