/* The type that a reference tells of its name: that of its source, if it only names one. */
#pragma once

#include "client/mbctl/settings/naming.h"

/*
 * For each single value that is a reference, fills in `result_syntax`, and gives that to a new
 * name. `neighbour` is NULL, or a second daemon to ask about the scopes that the session's lacks.
 */
void guess_reference_types(struct assignments *all, const char *scope,
			   const struct definitions *definitions, mb_client *neighbour);
