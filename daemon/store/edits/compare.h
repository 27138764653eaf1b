/* Comparing a parsed file with its base, to find what it asks for. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

/* Lists the differences. False if the file asks for nothing, and it has then been recorded. */
bool edit_compare(struct store *store, const struct snapshot *snapshot, struct edit *edit);
/* Follows that, and settles the edit's kind. False if it has been rejected or recorded instead. */
bool edit_classify(struct store *store, const struct snapshot *snapshot, struct edit *edit);

/*
 * Finds what a file says and its tree does not show, so that no merge would report it. Adds to the
 * edit's refusals an error for each part without effect, and some warnings.
 */
void edit_check(const struct store *store, const struct snapshot *snapshot, struct edit *edit);
