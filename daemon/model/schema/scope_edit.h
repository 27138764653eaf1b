/* An edit that has definitions alone, as one of MBSchema.xml does. Its two sides are trees of them.
 */
#pragma once

#include "daemon/model/change/merge.h"
#include "daemon/model/schema/scope.h"

/* Appends the differences. A scope that is gone loses its definitions, and keeps its key. */
void scope_edit_differences(const struct key *base, const struct key *edited,
			    struct changes *differences);

/* Merges them into the tree, and appends what was skipped. */
void scope_edit_apply(struct key **root, const struct changes *differences,
		      const struct merge_rules *rules, struct problems *problems);

/* Whether a tree has just these definitions. */
bool scopes_equal(const struct key *root, const struct key *scopes);
