/* Takes the daemon's entries to etcd. */
#pragma once

#include "client/mbshare/layout.h"
#include "client/mbshare/worker.h"

/* All zeroes at first. */
struct uploaded {
	struct pointer blob; /* of a large entry that has lost its place, and may come again ... */
	struct pointer snapshot; /* ... while this is still the snapshot */
	bool exists;
	bool has_lost; /* the last job did, with a blob or without */
};

/*
 * Tries the job, and leaves the verdict to the caller. If another history is in the way, `answer`
 * has what a head_and_log reads.
 */
enum share_verdict commit_entries(struct worker *worker, struct job *job, struct uploaded *uploaded,
				  struct etcd_answer *answer);
