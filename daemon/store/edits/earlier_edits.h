/* Sets an edited file against the earlier edits of its major, which the journal has. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

/*
 * EDIT_PLAIN, unless the file lacks the whole of such an edit and also changes something else.
 * `reverts` then gets those of its differences that would undo the earlier edit.
 */
enum edit_kind edit_weigh_earlier_edits(const struct store *store, const struct snapshot *snapshot,
					const struct edit *edit, struct changes *reverts);

/* Marks the definitions that such edits have made SECURE. */
struct key *edit_find_secrets_by_hand(const struct store *store, const struct snapshot *snapshot,
				      const struct edit *edit);
