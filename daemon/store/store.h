/*
 * The data folder. Everything here blocks, knows nothing of the loop, and belongs to one thread:
 * the main one until store_open returns, and then the history worker.
 *
 * Memory is the checkpoint plus the journal. MetaBase.xml is a view of it that people may edit,
 * and an edit is the difference between the file and its base. Two rules make every crash safe:
 * a base is durable before any file that is based on it, so our own file never reads as an edit;
 * and an edit's journal entry can rebuild the base that follows it, so it is never applied twice.
 */
#pragma once

#include "daemon/model/merge.h"
#include "daemon/model/snapshot.h"
#include "daemon/store/file_state.h"
#include "daemon/store/journal.h"
#include "daemon/xml/document.h"

#define METABASE_NAME "MetaBase.xml"
#define SCHEMA_NAME "MBSchema.xml"

enum edit_result {
	EDIT_NONE,
	EDIT_APPLIED,
	EDIT_UNCHANGED,
	EDIT_PARTIAL,
	EDIT_REJECTED,
	EDIT_IGNORED,
};

struct edit_report {
	enum edit_result result;
	uint64_t time;
	const char *file;
	size_t applied;
	uint64_t error_file; /* 0 for none */
	struct problems problems;
};

/* What the loop learns after each job. An error with STATUS_OK is none. */
struct store_status {
	struct file_state files;
	bool unjournaled;	  /* memory is ahead of state/, so nothing may be committed yet */
	bool edit_pending;	  /* MetaBase.xml holds something that has not been dealt with */
	struct error unreadable;  /* why it cannot be read */
	struct error write_error; /* what state/ or History/ still lacks */
	bool damage_found;
	bool weak_credential;
	uint64_t notices_raised;
	uint64_t oldest_number; /* the journal has every change after it */
	uint64_t save_time;
	struct error save;
	bool metabase_failed, schema_failed; /* each is retried by itself */
	struct edit_report edit;
	uint64_t saves, failed_saves, edits, failed_edits;
};

void store_status_copy(struct store_status *to, const struct store_status *from);
void store_status_deinit(struct store_status *status);
bool metabase_is_pending(const struct store_status *status, const struct snapshot *snapshot);
/* A file without a base is left for the next start to take, until something else is committed. */
bool metabase_awaits_start(const struct store_status *status, const struct snapshot *snapshot);
bool schema_is_pending(const struct store_status *status, const struct snapshot *snapshot);

/* What is decided but not yet on disk. store_flush pays it, as often as it takes. */
struct pending_writes {
	bool folders, key, stamp, files;
	bool starter, schema_file, schema_copy;
	bool base, pair; /* of `version`, whose text is `bytes` */
	bool error_file;
	enum shared_kind error_kind;
	struct version version;
	struct buffer bytes, error_bytes;
	struct buffer schema_bytes;
};

struct store {
	struct directory folder; /* these two do not change after store_open, ... */
	struct keyring keyring;	 /* ... so any thread may use them */
	struct limits limits;
	struct store_status status;
	struct pending_writes pending;
	uint64_t feed_floor;
	uint64_t checkpoint_number;
	uint64_t checkpoint_identity, file_state_identity; /* as we last wrote or read them */
	bool has_key_file;     /* the first key of the ring is that of state/key */
	uint64_t first_handle; /* above every handle of earlier runs */

	/* The tree of the latest base, which shares most of itself with memory. */
	struct {
		struct key *tree;
		struct schema *schema;
		struct version version;
		bool is_memory; /* it was equal to memory at `file_number` */
		uint64_t file_number;
	} base;

	struct file_info seen;	  /* MetaBase.xml at the last look */
	uint64_t unfinished_hash; /* what an editor was still writing then, or 0 */
	uint64_t unfinished_since;
	uint64_t ignored_hash;
	uint64_t redone_hash; /* the file of an edit that a start has finished */
	struct version ignored_base;
	bool backup_is_reusable;
};

struct store_options {
	struct disk *disk;
	const char *path; /* borrowed */
	const struct limits *limits;
	const struct author *author; /* of the changes that a start makes */
	const char *credential;	     /* the path of a key for secrets, or NULL */
	uint64_t defer_bytes; /* a first start on a larger file leaves its copies to store_flush */
};

/* Recovers memory, and deals with whatever happened to the files meanwhile. */
bool store_open(struct store *store, const struct store_options *options, struct snapshot *snapshot,
		struct journal *journal, struct error *error);

/* Reads one file, and writes nothing. An unusable one gives an empty tree and its `problems`. */
bool store_open_file(struct store *store, const struct store_options *options, const char *file,
		     struct snapshot *snapshot, struct problems *problems, struct error *error);

