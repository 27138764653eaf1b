/* Merges definitions alone, as for an edit of MBSchema.xml or a restore. */
#pragma once

#include "daemon/base/problem.h"
#include "daemon/model/change/merge.h"
#include "daemon/model/schema/schema.h"
#include "daemon/model/schema/scope.h"

/*
 * `mine` with what changed from `base` to `theirs`, definition by definition. Where both changed
 * one differently, `mine` stays and `conflicts` gains an error. The properties of a key type merge
 * one by one. A list default that an XML tool has only flattened is no change.
 */
struct schema *schema_merge(const struct schema *base, const struct schema *mine,
			    const struct schema *theirs, struct problems *conflicts);

/* `mine` with every definition of `other` whose name and id it lacks. Key types gain too. */
struct schema *schema_union(const struct schema *mine, const struct schema *other);

/* The scopes of such an edit go through the merge of hand edits, as two trees of definitions. */

/* Appends the differences. A scope that is gone loses its definitions, and keeps its key. */
void scope_edit_differences(const struct key *base, const struct key *edited,
			    struct changes *differences);

/* Merges them into the tree, and appends what was skipped. */
void scope_edit_apply(struct key **root, const struct changes *differences,
		      const struct merge_rules *rules, struct problems *problems);

/* Whether a tree has just these definitions. */
bool scopes_equal(const struct key *root, const struct key *scopes);
