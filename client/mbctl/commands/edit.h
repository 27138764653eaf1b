/* The verb edit. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb edit_verbs[];
