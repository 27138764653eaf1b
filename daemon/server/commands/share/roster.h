/* The hosts of a share, by their reports in etcd. */
#pragma once

#include "daemon/server/call.h"
#include "daemon/share/reports.h"

/* This host's, as it is now. It borrows `rows`. */
struct host_report own_report(struct call *call, const struct share *share,
			      const struct share_keys *keys, struct buffer *rows);

/* Shows the member what etcd has in place of this host's report. That may be another host's. */
void notice_namesake(struct call *call, const struct share_keys *keys, struct span record);

struct roster {
	struct share_keys keys;
	struct span rest;
	struct host_report own;
	struct buffer own_rows, body; /* that `own` and the latest other report borrow */
	bool lacks_own;
};

/* For a task whose agent has done the job `reports`. */
void roster_init(struct roster *roster, struct call *call);
void roster_deinit(struct roster *roster);

/* Gives each host once, this one too, in the order of their names. */
bool roster_next(struct roster *roster, struct host_report *report);

/* Refuses a kind of record that a live host would stop at. The task is as for roster_init. */
bool roster_admits(struct call *call, enum record_kind kind);
