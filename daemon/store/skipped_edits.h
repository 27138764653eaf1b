/*
 * Hand edits of a share that were skipped, as when etcd is away. An outage outlasts the next save,
 * so the file state lists the error files of those that were saved over, for a reload to try again.
 */
#pragma once

#include "daemon/store/file_state.h"

struct store;

size_t skipped_edits_count(const struct file_state *files);
/* Whether there is any, on the list or still in MetaBase.xml. */
bool skipped_edits_exist(const struct file_state *files);

/* Lists the one that the notice tells of, if a save has replaced it and the list has room. */
void store_list_skipped_edit(struct store *store);
/* A later file of the same major stands for it, as it does for any edit. */
void store_forget_skipped_edit(struct store *store, uint64_t major);
void store_forget_skipped_edits(struct store *store);
