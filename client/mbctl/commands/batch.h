/* The verb batch. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb batch_verbs[];
