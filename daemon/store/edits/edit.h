/* One edited MetaBase.xml on its way in. hand_edit.c has the steps that it goes through. */
#pragma once

#include "daemon/model/change/merge.h"
#include "daemon/model/change/snapshot.h"
#include "daemon/store/edits/notice.h"
#include "daemon/xml/document.h"

/* The undoing of the edits of the file that was in place, whose major is older. */
struct take_back {
	struct key *memory;	  /* that the differences start from; NULL for an ordinary edit */
	struct version version;	  /* of that file ... */
	struct key *base;	  /* ... its tree ... */
	struct key *earlier_base; /* ... and that without the edits, to be its next minor */
};

/* Of a file that a start takes as the truth. The edit's base is then memory: see truth.c. */
struct truth {
	bool is_taken;	      /* false for an ordinary edit */
	bool is_copy;	      /* of a version of an older major */
	bool is_ahead;	      /* of state/ */
	bool is_foreign;      /* it was not made from any version of this daemon's */
	bool has_dropped;     /* the notice of dropped writes may be about this very file */
	struct key *own_base; /* the version that it names, or NULL */
	struct error *error;  /* why it could not be recorded */
};

/* The earlier edits of its major that a file lacks. See earlier_edits.c. */
struct lacked_edits {
	struct changes reverts; /* the differences that take them back; none for most files */
	struct key *base;	/* without them, if they are to stay in memory; else NULL */
};

struct edit {
	struct buffer bytes;
	uint64_t hash;
	bool is_verbatim;      /* its bytes can serve as a version just as they are */
	struct schema *schema; /* by which it was read */
	struct snapshot
		today; /* memory then, for its secrets; without a tree if they do not count */
	struct document document;
	struct key *base;
	struct version version; /* of the base */
	struct changes differences;
	struct problems refusals; /* parts of the file that are left out before the merge */
	struct take_back take_back;
	struct truth truth;
	struct lacked_edits lacked;
	enum notice_kind disagreement_kind; /* why memory will not follow the file even so ... */
	struct changes disagreements;	    /* ... and where */
	uint64_t serial;
	uint64_t number;       /* of its last part that has changed memory, or 0 */
	uint64_t error_file;   /* that it is tried again from, or 0 for MetaBase.xml */
	bool yields_in_shares; /* to what others have written since its base */
	bool has_skipped_share;
	struct merge merge; /* of all the parts so far, without `memory` */
};

void edit_deinit(struct edit *edit);

/* The tree that the differences start from. */
const struct key *edit_origin(const struct edit *edit);

/* Does no I/O. Gives the transaction to commit, or NULL if nothing applies. */
struct transaction *edit_merge(struct edit *edit, const struct snapshot *snapshot,
			       const struct merge_rules *rules, const struct author *author);

/* The same in two steps, for a part of the differences. A merge without a base applies nothing. */
struct transaction *edit_try_part(const struct edit *edit, const struct changes *part,
				  const struct snapshot *snapshot, const struct merge_rules *rules,
				  const struct author *author, struct merge *merge);
void edit_take_part(struct edit *edit, const struct merge *merge);
