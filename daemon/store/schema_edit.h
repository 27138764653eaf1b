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
	bool was_refused; /* at its commit, which a start must not repeat unasked */
};

/* False if there is nothing to merge, which an error may explain. */
bool store_detect_schema_edit(struct store *store, const struct snapshot *snapshot,
			      struct schema_edit *edit, struct error *error);

bool store_has_refused_schema(const struct store *store, const struct schema_edit *edit);

/* NULL if memory stays as it is. When `lenient`, values that no longer fit do not stop it. */
struct transaction *store_merge_schema(struct store *store, const struct snapshot *snapshot,
				       struct schema_edit *edit, const struct author *author,
				       bool lenient);

void store_finish_schema(struct store *store, const struct snapshot *snapshot,
			 struct schema_edit *edit);

void schema_edit_deinit(struct schema_edit *edit);
