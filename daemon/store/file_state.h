/*
 * The file state: what the daemon knows about the two files that it shares with editors. It is
 * stored as state/ledger, a name that released data folders have.
 */
#pragma once

#include "daemon/model/change/transaction.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/notice.h"

enum content_state {
	FILE_WHOLE,
	FILE_PARTIAL, /* readable, but not all of it was applied */
	FILE_BROKEN,  /* malformed or unfinished */
	FILE_MISSING,
	FILE_FOREIGN, /* readable, but based on no version that we have */
	FILE_REFUSED, /* readable, but another machine's; or a schema that a guard refused */
	FILE_TAKEN,   /* a start has begun to take it as the truth */
};

/* Files are known by content: neither clocks nor events can tell our writes from an editor's. */
struct known_content {
	uint64_t hash, size;	/* of the content that was last handled */
	uint64_t state;		/* an enum content_state */
	uint64_t prepared_hash; /* of the .bak file that we wrote, until it is in place */
};

/* What IIS_Global says of a file. */
struct file_numbers {
	uint64_t major, change_number;
};

enum {
	MOST_ACCEPTED_FILES = 256,
	MOST_WAITING_PARTS = 16,
};

enum shared_kind {
	SHARED_METABASE,
	SHARED_SCHEMA,
	SHARED_DROPPED, /* a second notice about MetaBase.xml, which the first must not push out */
	SHARED_KINDS,
};

/* Up to `notices` it is 64-bit numbers, stored in this order. New ones go at the end of those. */
struct file_state {
	struct known_content metabase, schema;
	struct version saved;	   /* the last write to disk ... */
	uint64_t saved_number;	   /* ... and the change number that it reflects */
	struct version based;	   /* what MetaBase.xml on disk is based on */
	uint64_t schema_number;	   /* the schema change that MBSchema.xml reflects */
	uint64_t unnumbered_major; /* the major of a file that states none */
	uint64_t clear_secrets;	   /* in MetaBase.xml; also those under an earlier key */
	uint64_t edit_serial;	   /* the last edit_note that needs no redoing */
	uint64_t stopped;	   /* the change number + 1 at a stop that left the file current */
	uint64_t handle_floor;	   /* no handle so far is above it */
	uint64_t stamp;		   /* the identity of state/stamp, which no copy of it has */
	uint64_t foreign_number;   /* memory's file_number when a file without a base arrived */
	uint64_t mixed_majors; /* since the last save, a file of another major has changed memory */
	uint64_t schema_behind;	    /* MBSchema.xml is a stale buffer */
	uint64_t lacks_definitions; /* MetaBase.xml uses names that it does not define */
	uint64_t reached_number;    /* the checkpoint and the journal reach at least this far */
	uint64_t newest_segment;    /* of the journal, as far as is known; or 0 */
	uint64_t damage_found;	    /* in state/, and nobody has dismissed it */
	struct waiting_part {
		uint64_t error_file, major;
	} waiting_parts[MOST_WAITING_PARTS]; /* see waiting_parts.h; zeroes come last */
	uint64_t edit_number; /* the first that an edit without its version yet may have, or 0 */
	struct version displaced; /* has what NOTICE_DROPPED tells of */

	struct notice notices[SHARED_KINDS];
	struct file_numbers accepted[MOST_ACCEPTED_FILES]; /* of edited files, oldest first */
	size_t accepted_count;
	bool is_from_release_1; /* it was read in a version that 1.x wrote */
};

static inline bool file_state_waits_for(const struct file_state *files, uint64_t error_file)
{
	for (size_t i = 0; i < MOST_WAITING_PARTS; i++)
		if (files->waiting_parts[i].error_file == error_file)
			return true;
	return false;
}

static inline bool file_state_awaits_rollback(const struct file_state *files)
{
	return notice_asks_for_rollback(&files->notices[SHARED_METABASE]) ||
	       notice_asks_for_rollback(&files->notices[SHARED_DROPPED]);
}
