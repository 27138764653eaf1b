/* Noticing that state/ was deleted or replaced under the daemon, and writing it again. */
#pragma once

#include "daemon/store/store.h"

bool store_has_lost_state(struct store *store, const struct snapshot *snapshot,
			  struct journal_trace journal);

/* Commits must be paused. True if an XML file has gone too, so that a save should follow. */
bool store_rewrite_state(struct store *store, const struct snapshot *snapshot,
			 struct journal *journal);
