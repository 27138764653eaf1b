/* The parts of the server that share subtrees with other hosts, put together. */
#pragma once

#include "daemon/server/share/share_gate.h"

struct sharing {
	struct committer *committer;
	struct agent agent;
	struct share_locks locks;
	struct share_gate gate;
	struct link members;
	uv_timer_t timer;
	bool changed; /* sharing_turn may have work */
};

void sharing_init(struct sharing *sharing, struct committer *committer);
void sharing_deinit(struct sharing *sharing);

/* Once a turn, until it is false. */
bool sharing_turn(struct sharing *sharing);

struct share_health sharing_health(struct sharing *sharing, const struct share *share);
