/* Takes the daemon's entries to etcd. */
#pragma once

#include "client/mbshare/layout.h"
#include "client/mbshare/worker.h"

/* All zeroes at first. */
struct uploaded {
	struct pointer blob; /* of a large entry that has lost its place, and may come again ... */
	struct pointer snapshot; /* ... while this is still the snapshot */
	bool exists;
};

/* How this host's races for the head have gone. All zeroes at first. */
struct races {
	unsigned losses;	    /* in a row */
	uint64_t lost_ms, retry_ms; /* when the last was, and how long after the one before */
	uint64_t yields_until_ms;   /* to a host that keeps losing; 0 after the next win */
};

/*
 * Tries the job, and leaves the verdict to the caller. If another history is in the way, `answer`
 * has what a head_and_log reads.
 */
enum share_verdict commit_entries(struct worker *worker, struct job *job, struct uploaded *uploaded,
				  struct races *races, struct etcd_answer *answer);
