/* The variables in the values of a .env file. */
#pragma once

#include "client/mbctl/settings/naming.h"

/*
 * Makes a reference of each value that has the ${NAME} or ${NAME:-text} of another name in the file
 * or the scope. Says which it made, and that the other variables stay text.
 */
void variables_to_references(struct assignments *all, const struct source *source,
			     const struct definitions *definitions);
