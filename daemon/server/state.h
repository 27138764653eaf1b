/* What the parts of the server share. It belongs to the loop; a worker gets a snapshot instead. */
#pragma once

#include "daemon/base/histogram.h"
#include "daemon/config/config.h"
#include "daemon/model/secret/secret.h"
#include "daemon/server/worker.h"
#include "daemon/store/status.h"

enum {
	LARGE_CHANGE_COUNT = 2000 /* more than these are too many to go through on the loop */
};

struct stats {
	uint64_t clients, handles, requests, commits, syncs, failed_commits, busy_refusals;
	uint64_t guard_refusals, connections, rejected_connections;
	struct histogram sync_times, lock_waits;
};

struct state {
	/* The commit path knows the loop only by these three, so a unit test can play its part. */
	uint64_t (*clock_ns)(void);
	void (*submit)(struct state *state, enum worker_role role, struct job *job);
	uint64_t wake_ns; /* the earliest time for which this turn has asked for another, or 0 */

	uv_loop_t *loop;
	struct config config;
	struct author self;
	const struct directory *folder; /* any thread may read these two */
	const struct keyring *keyring;

	struct snapshot now; /* all that is durable, and nothing else */
	struct tree_size size;
	uint64_t garbage_bytes; /* that commits and dropped working copies have left behind, in all
				 */
	struct store_status status;

	struct worker workers[WORKER_ROLES];
	struct stats stats;
	bool stopping;
};

static inline uint64_t state_now_ms(const struct state *state)
{
	return state->clock_ns() / 1000000;
}

/* Asks for a turn at that time, unless it is 0. Whoever still waits has to ask in every turn. */
void state_wake_at_ns(struct state *state, uint64_t time_ns);
void state_wake_at_ms(struct state *state, uint64_t time_ms);

/* Calls `release` off the loop, and then gives the freed memory back to the system. */
void state_discard(struct state *state, void (*release)(void *garbage), void *garbage);
void state_discard_tree(struct state *state, struct key *tree);
