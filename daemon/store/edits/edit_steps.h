/* Comparing an edited file with its base, and recording what became of it. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

/* Applies nothing of the edit, keeps it as an error file, and marks the file as handled. */
void store_reject(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		  enum content_state state, struct problems *problems);

/* With the edit's document and base in place: true if it asks for anything, else it is handled.
 */
bool store_compare_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit);

/* Follows that: true if there is something to merge, else the edit is handled. */
bool store_admit_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit);

void store_finish_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit);

void store_redo_edit(struct store *store, const struct snapshot *snapshot,
		     const struct edit_note *note);

/* For a part that has come back from etcd. False if the disk fails. */
bool store_record_arrival(struct store *store, const struct snapshot *snapshot,
			  const struct edit_note *note);
