/* The verb lock. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb lock_verbs[];
