/* Recording what became of an edited file: in the file state, the history and the status. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

/* Each of these three marks the file as handled, so that a save may replace it. */
void store_record_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit);
/* `is_known` if the daemon wrote or applied this very file. It then ends no notice. */
void store_record_unchanged(struct store *store, const struct snapshot *snapshot, struct edit *edit,
			    bool is_known);
/* Nothing of it is applied, and it is kept as an error file. */
void store_reject(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		  enum content_state state, struct problems *problems);

/* For an edit that only its note tells of: after a crash, or when it has returned from etcd. */
void store_redo_edit(struct store *store, const struct snapshot *snapshot,
		     const struct edit_note *note);
bool store_record_returned_edit(struct store *store, const struct snapshot *snapshot,
				const struct edit_note *note); /* false if the disk fails */

/* The steps that an adoption shares. */
void store_accept_file(struct store *store, const struct edit *edit);
void store_notice_errors(struct store *store, const struct snapshot *snapshot,
			 const struct edit *edit, struct span bytes);
