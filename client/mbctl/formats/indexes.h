/* Spring's spelling of a list in a properties file: hosts[0]=a, servers[1].port=80. */
#pragma once

#include "client/mbctl/formats/readers.h"

/*
 * A copy of the map in which such names have become lists. Those that make none, as with a gap in
 * the indexes, stay as they are. So do those for which `stays` is true.
 */
const struct node *indexes_gather(const struct node *map,
				  bool (*stays)(const char *name, const void *context),
				  const void *context);
