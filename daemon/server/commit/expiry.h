/* Ends each stored change at its deadline, and so undoes a trial, by ordinary commits of the
 * daemon's. */
#pragma once

#include "daemon/server/commit/commit.h"

struct handle_table;

/* The caller fills in the first group, and calls expiry_init. */
struct expiry {
	struct state *state;
	struct commit_path *path;
	struct handle_table *handles;
	const char *host; /* the name that this one has in its shares, or empty */

	struct link endings;	  /* in the order of their ids */
	struct stored_list *seen; /* when it last looked, ... */
	uint64_t due_ms;	  /* ... and when to look again in any case */
	int64_t boot_time;	  /* by the wall clock, so it moves when that is set */
};

void expiry_init(struct expiry *expiry);
void expiry_deinit(struct expiry *expiry);

/* `is_journaling` says that a batch is on its way to memory. */
void expiry_turn(struct expiry *expiry, bool is_journaling);

/* Has a trial undone without waiting for its deadline. The cause is for the log. */
void expiry_end_now(struct expiry *expiry, const struct stored_item *trial, const char *cause);

/* Visits the trials for which that has been asked. */
typedef void failed_visitor(void *context, const struct stored_change *trial, const char *cause);
void expiry_each_failed(const struct expiry *expiry, failed_visitor *visit, void *context);

/* Visits the trials that should have been undone by now, and gives their number. */
typedef void overdue_visitor(void *context, const struct stored_item *item, const char *cause,
			     const char *obstacle);
size_t expiry_each_overdue(const struct expiry *expiry, overdue_visitor *visit, void *context);
