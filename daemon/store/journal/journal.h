/*
 * The write-ahead journal, which is also the log and the change feed's long memory.
 *
 * It is a row of segments, each named for the first change number that it may hold. One thread
 * appends, another prunes and a third reads; the folder's listing is all that they share.
 */
#pragma once

#include "daemon/model/change/transaction.h"
#include "daemon/store/disk/files.h"

/* What it takes to notice that someone has deleted or replaced the segment being written. */
struct journal_trace {
	uint64_t segment; /* its first number, or 0 for none */
	uint64_t device, inode;
	uint64_t offset, checksum; /* of its last frame, or of its header */
};

struct journal {
	const struct directory *folder;
	int file; /* the newest segment, or -1 */
	uint64_t first, marker;
	uint64_t end, size; /* of its frames, and of the zeroes that were written ahead */
	uint64_t next_size;
	struct journal_trace trace;
	bool is_lost; /* nothing can be appended until journal_restart */
	bool torn;    /* something that was never acknowledged may follow `end` */
	struct buffer frame;
};

void journal_init(struct journal *journal, const struct directory *folder);
void journal_deinit(struct journal *journal);

/*
 * Makes the transactions durable with one sync, all or none. `previous` is the change number
 * before them. Gives the bytes written, or 0 with the error.
 */
size_t journal_append(struct journal *journal, struct transaction *const *transactions,
		      size_t count, uint64_t previous, const struct limits *limits,
		      struct error *error);

/* Whether the file under the segment's name is no longer the one that was written. */
bool journal_trace_is_lost(const struct directory *folder, struct journal_trace trace);
/* Once a checkpoint has all that it held, or is about to: the next append starts a segment. */
void journal_restart(struct journal *journal);
/* Makes an existing segment the one that is written. */
bool journal_open_segment(struct journal *journal, uint64_t first, struct error *error);

struct segment {
	uint64_t first, size;
	uint64_t modified_ns;
};

struct segments {
	struct segment *items; /* oldest first */
	size_t count;
};

bool segments_list(const struct directory *folder, struct segments *segments, struct error *error);
void segments_deinit(struct segments *segments);
struct filename segment_name(const struct directory *folder, uint64_t first);

/* The segment in which the changes after `since` begin, or else the oldest. */
size_t segments_find(const struct segments *segments, uint64_t since);

/* The change number after which about the last `bytes` of it begin, or 0 if it has no more. */
uint64_t journal_recent_start(const struct directory *folder, uint64_t bytes);

/*
 * Deletes the oldest segments that the checkpoint at `number` has made unnecessary, and that the
 * log's limits do not keep. Gives the change number after which the journal is then complete.
 */
uint64_t journal_prune(const struct directory *folder, uint64_t number,
		       const struct limits *limits);
