/*
 * A host that has joined read-only cannot undo a trial on which its consumer has failed. So its
 * report asks for that, and the host that made the trial reads the reports for as long as it lasts.
 */
#pragma once

#include "daemon/server/commit/expiry.h"
#include "daemon/server/share/agent.h"

/* The caller fills in the first group, and zeroes the rest. */
struct trial_reports {
	struct agent *agent;
	struct expiry *expiry;

	struct share_job job;
	char share[SHARE_NAME_BYTES]; /* of that job, or of the last in this pass; or empty */
	bool is_asking;
	uint64_t due_ms, passes;
};

void trial_reports_turn(struct trial_reports *reports);
void trial_reports_deinit(struct trial_reports *reports);

/* Appends the `failed_trials` of this host's report. */
void trial_reports_encode(const struct expiry *expiry, const struct share *share,
			  struct buffer *out);
