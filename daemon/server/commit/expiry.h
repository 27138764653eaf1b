/* Ends each stored change at its deadline, by an ordinary commit of the daemon's own. */
#pragma once

#include "daemon/server/commit/commit.h"

/* The caller fills in the first group, and zeroes the rest. */
struct expiry {
	struct state *state;
	struct commit_path *path;

	struct commit commit;
	struct stored_change *ending; /* by that commit, or NULL */
	uint64_t last_id;	      /* that this pass over the list has tried, ... */
	bool has_tried;		      /* ... if any */
	uint64_t deadline, due_ms;    /* the list's first, and when to look at it again */
};

void expiry_turn(struct expiry *expiry);
