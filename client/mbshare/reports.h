/* The hosts' reports in etcd: writing this one's, and listing or removing any. */
#pragma once

#include "client/mbshare/worker.h"

/* All zeroes at first. */
struct reporter {
	struct buffer last; /* what etcd is believed to have in this host's place, or empty */
	int64_t lease;	    /* or 0 */
	uint64_t lease_ms;  /* when it was asked for */
};

void reporter_deinit(struct reporter *reporter);

/* How long a host with nothing new waits before it reports again. */
uint32_t report_pause_ms(const struct settings *settings);

/* Writes the report in `*view`, the reply to SHAREREPORT, which it may have to replace. */
bool report_write(struct worker *worker, struct reporter *reporter, const char *warning,
		  mb_reply **view);

/* Writes this instead of the host's report, but only if etcd has one. */
bool report_replace(struct worker *worker, struct reporter *reporter, struct span value);

/* Adds to a bundle each host's name, followed by its report. */
bool reports_list(struct worker *worker, struct buffer *bundle);

/* LOST if there was none. */
enum share_verdict report_remove(struct worker *worker, struct span host);
