/*
 * The write-ahead journal, which is also the log and the change feed's long memory.
 *
 * It is a row of segments, each named for the first change number that it may hold. One thread
 * appends, another prunes and a third reads; the folder's listing is all that they share.
 */
#pragma once

#include "daemon/model/transaction.h"
#include "daemon/store/files.h"

/* What it takes to notice that someone has deleted a segment that was still needed. */
struct journal_trace {
	uint64_t segment; /* the one being written, or 0 */
	uint64_t losses;  /* how often that was found to be gone */
};

struct journal {
	const struct folder *folder;
	int file; /* the newest segment, or -1 */
	uint64_t first, marker;
	uint64_t end, size; /* of its frames, and of the zeroes that were written ahead */
	uint64_t next_size;
	uint64_t losses;
	uint64_t checked_at; /* when the segment was last seen to be in the folder */
	bool torn;	     /* something that was never acknowledged may follow `end` */
	struct buffer frame;
};

void journal_init(struct journal *journal, const struct folder *folder);
void journal_deinit(struct journal *journal);

/*
 * Makes the transactions durable with one sync, all or none. `previous` is the change number
 * before them. Gives the bytes written, or 0 with the error.
 */
size_t journal_append(struct journal *journal, struct transaction *const *transactions,
		      size_t count, uint64_t previous, const struct limits *limits,
		      struct error *error);

static inline struct journal_trace journal_trace(const struct journal *journal)
{
	return (struct journal_trace){ journal->file >= 0 ? journal->first : 0, journal->losses };
}

struct segment {
	uint64_t first, size;
};

struct segments {
	struct segment *items; /* oldest first */
	size_t count;
};

bool segments_list(const struct folder *folder, struct segments *segments, struct error *error);
void segments_deinit(struct segments *segments);
struct filename segment_name(const struct folder *folder, uint64_t first);

/* The segment in which the changes after `since` begin, or else the oldest. */
size_t segments_find(const struct segments *segments, uint64_t since);

/*
 * Deletes the oldest segments beyond limits.log_bytes that the checkpoint at `number` has made
 * unnecessary. Gives the change number after which the journal is then complete.
 */
uint64_t journal_prune(const struct folder *folder, uint64_t number, const struct limits *limits);

/* False stops the reading. The visitor takes its own reference if it keeps the transaction. */
typedef bool transaction_visitor(void *context, const struct transaction *transaction);

struct journal_scan {
	uint64_t since, until; /* transactions after the first, up to the second, are visited */
	transaction_visitor *visit;
	void *context;
	bool stop_at_gap;

	bool gap;      /* some of them are missing */
	uint64_t last; /* the highest change number passed */
	uint64_t bytes;
};

bool journal_read(const struct folder *folder, struct journal_scan *scan, struct error *error);

/*
 * Like journal_read, but also visits the notes at `since`, and readies the journal for appending.
 * With `repair` it makes what it read durable, and keeps a copy of a damaged segment.
 */
bool journal_recover(struct journal *journal, struct journal_scan *scan, bool repair,
		     struct error *error);
