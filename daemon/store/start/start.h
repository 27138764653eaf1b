/* One start, shared by the files that carry it out. */
#pragma once

#include "daemon/store/key_file.h"
#include "daemon/store/store.h"

struct store_options {
	struct disk *disk;
	const char *path; /* borrowed */
	const struct limits *limits;
	const struct author *author; /* of the changes that a start makes */
	struct key_credentials credentials;
	uint64_t defer_bytes; /* a first start on a larger file leaves its copies to store_flush */
	void (*name_user)(uid_t user, char name[NAME_BYTES]);
	const struct shares *declared_shares;
};

/* How much of memory state/ has given back. It only ever moves down this list. */
enum recovery {
	RECOVERY_WHOLE,
	RECOVERY_FROM_FILE, /* the tree was read from a file */
	RECOVERY_CUT_SHORT, /* the journal ends earlier than the file state says */
};

struct start {
	struct store *store;
	const struct store_options *options;
	struct snapshot *snapshot;
	struct journal *journal;
	struct error *error;

	enum recovery recovery;
	uint64_t recovered_number; /* before the start's own changes */
	bool may_lack_file;	   /* memory may lack what the file state calls handled */
	bool has_name_clashes;	   /* a stored key was renamed: see name_clashes.h */
	bool was_copied; /* state/ is not the folder that was last written, but a copy of it */
	bool has_skipped_numbers, has_lost_guards;
	struct key *schema_scopes; /* those of MBSchema.xml, at a first start */
};

void start_deinit(struct start *start);

/* Last of all: after a change of the credential, has the files sealed by its key. */
void start_note_new_key(struct start *start);
struct key *start_tree_as_in_file(const struct key *tree);
/* Those of a share have to wait for etcd, and are left to the running daemon. */
void start_undo_overdue_trials(struct start *start);

void start_drop_volatile_values(struct start *start);

/* These put on the list the shares that the configuration declares, and that a file names. */
void start_declare_shares(struct start *start);
void start_recall_shares(struct start *start, const struct shares *of_file);
/* Has MetaBase.xml written again if there are shares, which earlier releases did not name in it. */
void start_name_shares_in_file(struct start *start);

/* Logs the warnings of a file that is taken whole, and gives the change number that it claims. */
uint64_t start_accept_document(struct start *start, const struct document *document,
			       const struct problems *warnings);

/* Clients may have seen the number that a file claims, so ours go on above it. */
void start_pass_number(struct start *start, uint64_t claimed);
/* Moves past every change number that another copy of the folder can have given out. */
void start_skip_numbers(struct start *start);
/* Commits without a loop. If the journal fails, the next checkpoint has to hold it. */
void start_commit(struct start *start, struct transaction *transaction, uint64_t least_number);
