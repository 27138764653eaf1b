/* The part of reading TOML that needs C++. */
#pragma once

#include "client/mbctl/formats/readers.h"

/*
 * The tree, with each map sorted by name; or NULL after an error. toml++ keeps no spelling, so a
 * float, a date and a time have only a position, and no text.
 */
struct node *toml_parse(struct span text, struct remarks *remarks);
