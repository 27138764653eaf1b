/* One start, shared by the files that carry it out. */
#pragma once

#include "daemon/store/internal.h"

struct start {
	struct store *store;
	const struct store_options *options;
	struct snapshot *snapshot;
	struct journal *journal;
	struct error *error;
	bool repair; /* false where nothing may be written */
};

/* start.c: memory as the daemon last had it. */
bool start_load_keys(struct start *start, bool *replaced);
bool start_replay(struct start *start);
void start_drop_volatile_values(struct start *start);

/* Commits without a loop. If the journal fails, the next checkpoint has to hold it. */
void start_commit(struct start *start, struct transaction *transaction, uint64_t least_number);

/* first_start.c: memory from the files alone. */
bool start_from_files(struct start *start);

/* adopt.c: what happened to MetaBase.xml while the daemon was away. */
bool start_reconcile(struct start *start, bool stopped_clean, bool schema_changed);

/* Records the edit's file, whose tree memory now is, as the next version of its major. */
bool start_record_file(struct start *start, struct edit *edit);

/* The tree of a file that is taken as the truth, and the change number that it claims. */
struct key *start_accept_document(struct start *start, const struct document *document,
				  const struct problems *problems, uint64_t *number);
