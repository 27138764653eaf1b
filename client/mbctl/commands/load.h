/* The verb load. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb load_verbs[];
