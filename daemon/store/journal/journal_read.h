/* Reading the journal: for recovery, the log and the change feed. */
#pragma once

#include "daemon/store/journal/journal.h"

/* False stops the reading. The visitor takes its own reference if it keeps the transaction. */
typedef bool transaction_visitor(void *context, const struct transaction *transaction);

struct journal_scan {
	uint64_t since, until; /* transactions after the first, up to the second, are visited */
	transaction_visitor *visit;
	void *context;
	bool stop_at_gap;

	bool skipped;  /* `since` is among numbers that were skipped, so another folder gave it */
	bool gap;      /* some of them are missing */
	uint64_t last; /* the highest change number passed */
	uint64_t bytes;
	uint64_t newest_segment; /* that journal_recover found, or 0 */
};

bool journal_read(const struct directory *folder, struct journal_scan *scan, struct error *error);
/* The same, newest first. During a visit, `last` is the change number before that transaction. */
bool journal_read_back(const struct directory *folder, struct journal_scan *scan,
		       struct error *error);

/* The same for a caller that only asks whether all of those transactions could be read. */
bool journal_visit(const struct directory *folder, uint64_t since, uint64_t until,
		   transaction_visitor *visit, void *context);

/*
 * Like journal_read, but also visits the notes at `since`, and readies the journal for appending.
 * It makes what it read durable, and keeps a copy of a damaged segment.
 */
bool journal_recover(struct journal *journal, struct journal_scan *scan, struct error *error);
