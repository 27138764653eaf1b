/* The verb config. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb config_verbs[];
