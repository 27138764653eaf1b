/* Brings the daemon what etcd has and it lacks. */
#pragma once

#include "client/mbshare/layout.h"

/* The two reads that show how etcd stands to a position: the head, and the log after it. */
struct look {
	struct key head, first, end;
	struct etcd_operation operations[2];
};

void look_init(struct look *look, const struct worker *worker, uint64_t sequence);

/* Hands over what such a look has found. `mine` is the daemon's head from before it. */
bool follow_look(struct worker *worker, struct span mine, const struct etcd_range *ranges,
		 uint64_t *position);

/* Hands over the consecutive entries that these pairs of the log begin with. */
bool follow_entries(struct worker *worker, const struct etcd_pair *pairs, size_t count,
		    uint64_t *position);

struct progress {
	bool has_moved, is_behind;
};

/* One look, and if the log does not reach back far enough, the snapshot. */
bool follow_once(struct worker *worker, struct progress *progress);

/*
 * Reads the head, and a bundle of the snapshot and the entries from there up to that head. Both
 * stay empty if etcd has no such share.
 */
bool fetch_whole(struct worker *worker, struct buffer *head, struct buffer *bundle);

/* The head and the snapshot's pointer, as etcd had them at one moment. */
struct present {
	struct key head_key, snapshot_key;
	struct etcd_answer answer;
	struct span head, snapshot;
};

bool read_present(struct worker *worker, struct present *present);
void present_deinit(struct present *present);
