/* Brings the daemon what etcd has and it lacks. */
#pragma once

#include "client/mbshare/layout.h"

/* The two reads that show how etcd stands to a position: the head, and the entry after it. */
struct head_and_log {
	struct key head, first, end;
	struct etcd_operation operations[2];
};

void head_and_log_init(struct head_and_log *reads, const struct worker *worker, uint64_t sequence);

/* Hands over what one or both of those reads found. `mine` is the daemon's head from before them.
 */
bool follow_head_and_log(struct worker *worker, struct span mine, const struct etcd_answer *answer,
			 uint64_t *position);

/* Hands over the consecutive entries that these pairs of the log begin with. */
bool follow_entries(struct worker *worker, const struct etcd_pair *pairs, size_t count,
		    uint64_t *position);

struct progress {
	bool has_moved, is_behind;
};

/* Reads the head and the log once, and the snapshot if the log does not reach back far enough. */
bool follow_once(struct worker *worker, struct progress *progress);

/*
 * Reads the head, and into the worker's downloads a bundle of the snapshot and the entries from
 * there up to that head. The head stays empty if etcd has no such share.
 */
bool fetch_whole(struct worker *worker, struct buffer *head);

/* The head and the snapshot's pointer, as etcd had them at one moment. */
struct head_and_snapshot {
	struct key head_key, snapshot_key;
	struct etcd_answer answer;
	struct span head, snapshot;
};

bool head_and_snapshot_read(struct worker *worker, struct head_and_snapshot *current);
void head_and_snapshot_deinit(struct head_and_snapshot *current);
