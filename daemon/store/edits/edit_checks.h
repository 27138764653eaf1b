/* What a file says and its tree does not show, so that no merge would report it. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

/* Adds to the edit's refusals: an error for each part without effect, and some warnings. */
void edit_check(const struct store *store, const struct snapshot *snapshot, struct edit *edit);
