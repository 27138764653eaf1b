/*
 * A late edit is a hand edit of a share that was reported as skipped, because etcd's answer was
 * lost or the daemon died, and has now arrived from etcd after all.
 */
#pragma once

#include "daemon/store/store.h"

/* All zeroes is none. */
struct late_edits {
	struct transaction **items;
	size_t count;
};

void late_edits_add(struct late_edits *late, const struct transaction *transaction);
void late_edits_move(struct late_edits *to, struct late_edits *from);
void late_edits_deinit(struct late_edits *late);
bool late_edits_concern(const struct late_edits *late, const char *path);

/* Makes each a minor version, and empties the list. If the disk fails, the list stays. */
void store_record_late_edits(struct store *store, const struct snapshot *snapshot,
			     struct late_edits *late);
