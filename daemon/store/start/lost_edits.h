/* Recovers hand edits that a damaged journal no longer has. */
#pragma once

#include "daemon/store/store.h"

/*
 * For a hole in the journal, from memory's change number up to `until`: applies again the edits of
 * MetaBase.xml that were made in it. False if a version cannot be read.
 */
bool store_redo_lost_edits(struct store *store, struct snapshot *snapshot, uint64_t until);
