/* The changes that concern one path, picked from a run of transactions. */
#pragma once

#include "daemon/server/call.h"

struct pick {
	struct transaction *transaction;
	size_t *indexes; /* of its changes */
	size_t count;
};

struct selection {
	const char *path;
	bool with_inherited; /* from the keys above, and from the schema */
	struct pick *picks;  /* oldest first */
	size_t count;
	bool has_ancestors; /* some picks are changes above the path */
};

/* True if the transaction concerns the path, and is now the last pick. */
bool selection_offer(struct selection *selection, const struct transaction *transaction);

/*
 * Drops the changes above the path that a nearer key hid at the time. `root` is the tree after
 * the last transaction that was offered.
 */
void selection_drop_shadowed(struct selection *selection, const struct key *root);

void selection_drop_first(struct selection *selection, size_t count);
void selection_deinit(struct selection *selection);

bool pick_is_empty(const struct pick *pick);

/* A transaction with the first `most` of the changes picked. */
void pick_render(struct call *call, const struct pick *pick, size_t most);
