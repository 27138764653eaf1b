/* The property that a command's argument PROP names. */
#pragma once

#include "client/mbctl/options.h"

/* The word to send for it: as it was typed or, with --global, its id in the global schema. */
const char *argument_property(const struct invocation *invocation, size_t index);
