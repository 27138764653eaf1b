/* A share's consumers in the hosts' reports. */
#pragma once

#include "daemon/server/call.h"
#include "daemon/share/record.h"

/* Adds this host's and their rollouts to its report, which borrows `rows`. A failure is its
 * problem. */
void report_add_consumers(struct call *call, const struct share *share, struct host_report *report,
			  struct buffer *rows);

/* An array of those in a report that are about the path. */
void report_render_consumers(struct call *call, const struct host_report *report, const char *path);
