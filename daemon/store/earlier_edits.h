/* Sets an edited file against the earlier edits of its major, which the journal has. */
#pragma once

#include "daemon/store/edit.h"
#include "daemon/store/store.h"

/*
 * Sees whether the file lacks the whole of such an edit and also changes something else. If so, it
 * chooses a reading, and fills in `edit->lacked`.
 */
void edit_weigh_earlier_edits(const struct store *store, const struct snapshot *snapshot,
			      struct edit *edit);

/* Whether such an edit has changed what the change is about. */
bool edit_follows_edit_of(const struct store *store, const struct snapshot *snapshot,
			  const struct edit *edit, const struct change *change);
