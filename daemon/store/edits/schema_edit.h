/* A hand edit of MBSchema.xml, which is read on request only. */
#pragma once

#include "daemon/store/store.h"

struct schema_edit {
	struct buffer bytes;
	struct schema *theirs;
	struct key *their_scopes;
	struct changes scope_differences; /* from the base, once it is merged */
	struct problems problems;
	bool applied;
	bool was_refused; /* at its commit */
};

/* False if there is nothing to merge, which an error may explain. */
bool store_detect_schema_edit(struct store *store, const struct snapshot *snapshot, bool forced,
			      struct schema_edit *edit, struct error *error);

/* NULL if memory stays as it is. */
struct transaction *store_merge_schema(struct store *store, const struct snapshot *snapshot,
				       struct schema_edit *edit, const struct author *author);

void store_finish_schema(struct store *store, const struct snapshot *snapshot,
			 struct schema_edit *edit);

void schema_edit_deinit(struct schema_edit *edit);
