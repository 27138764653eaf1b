/* The verb apply. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb apply_verbs[];
