/* Sets an edited file against the earlier edits of its major, which the journal has. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

/*
 * Sees whether the file lacks the whole of such an edit and also changes something else. If so, it
 * chooses a reading, and fills in `edit->lacked`.
 */
void edit_weigh_earlier_edits(const struct store *store, const struct snapshot *snapshot,
			      struct edit *edit);

/* Marks the definitions that such edits have made SECURE. */
struct key *edit_find_secrets_by_hand(const struct store *store, const struct snapshot *snapshot,
				      const struct edit *edit);
