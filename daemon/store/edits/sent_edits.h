/* The shared parts of hand edits that have gone to etcd, and whose outcome is not known. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

/* Gives the edit a new mark, which is on disk before its next part is sent. */
bool store_mark_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		     struct error *error);
void store_forget_mark(struct store *store, uint64_t mark);

/* Whether etcd may have taken this part from an earlier attempt, without its coming back here. */
bool edit_may_have_landed(const struct store *store, const struct snapshot *snapshot,
			  const struct edit *edit, const struct changes *part);
