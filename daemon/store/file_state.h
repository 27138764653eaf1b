/*
 * The file state: what the daemon knows about the two files that it shares with editors. It is
 * stored as state/ledger, a name that released data folders have.
 */
#pragma once

#include "daemon/model/change/transaction.h"
#include "daemon/store/disk/files.h"

/*
 * What became of a file's content. New content may get any of these; the same content moves only
 *
 *   from PARTIAL, BROKEN, FOREIGN or REFUSED to any, when it is tried again;
 *   from FOREIGN to REFUSED, when another file is adopted;
 *   from any to ADOPTING, and on to WHOLE or PARTIAL, during a start.
 *
 * A save makes it WHOLE. The ledger stores these numbers.
 */
enum content_state {
	FILE_WHOLE,
	FILE_PARTIAL, /* readable, but not all of it was applied */
	FILE_BROKEN,  /* malformed or unfinished */
	FILE_MISSING,
	FILE_FOREIGN,  /* readable, but based on no version that we have */
	FILE_REFUSED,  /* readable, but another machine's; or a schema that a guard refused */
	FILE_ADOPTING, /* a start has begun to make memory equal to it */
};

/* Files are known by content: neither clocks nor events can tell our writes from an editor's. */
struct known_content {
	uint64_t hash, size; /* of the content that was last handled */
	enum content_state state;
	uint64_t prepared_hash; /* of the .bak file that we wrote, until it is in place */
};

/* What IIS_Global says of a file. */
struct file_numbers {
	uint64_t major, change_number;
};

enum {
	MOST_ACCEPTED_FILES = 256,
	MOST_WAITING_PARTS = 16,
	MOST_SENT_EDITS = 16,
};

/* A notice says that memory does not follow a file which someone put in place. */
enum notice_subject {
	ABOUT_METABASE,
	ABOUT_SCHEMA,
	ABOUT_DROPPED_WRITES, /* by a start; a notice about MetaBase.xml must not push it out */
	NOTICE_SUBJECTS,
};

/* The file state stores these numbers. */
enum notice_kind {
	NOTICE_NONE,
	NOTICE_PARTIAL,
	NOTICE_NO_BASE,
	NOTICE_OTHER_MACHINE,
	NOTICE_OLD_VERSION,
	NOTICE_OTHER_EDITS,
	NOTICE_OVERRODE,
	NOTICE_UNREADABLE,
	NOTICE_STATE_BEHIND,  /* `change_number` is the latest major in the history */
	NOTICE_SHARE_SKIPPED, /* a part waits; `change_number` is the file's major */
	NOTICE_DROPPED,	      /* by a start, whose change `change_number` is; see take_in.c */
	NOTICE_SECOND_BUFFER, /* these two: see earlier_edits.c */
	NOTICE_SECOND_THOUGHT,
	NOTICE_KINDS,
};

struct notice {
	enum notice_kind kind;
	uint64_t error_file;	/* its number, once it has been written */
	uint64_t change_number; /* of memory when the file was handled */
	char values[1024];	/* the first few that it concerns */
};

static inline bool notice_has_other_reading(const struct notice *notice)
{
	return notice->kind == NOTICE_SECOND_BUFFER || notice->kind == NOTICE_SECOND_THOUGHT;
}

static inline bool notice_asks_for_rollback(const struct notice *notice)
{
	return notice_has_other_reading(notice) || notice->kind == NOTICE_OVERRODE ||
	       notice->kind == NOTICE_STATE_BEHIND || notice->kind == NOTICE_DROPPED;
}

/*
 * The part of a hand edit that lies in a share and could not be committed, as when etcd is away.
 * An outage outlasts saves, restarts and later edits, so the part is listed with the error file
 * that holds it. What still waits is the difference between that file and its base.
 *
 * It leaves the list when that difference is gone: a reload has committed it, or etcd had taken it
 * after all and it has returned from there. It also leaves when a later file of its major stands
 * for it, or when a save on request gives it up.
 */
struct waiting_part {
	uint64_t error_file, major;
};

/* See edits/sent_edits.c. All zeroes is a free place. */
struct sent_edit {
	uint64_t mark, major;
	uint64_t change_number; /* of memory when it was sent */
};

struct file_state {
	/* MetaBase.xml. */
	struct known_content metabase;
	struct version saved;	   /* the last write to disk ... */
	uint64_t saved_number;	   /* ... and the change number that it reflects */
	struct version based;	   /* what the file on disk is based on */
	uint64_t unnumbered_major; /* the major of a file that states none */
	uint64_t foreign_number;   /* with FILE_FOREIGN: memory's file_number when it arrived */
	uint64_t clear_secrets;	   /* in the file; also those under an earlier key */
	bool lacks_definitions;	   /* it uses names that it does not define */

	/* MBSchema.xml. */
	struct known_content schema;
	uint64_t schema_number; /* the schema change that it reflects */
	bool schema_behind;	/* it is a stale buffer */

	/* Hand edits. */
	uint64_t edit_serial; /* the last edit_note that needs no redoing */
	uint64_t edit_number; /* the first that an edit without its version yet may have, or 0 */
	uint64_t held_number; /* the first change after a start left an edit waiting, or 0 */
	bool mixed_majors;    /* since the last save, a file of another major has changed memory */
	struct file_numbers accepted[MOST_ACCEPTED_FILES]; /* of edited files, oldest first */
	size_t accepted_count;
	struct waiting_part waiting_parts[MOST_WAITING_PARTS]; /* zeroes come last */
	struct sent_edit sent_edits[MOST_SENT_EDITS];
	struct notice notices[NOTICE_SUBJECTS];
	struct version dropped_version; /* has the writes that NOTICE_DROPPED tells of */

	/* For the next start. */
	uint64_t stopped;	 /* the change number + 1 at a stop that left the file current */
	uint64_t handle_floor;	 /* no handle so far is above it */
	uint64_t stamp;		 /* the identity of state/stamp, which no copy of it has */
	uint64_t reached_number; /* the checkpoint and the journal reach at least this far */
	uint64_t newest_segment; /* of the journal, as far as is known; or 0 */
	bool damage_found;	 /* in state/, and nobody has dismissed it */
	bool is_from_release_1;	 /* it was read in a version that 1.x wrote */
};

static inline size_t waiting_parts_count(const struct file_state *files)
{
	size_t count = 0;

	while (count < MOST_WAITING_PARTS && files->waiting_parts[count].error_file)
		count++;
	return count;
}

static inline bool file_state_waits_for(const struct file_state *files, uint64_t error_file)
{
	for (size_t i = 0; i < MOST_WAITING_PARTS; i++)
		if (files->waiting_parts[i].error_file == error_file)
			return true;
	return false;
}

static inline bool file_state_has_sent(const struct file_state *files, uint64_t mark)
{
	for (size_t i = 0; mark && i < MOST_SENT_EDITS; i++)
		if (files->sent_edits[i].mark == mark)
			return true;
	return false;
}

static inline bool file_state_awaits_rollback(const struct file_state *files)
{
	return notice_asks_for_rollback(&files->notices[ABOUT_METABASE]) ||
	       notice_asks_for_rollback(&files->notices[ABOUT_DROPPED_WRITES]);
}
