/* Takes the daemon's entries to etcd. */
#pragma once

#include "client/mbshare/blob.h"
#include "client/mbshare/job.h"

/* All zeroes at first. */
struct uploaded {
	struct pointer blob; /* of a large entry that has lost its place, and may come again ... */
	struct pointer snapshot; /* ... while this is still the snapshot */
	bool exists;
};

/*
 * Tries the job, and leaves the verdict to the caller. If another history is in the way, `answer`
 * has a look at it, as follow.h means that.
 */
enum share_verdict commit_entries(struct worker *worker, struct job *job, struct uploaded *uploaded,
				  struct etcd_answer *answer);
