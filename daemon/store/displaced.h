/* Noticing that state/ was deleted or replaced under the daemon, and writing it again. */
#pragma once

#include "daemon/store/store.h"

/*
 * Someone may delete state/, or put an older copy in its place, under the running daemon. The first
 * of these finds that out. For the second, nothing may be on its way into the journal.
 */
bool store_state_is_displaced(struct store *store, const struct snapshot *snapshot,
			      struct journal_trace journal);

void store_rewrite_state(struct store *store, const struct snapshot *snapshot,
			 struct journal *journal);
