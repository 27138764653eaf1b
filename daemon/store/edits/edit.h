/* One edited MetaBase.xml on its way in. hand_edit.c has the steps that it goes through. */
#pragma once

#include "daemon/model/change/merge.h"
#include "daemon/model/change/snapshot.h"
#include "daemon/store/status.h"
#include "daemon/xml/document.h"

/* What a file asks for. An edit begins as PLAIN, and edit_become moves it on at most once. */
enum edit_kind {
	EDIT_PLAIN,
	EDIT_RETRY, /* of a waiting part, from its error file */
	/* It equals its base, and replaces an older file, whose edits are undone (writers.c). */
	EDIT_UNDO_OF_OLDER,
	/* These two lack an earlier edit of their major (earlier_edits.c). */
	EDIT_SECOND_THOUGHT, /* its author took that edit back, so it is undone */
	EDIT_SECOND_BUFFER,  /* another editor had the file open, so that edit stays */
	EDIT_ADOPTION,	     /* a start makes memory equal to it (start/take_in.c) */
};

/* Where a file that a start adopts has come from. */
enum file_source {
	FROM_EDITOR,	/* as has any file that is not adopted */
	FROM_HISTORY,	/* it is a copy of a version of an older major */
	FROM_ELSEWHERE, /* it was not made from any version of this daemon's */
	FROM_LATER_RUN, /* state/ is a copy from before its version */
};

struct edit {
	enum edit_kind kind;

	/* The file. */
	struct buffer bytes;
	uint64_t hash;
	struct schema *schema; /* by which it was read */
	struct snapshot today; /* memory then, for its secrets; or without a tree */
	struct document document;
	enum file_source source;
	bool is_verbatim; /* its bytes can serve as a version just as they are */

	/* What it changes. */
	struct key *base;
	struct version version; /* of the base */
	struct key *origin;	/* that the differences start from, if that is not the base */
	struct changes differences;
	struct problems refusals; /* parts of the file that are left out before the merge */
	bool is_reloaded;	  /* so what was reported of this file before is reported again */
	bool yields_in_shares;	  /* to what others have written since its base */

	/* With EDIT_RETRY. */
	uint64_t error_file;
	/* With EDIT_UNDO_OF_OLDER. The older file gets a minor without its edits. */
	struct {
		struct version version;
		struct key *base, *next_base;
	} older;
	/* With a second thought or buffer: the differences that would undo the earlier edit. */
	struct changes reverts;
	/* With EDIT_ADOPTION. */
	struct {
		bool has_dropped;    /* the notice of dropped writes may be about this very file */
		struct error *error; /* why it could not be recorded */
	} adoption;

	/* What became of it. */
	uint64_t serial;
	uint64_t mark;	    /* of the shared part that is under way */
	uint64_t number;    /* of its last part that has changed memory, or 0 */
	struct merge merge; /* of all the parts so far, without `memory` */
	bool has_skipped_share;
	enum notice_kind disagreement_kind; /* why memory will not follow the file even so ... */
	struct changes disagreements;	    /* ... and where */
};

void edit_deinit(struct edit *edit);
/* `origin` is NULL for the base. */
void edit_become(struct edit *edit, enum edit_kind kind, const struct key *origin);

static inline const struct key *edit_origin(const struct edit *edit)
{
	return edit->origin ? edit->origin : edit->base;
}

static inline bool edit_lacks_earlier_edit(const struct edit *edit)
{
	return edit->kind == EDIT_SECOND_THOUGHT || edit->kind == EDIT_SECOND_BUFFER;
}

/* No commit can span shares, so an edit has one part for what is local and one for each share. */
struct edit_part {
	const struct changes *differences;
	bool is_shared;
	bool receives_move; /* it adds keys that may have come from another part */
	bool ends_move;	    /* it removes such keys, and must not unless they have arrived */
	struct changes own;
};

/* In the order in which to commit them. The local one is first, so that it never waits for etcd. */
struct edit_parts {
	struct edit_part *items;
	size_t count;
};

/* It borrows the differences, of which there is at least one. */
void edit_parts_split(struct edit_parts *parts, const struct changes *differences,
		      const struct key *base, const struct shares *shares);
void edit_parts_deinit(struct edit_parts *parts);

/* Does no I/O. Gives the transaction to commit, or NULL if nothing applies. */
struct transaction *edit_merge_part(const struct edit *edit, const struct changes *part,
				    const struct snapshot *snapshot,
				    const struct merge_rules *rules, const struct author *author,
				    struct merge *merge);
/* Once the part is committed or given up. A merge without a base has applied nothing. */
void edit_add_merged_part(struct edit *edit, const struct merge *merge);
enum edit_result edit_outcome(const struct edit *edit);
