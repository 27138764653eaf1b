/* Help, and the manual page. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb help_verbs[];

/* For one verb, or for all if it is NULL. */
void print_help(const struct verb *verb);
