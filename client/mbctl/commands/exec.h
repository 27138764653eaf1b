/* The verb that runs a program with settings in its environment. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb exec_verbs[];
