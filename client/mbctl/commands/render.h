/* The verb that keeps a file made from a subtree. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb render_verbs[];
