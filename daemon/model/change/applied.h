/*
 * Which keys, values and definitions a folder in git was the last to write. The log could tell, but
 * it forgets, and a fix that was made by hand months ago must still not be overwritten unseen.
 *
 * They are kept as a tree of marks, which is NULL while there are none. It holds no value, is this
 * host's own, and follows from the journal. Without a mark, what exists is another route's.
 */
#pragma once

#include "daemon/model/change/transaction.h"

/* Around a transaction that begins or undoes a trial. Any other needs none. */
struct trial_lists {
	const struct stored_list *before, *after;
	const struct schema *schema;
};

/* As the transaction is applied. */
void applied_update(struct key **applied, const struct transaction *transaction,
		    struct trial_lists trials);

/* Marks a key or, unless `value` is NULL, that slot of it. */
void applied_add(struct key **applied, const char *path, const struct value *value);
void applied_add_marks(struct key **applied, const char *path, const struct key *marks);
bool applied_has(const struct key *applied, const char *path, const struct value *value);

/* Whether the change replaces what another route has written, or brings back what one removed. */
bool change_overwrites_drift(const struct key *applied, const struct change *change);