/* After the last save: records whether the next start may take the file as the truth. */
void store_stop(struct store *store, const struct snapshot *snapshot);
void store_deinit(struct store *store);

bool store_flush(struct store *store, const struct snapshot *snapshot, struct error *error);
bool store_checkpoint(struct store *store, const struct snapshot *snapshot, struct error *error);

/*
 * Someone may delete state/, or put an older copy in its place, under the running daemon. The first
 * of these finds that out. For the second, nothing may be on its way into the journal.
 */
bool store_state_is_displaced(struct store *store, const struct snapshot *snapshot,
			      struct journal_trace journal);
void store_rewrite_state(struct store *store, const struct snapshot *snapshot,
			 struct journal *journal);

enum save_reason {
	SAVE_DUE,
	SAVE_RETRY, /* does nothing while the same obstacle remains */
	SAVE_REQUESTED,
};

/* Writes to disk whatever is pending. */
bool store_save(struct store *store, const struct snapshot *snapshot, enum save_reason reason,
		struct error *error);
/* Someone has seen to things, so what needed attention no longer does. */
void store_dismiss_notices(struct store *store, const struct snapshot *snapshot);

/* A file that memory was made equal to. */
struct adoption {
	uint64_t hash;
	struct key *tree;
	uint64_t number; /* of the change */
};

/* Ends the notice about MetaBase.xml and, if that is the adopted file, makes it a base. */
bool store_finish_adoption(struct store *store, const struct snapshot *snapshot,
			   const struct adoption *adoption, struct error *error);

/* The text of the last save, for its envelope and layout. Empty if it cannot be read. */
void store_saved_text(const struct store *store, struct buffer *bytes);
bool store_schema_text(const struct store *store, const struct snapshot *snapshot,
		       struct buffer *bytes, struct error *error);

/* The undoing of the edits of the file that was in place, whose major is older. */
struct take_back {
	struct key *memory;	  /* that the differences start from; NULL for an ordinary edit */
	struct version version;	  /* of that file ... */
	struct key *base;	  /* ... its tree ... */
	struct key *earlier_base; /* ... and that without the edits, to be its next minor */
};

/* A hand edit on its way in: store_detect_edit, edit_merge, a commit, and then store_finish_edit.
 */
struct edit {
	struct buffer bytes;
	uint64_t hash;
	bool is_verbatim;      /* its bytes can serve as a version just as they are */
	struct schema *schema; /* by which it was read */
	struct document document;
	struct key *base;
	struct version version; /* of the base */
	struct changes differences;
	struct problems refusals; /* parts of the file that are left out before the merge */
	struct take_back take_back;
	enum notice_kind disagreement_kind; /* why memory will not follow the file even so ... */
	struct changes disagreements;	    /* ... and where */
	uint64_t serial;
	struct merge merge;
};

struct detect_options {
	bool forced;	/* apply it even with live editing off, and try skipped parts again */
	bool by_status; /* no event was seen, so an unchanged stat() means an unchanged file */
	bool quiet;	/* a second has passed since DETECTED_UNFINISHED */
	bool impatient; /* there is no time to wait for that */
};

enum detected {
	DETECTED_NOTHING,
	DETECTED_UNFINISHED, /* an editor is at work: look again after a quiet second */
	DETECTED_EDIT,
};

enum detected store_detect_edit(struct store *store, const struct snapshot *snapshot,
				struct detect_options look, struct edit *edit);

/* Does no I/O. Gives the transaction to commit, or NULL if nothing applies. */
struct transaction *edit_merge(struct edit *edit, const struct snapshot *snapshot,
			       const struct merge_rules *rules, const struct author *author);
void store_finish_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit);

/* For an edit whose commit failed: a later look will find it again. */
void store_postpone_edit(struct store *store);
void edit_deinit(struct edit *edit);

/* The same for MBSchema.xml, on request only. */
struct schema_edit {
	struct buffer bytes;
	struct schema *theirs;
	struct problems problems;
	bool applied;
};

/* False if there is nothing to merge, which an error may explain. */
bool store_detect_schema_edit(struct store *store, const struct snapshot *snapshot,
			      struct schema_edit *edit, struct error *error);

/* NULL if memory stays as it is. When `lenient`, values that no longer fit do not stop it. */
struct transaction *store_merge_schema(struct store *store, const struct snapshot *snapshot,
				       struct schema_edit *edit, const struct author *author,
				       bool lenient);
void store_finish_schema(struct store *store, const struct snapshot *snapshot,
			 struct schema_edit *edit);
void schema_edit_deinit(struct schema_edit *edit);
