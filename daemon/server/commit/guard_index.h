/* Finds the guarded paths that a transaction may concern, and then whether it does. */
#pragma once

#include "daemon/model/change/snapshot.h"

struct key *guard_index_new(void);
void guard_index_add(struct key *index, const char *path);

/* Whether the path is at, below or above one of the index's. */
bool guard_index_is_near(const struct key *index, const char *path);

/* Marks them under a new `round`, and is false if there is none. */
bool guard_index_mark(struct key *index, const struct transaction *transaction, uint64_t round);
bool guard_index_is_marked(const struct key *index, const char *path, uint64_t round);

/* Whether the subtree differs, or what it inherits. `after` was made from `before`. */
bool view_differs(const struct snapshot *before, const struct snapshot *after, const char *path);
