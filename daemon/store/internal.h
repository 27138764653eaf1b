/* What the store's own files share. */
#pragma once

#include "daemon/base/log.h"
#include "daemon/store/history.h"
#include "daemon/store/replace.h"
#include "daemon/store/store.h"

#define IDENTITY_UNKNOWN UINT64_MAX
#define SCHEMA_COPY STATE_FOLDER "/MBSchema.xml"

static inline struct xml_context store_xml_context(const struct store *store,
						   const struct schema *schema,
						   const struct limits *limits)
{
	return (struct xml_context){ schema, limits, &store->keyring };
}

static inline uint64_t store_now(const struct store *store)
{
	return store->folder.disk->now(store->folder.disk);
}

static inline void buffer_move(struct buffer *to, struct buffer *from)
{
	buffer_deinit(to);
	*to = *from;
	*from = (struct buffer){ 0 };
}

void store_metabase_file(struct store *store, struct shared_file *file);
void store_schema_file(struct store *store, struct shared_file *file);
void known_content_set(struct known_content *known, struct span bytes, enum content_state state);

/* `memory` is the snapshot that the tree equals, or NULL. The tree may be NULL too. */
void store_cache_base(struct store *store, const struct key *tree, const struct schema *schema,
		      struct version version, const struct snapshot *memory);

/* A version's tree, without VOLATILE values. `bytes` is left holding its text. */
struct key *store_read_version(const struct store *store, const struct schema *schema,
			       struct version version, struct buffer *bytes, struct error *error);

/* Fills in the edit's base. VERSION_NOT_FOUND if it has none. */
bool store_find_base(struct store *store, struct edit *edit, struct error *error);

void store_print(const struct store *store, const struct schema *schema,
		 struct document_output output, struct buffer *out);
/* Keeps the file's bytes, which it takes, as an error file, and asks for attention. */
void store_raise_notice(struct store *store, const struct snapshot *snapshot, enum shared_kind file,
			enum notice_kind kind, const struct problems *problems,
			struct buffer *bytes);
void store_end_notice(struct store *store, enum shared_kind file);
bool store_write_file_state(struct store *store, struct error *error);
/* Changes with every replacement of a file in state/ and every write to it. 0 if it is missing. */
uint64_t state_file_identity(const struct store *store, const char *name);
/* Before SCHEMA_COPY is replaced by `next`: keeps it for the buffers that were opened on it. */
bool store_keep_schema_base(const struct store *store, struct span next, struct error *error);
void store_prune(struct store *store, const struct snapshot *snapshot);

/* Replaces the report of the last edit, taking the problems, and logs them. */
void store_report_edit(struct store *store, const char *file, enum edit_result result,
		       size_t applied, struct problems *problems);

/* Applies nothing of the edit, keeps it as an error file, and marks the file as dealt with. */
void store_reject(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		  enum content_state state, struct problems *problems);
/* With the edit's document and base in place: true if it asks for anything, else it is dealt with.
 */
bool store_compare_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit);
/* Follows that: true if there is something to merge, else the edit is dealt with. */
bool store_admit_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit);
/* Records the edit's file, which `tree` stands for, as the next version of its major. */
bool store_record_file(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		       const struct adoption *adoption, struct error *error);
void store_redo_edit(struct store *store, const struct snapshot *snapshot,
		     const struct edit_note *note);
