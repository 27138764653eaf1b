/*
 * The data folder. Everything in this room blocks and knows nothing of the loop. A store belongs to
 * one thread: the main one until store_open returns, and then the history worker.
 *
 * Memory is the checkpoint plus the journal. MetaBase.xml is a view of it that people may edit, and
 * an edit is the difference between the file and its base. write_order.c says what makes a crash
 * safe.
 */
#pragma once

#include "daemon/base/log.h"
#include "daemon/model/change/guard_record.h"
#include "daemon/model/change/merge.h"
#include "daemon/model/change/snapshot.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/replace.h"
#include "daemon/store/journal/journal.h"
#include "daemon/store/status.h"
#include "daemon/xml/document.h"

/* What is decided but not yet on disk. store_flush writes it, as often as it takes. */
struct pending_writes {
	bool folders, key, stamp, files, guards;
	bool starter, schema_file, schema_copy;
	bool base, pair; /* of `version`, whose text is `bytes` */
	struct version version;
	struct buffer bytes, schema_bytes;
	struct pending_error_file {
		bool is_due;
		struct buffer bytes;
	} error_files[NOTICE_SUBJECTS];
};

/* state/key: see key_file.c. */
struct key_file {
	bool is_needed;		/* false while the credential's own key is the only one */
	bool has_credential;	/* every key is written wrapped, ... */
	struct keyring wrapper; /* ... by this */
	struct buffer
		locked; /* entries that another credential wrapped, which are kept as they are */
	uint64_t hash;	/* of the file as it was last read or written */

	/* What the start has found. */
	bool was_missing; /* so a key was made, which opens nothing */
	bool has_new_key; /* files have been sealed by another key than the newest */
};

/* What was edited while the daemon was stopped, until it is taken in: see start/take_in.c. */
struct stopped_edits {
	uint64_t guard_id; /* of the one that they wait for, or 0 */
	bool schema_is_due, schema_was_refused;

	/* What the start has found. */
	struct snapshot before; /* memory before either file */
	uint64_t recovered_number;
	bool stopped_clean, was_copied, state_is_behind;
};

struct store {
	struct directory folder; /* any thread may read these two */
	struct keyring keyring;
	struct key_file key_file;
	struct limits limits;
	struct store_status status;
	struct pending_writes pending;
	struct guard_list *guards; /* for state/guards */
	struct stopped_edits stopped_edits;
	uint64_t feed_floor;
	uint64_t checkpoint_number;
	uint64_t opened_number; /* memory's, at the end of the start */
	uint64_t checkpoint_identity, file_state_identity,
		guards_identity; /* as we last wrote or read them */
	bool state_is_lost; /* state/ was deleted or replaced, and could not be written again yet */
	uint64_t first_handle; /* above every handle of earlier runs */

	/* The tree of the latest base, which shares most of itself with memory. */
	struct {
		struct key *tree;
		struct schema *schema;
		struct version version;
		bool is_memory; /* it was equal to memory at `file_number` */
		uint64_t file_number;
	} base;

	struct file_info seen;	  /* MetaBase.xml at the last round */
	uint64_t unfinished_hash; /* what an editor was still writing then, or 0 */
	uint64_t unfinished_since;
	uint64_t ignored_hash; /* with HANDLING_IGNORED: that file, and its base */
	struct version ignored_base;
	uint64_t redone_hash; /* the file of an edit that a start has finished */
	bool backup_is_reusable;
};

void store_deinit(struct store *store);

/* The text of the last save, for its envelope and layout. Empty if it cannot be read. */
void store_saved_text(const struct store *store, struct buffer *bytes);

static inline struct xml_context store_xml_context(const struct store *store,
						   const struct schema *schema,
						   const struct limits *limits)
{
	return (struct xml_context){ schema, limits, &store->keyring, .known_scopes = NULL };
}

/* For what people have written. */
static inline struct xml_context store_edit_context(const struct store *store,
						    const struct snapshot *today,
						    const struct limits *limits)
{
	struct xml_context xml = store_xml_context(store, today->schema, limits);

	xml.known_scopes = xml.memory = today->tree;
	xml.today = today;
	return xml;
}

static inline uint64_t store_now(const struct store *store)
{
	return store->folder.disk->now(store->folder.disk);
}

static inline void store_note_unhandled(struct store *store)
{
	if (store->status.handling == HANDLING_DONE)
		store->status.handling = HANDLING_PENDING;
}

static inline void buffer_move(struct buffer *to, struct buffer *from)
{
	buffer_deinit(to);
	*to = *from;
	*from = (struct buffer){ 0 };
}

void store_metabase_file(struct store *store, struct editable_file *file);
void store_schema_file(struct store *store, struct editable_file *file);
void known_content_set(struct known_content *known, struct span bytes, enum content_state state);

/* `memory` is the snapshot that the tree equals, or NULL. The tree may be NULL too. */
void store_cache_base(struct store *store, const struct key *tree, const struct schema *schema,
		      struct version version, const struct snapshot *memory);

/* The tree is that of `files.saved`. store_cache_base does this too, if memory was that. */
void store_cache_saved(struct store *store, const struct key *tree, const struct schema *schema);

void store_print(const struct store *store, const struct schema *schema,
		 struct document_output output, struct buffer *out);
void store_prune(struct store *store, const struct snapshot *snapshot);

bool store_schema_text(const struct store *store, const struct snapshot *snapshot,
		       struct buffer *bytes, struct error *error);
