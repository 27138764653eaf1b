/* How the data folder stands. The loop has a copy, as of its last word from the history worker. */
#pragma once

#include "daemon/base/problem.h"
#include "daemon/model/change/snapshot.h"
#include "daemon/store/file_state.h"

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

/* A version as that schema reads it. The tree shares most of itself with memory. */
struct version_tree {
	struct key *tree;
	struct schema *schema;
	struct version version;
};

/*
 * Whether MetaBase.xml holds something other than what was last handled. It goes from DONE to
 * PENDING when a round reads the file, on to IGNORED if that is an edit and live editing is off,
 * and from either back to DONE.
 */
enum handling {
	HANDLING_DONE,
	HANDLING_PENDING, /* it is unfinished or unreadable, or its commit has to be tried again */
	HANDLING_IGNORED,
};

/* What the loop learns after each job. An error with STATUS_OK is none. */
struct store_status {
	struct file_state files;
	struct version_tree saved; /* see status_saved_tree */
	bool unjournaled;	   /* memory is ahead of state/, so nothing may be committed yet */
	enum handling handling;
	struct error unreadable;    /* why MetaBase.xml cannot be read */
	struct error write_error;   /* what state/ or History/ still lacks */
	bool has_stopped_edits;	    /* that the start could not take in, and no round has yet */
	struct error awaited_guard; /* for which an edit made while stopped waits */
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

/* The tree of the last save, or NULL if it has to be read from its file. */
const struct key *status_saved_tree(const struct store_status *status, const struct schema *schema);

bool metabase_is_pending(const struct store_status *status, const struct snapshot *snapshot);

/* A file without a base is left for the next start to take, until something else is committed. */
bool metabase_awaits_start(const struct store_status *status, const struct snapshot *snapshot);

bool schema_is_pending(const struct store_status *status, const struct snapshot *snapshot);
