/* Letting go of a tree without stalling the loop. */
#include "daemon/server/state.h"

static void release_tree(void *tree)
{
	key_unref(tree);
}

void state_discard_tree(struct state *state, struct key *tree)
{
	if (tree == state->now.tree)
		key_unref(tree);
	else
		worker_discard(&state->workers[WORKER_QUERIES], release_tree, tree);
}
