/*
 * An excerpt is a copy of the keys along some paths of a tree, and of nothing else. Whatever was
 * worked out from those keys alone holds for every tree that matches it.
 */
#pragma once

#include "daemon/model/tree/tree.h"

/*
 * Adds the keys down to the path, or that one of them is missing. An excerpt starts as NULL. Gives
 * about as many bytes as it then keeps alive besides.
 */
uint64_t excerpt_add(struct key **excerpt, const struct key *root, const char *path);

/* Whether the tree has the very same values there, and lacks the same keys. */
bool excerpt_matches(const struct key *excerpt, const struct key *root);
