/* One start, shared by the files that carry it out. */
#pragma once

#include "daemon/store/internal.h"

struct start {
	struct store *store;
	const struct store_options *options;
	struct snapshot *snapshot;
	struct journal *journal;
	struct error *error;
	bool repair;	 /* false where nothing may be written */
	bool was_copied; /* state/ is not the folder that was last written, but a copy of it */
	bool has_skipped, has_adopted;
	bool has_name_clashes;	   /* a stored key was renamed: see twins.h */
	uint64_t recovered_number; /* before the start's own changes */
};

/* start.c: memory as the daemon last had it. */
bool start_load_keys(struct start *start, bool *replaced);
bool start_replay(struct start *start);
void start_drop_volatile_values(struct start *start);

/* Moves past every change number that another copy of the folder can have given out. */
void start_skip_numbers(struct start *start);
/* Commits without a loop. If the journal fails, the next checkpoint has to hold it. */
void start_commit(struct start *start, struct transaction *transaction, uint64_t least_number);

/* first_start.c: memory from the files alone. */
bool start_from_files(struct start *start);

/* adopt.c: what happened to MetaBase.xml while the daemon was away. */
bool start_reconcile(struct start *start, bool stopped_clean, bool read_again);

/* Records the edit's file, whose tree memory now is, as the next version of its major. */
bool start_record_file(struct start *start, struct edit *edit, const struct key *displaced);

/* The tree of a file that is taken as the truth, and the change number that it claims. */
struct key *start_accept_document(struct start *start, const struct document *document,
				  const struct problems *problems, uint64_t *number);
