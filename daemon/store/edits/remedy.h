/* Ending a notice once the rollback that it asks for has been made. */
#pragma once

#include "daemon/store/store.h"

/* `tree` is memory as a rollback left it. */
void store_review_notice(struct store *store, const struct snapshot *snapshot,
			 const struct key *tree);
