/* The verb dump. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb dump_verbs[];
