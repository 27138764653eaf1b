/* What the parts of the server share. It belongs to the loop; a worker gets a snapshot instead. */
#pragma once

#include "daemon/base/histogram.h"
#include "daemon/config/config.h"
#include "daemon/model/secret/secret.h"
#include "daemon/server/worker.h"
#include "daemon/store/status.h"

struct stats {
	uint64_t clients, handles, requests, commits, syncs, failed_commits, busy_refusals;
	uint64_t guard_refusals, connections, rejected_connections;
	struct histogram sync_times, lock_waits;
};

struct state {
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

/* Frees a tree that may be large, off the loop. */
void state_discard_tree(struct state *state, struct key *tree);
