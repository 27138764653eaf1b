/* The parts of the server that share subtrees with other hosts, put together. */
#pragma once

#include "daemon/server/share/declarer.h"
#include "daemon/server/share/etcd_stage.h"

struct sharing {
	struct agent agent;
	struct share_locks locks;
	struct etcd_stage etcd;
	struct declarer declarer;
	struct link members;
	uint64_t tick_ms; /* when the deadlines are looked at next, or 0 */
	bool changed;	  /* sharing_turn may have work */
};

void sharing_init(struct sharing *sharing, struct state *state, struct commit_path *path);
void sharing_deinit(struct sharing *sharing);

/* Once a turn, until it is false. */
bool sharing_turn(struct sharing *sharing);

struct share_health sharing_health(struct sharing *sharing, const struct share *share);
