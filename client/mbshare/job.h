/* What the daemon asks of the agent, and the agent's answer. */
#pragma once

#include "client/mbshare/worker.h"

struct job {
	mb_reply *reply; /* NULL if there is nothing to do */
	const char *kind, *share;
	struct span mine, head;
	struct span records; /* only their start, if they are fewer than `size` bytes */
	size_t size;
	mb_file *download;
};

/* Waits a short while for one of that share's commits, or with "" for any other job. */
bool job_await(struct worker *worker, const char *share, struct job *job);
bool job_get_records(struct worker *worker, struct job *job);
void job_deinit(struct job *job);

/* Any verdict but DONE and LOST comes with the worker's failure. */
bool job_answer(struct worker *worker, const struct job *job, enum share_verdict verdict,
		struct span records);

static inline enum share_verdict verdict_of_failure(const struct worker *worker)
{
	return worker->fault == FAULT_UNKNOWN ? VERDICT_UNKNOWN : VERDICT_UNAVAILABLE;
}
