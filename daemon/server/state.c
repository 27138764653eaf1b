/* Asking the loop for a later turn, and letting go of what is large without stalling it. */
#include "daemon/server/state.h"

#include "daemon/base/memory.h"

#include <malloc.h>

void state_wake_at_ns(struct state *state, uint64_t time_ns)
{
	if (time_ns && (!state->wake_ns || time_ns < state->wake_ns))
		state->wake_ns = time_ns;
}

void state_wake_at_ms(struct state *state, uint64_t time_ms)
{
	state_wake_at_ns(state, time_ms * 1000000);
}

struct disposal {
	struct job job;
	void (*release)(void *garbage);
	void *garbage;
};

static void dispose(struct job *job)
{
	struct disposal *disposal = CONTAINER_OF(job, struct disposal, job);

	disposal->release(disposal->garbage);
	malloc_trim(0);
}

static void disposed(struct job *job)
{
	free(CONTAINER_OF(job, struct disposal, job));
}

void state_discard(struct state *state, void (*release)(void *garbage), void *garbage)
{
	if (state->workers[WORKER_QUERIES].stopping) {
		release(garbage);
		return;
	}

	struct disposal *disposal = NEW(struct disposal);

	*disposal = (struct disposal){ { .run = dispose, .done = disposed }, release, garbage };
	state->submit(state, WORKER_QUERIES, &disposal->job);
}

static void release_tree(void *tree)
{
	key_unref(tree);
}

void state_discard_tree(struct state *state, struct key *tree)
{
	if (tree == state->now.tree)
		key_unref(tree);
	else
		state_discard(state, release_tree, tree);
}
