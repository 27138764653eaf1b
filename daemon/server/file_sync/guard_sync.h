/* Keeps state/guards in step with the guards that there are. */
#pragma once

#include "daemon/server/call.h"
#include "daemon/server/server.h"

struct store;

struct guard_sync {
	struct server *server;
	struct store *store;
	struct link waiting; /* calls, for the next write */

	/* The latest write. The worker owns the list and the error until it is done. */
	struct job job;
	bool busy;
	uint64_t version;
	struct guard_list *list;
	struct error error;
	struct link callers;
};

void guard_sync_init(struct guard_sync *sync, struct server *server, struct store *store);
void guard_sync_turn(struct guard_sync *sync);

/* Goes on after the next write, whose failure or STATUS_OK is then in the call's error. */
bool guard_sync_await(struct guard_sync *sync, struct call *call, call_step *next);
