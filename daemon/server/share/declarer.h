/* Keeps the list of shares in step with those that metabased.yaml declares. */
#pragma once

#include "daemon/config/declared_shares.h"
#include "daemon/server/commit/commit.h"
#include "daemon/server/share/agent.h"
#include "daemon/server/share/share_lock.h"
#include "daemon/server/worker.h"

/* Its owner fills in the first group, and zeroes the rest. */
struct declarer {
	struct state *state;
	struct commit_path *path;
	struct agent *agent;
	struct share_locks *locks;

	bool is_busy;
	struct share_lock lock;
	struct commit commit;
	void (*settled)(void *context); /* or NULL */
	void *context;

	struct job reading;
	struct declared_share unread; /* a copy for that job, or without a name */
	size_t next_unread;
	uint64_t read_ms; /* when key files are next tried again */
};

/* Has the list looked at. `settled` may be NULL, and is otherwise called once that is in step. */
void declarer_review(struct declarer *declarer, void (*settled)(void *context), void *context);

/* Tries again the key files that could not be read, which may be written after the start. */
void declarer_turn(struct declarer *declarer);

const struct declared_shares *declarer_shares(const struct declarer *declarer);
