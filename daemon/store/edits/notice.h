/*
 * A notice says that memory does not follow a file which someone put in place. It is part of the
 * file state, so it outlasts saves and restarts.
 */
#pragma once

#include "daemon/base/problem.h"
#include "daemon/model/change/change.h"
#include "daemon/model/schema/schema.h"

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
	NOTICE_SHARE_SKIPPED, /* see waiting_parts.h; `change_number` is the file's major */
	NOTICE_DROPPED,	      /* by a start, whose change `change_number` is; see truth.c */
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

/* Names the problems of that severity. */
void notice_name_values(struct notice *notice, const struct problems *problems,
			enum severity severity);

/* Adds a warning for each of the changes from a file to memory, which shows both sides. */
void problems_add_disagreements(struct problems *problems, const struct changes *changes,
				const struct schema *schema);
/* The same where memory has since followed the file. */
void problems_add_losses(struct problems *problems, const struct changes *changes,
			 const struct schema *schema);
/* The same for the changes from a file to an earlier edit. */
void problems_add_reverts(struct problems *problems, const struct changes *changes,
			  const struct schema *schema);
