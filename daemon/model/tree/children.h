/* The children of a key: a B+ tree in name order whose nodes are shared until they change. */
#pragma once

#include "daemon/model/tree/key_layout.h"
#include "daemon/model/tree/path.h"

enum {
	CHILDREN_MOST_LEVELS = 16
};

/* These two are here because keys and nodes free each other. Both take NULL. */
struct key *key_ref(const struct key *key);
void key_unref(struct key *key);

struct children *children_ref(struct children *children);
void children_unref(struct children *children);
size_t children_count(const struct children *children);
const struct key *children_find(const struct children *children, struct span name);

/* Whether every child comes before the name. */
bool children_precede(const struct children *children, struct span name);

/* The place of a child, in nodes that no other tree holds, or NULL. */
struct key **children_edit(struct children **children, struct span name);
void children_put(struct children **children, struct key *child);
void children_remove(struct children **children, struct span name); /* it must exist */

struct cursor {
	const struct children *nodes[CHILDREN_MOST_LEVELS]; /* leaf first */
	unsigned indexes[CHILDREN_MOST_LEVELS];
	unsigned levels; /* zero at the end */
};

/* Each gives the child that the cursor is then on, or NULL at the end. `parent` may be NULL. */
const struct key *cursor_first(struct cursor *cursor, const struct key *parent);
const struct key *cursor_after(struct cursor *cursor, const struct key *parent, struct span name);
const struct key *cursor_next(struct cursor *cursor);
const struct key *cursor_key(const struct cursor *cursor);

/* Moves both cursors past the children that their trees share. */
void cursor_skip_shared(struct cursor *a, struct cursor *b);
