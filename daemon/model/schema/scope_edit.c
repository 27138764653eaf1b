/* Carries an edit of definitions over to a whole tree, through the merge of hand edits. */
#include "daemon/model/schema/scope_edit.h"

#include "daemon/model/change/diff.h"

void scope_edit_differences(const struct key *base, const struct key *edited,
			    struct changes *differences)
{
	CLEANUP(changes_deinit) struct changes all = { 0 };

	diff_trees(base, edited, &all);
	for (size_t i = 0; i < all.count; i++)
		if (all.items[i].kind == CHANGE_VALUE || all.items[i].kind == CHANGE_ADD)
			changes_add(differences, all.items[i]);
}

void scope_edit_apply(struct key **root, const struct changes *differences,
		      const struct merge_rules *rules, struct problems *problems)
{
	CLEANUP(merge_deinit) struct merge merge = { 0 };
	CLEANUP(key_release) struct key *base = key_new(span_of(""));

	merge_run(&merge, *root, base, differences, rules);
	problems_append(problems, &merge.problems);
	key_unref(*root);
	*root = key_ref(merge.memory);
}

bool scopes_equal(const struct key *root, const struct key *scopes)
{
	CLEANUP(key_release) struct key *own = scopes_extract(root);

	return trees_equal(own, scopes);
}
