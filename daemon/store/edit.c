/* Turns an edit's differences into a transaction. */
#include "daemon/store/edit.h"

#include "daemon/model/diff.h"

void edit_deinit(struct edit *edit)
{
	buffer_deinit(&edit->bytes);
	schema_unref(edit->schema);
	document_deinit(&edit->document);
	key_unref(edit->base);
	changes_deinit(&edit->differences);
	problems_deinit(&edit->refusals);
	key_unref(edit->take_back.memory);
	key_unref(edit->take_back.base);
	key_unref(edit->take_back.earlier_base);
	changes_deinit(&edit->disagreements);
	merge_deinit(&edit->merge);
	*edit = (struct edit){ 0 };
}

struct transaction *edit_merge(struct edit *edit, const struct snapshot *snapshot,
			       const struct merge_rules *rules, const struct author *author)
{
	const struct take_back *back = edit->take_back.memory ? &edit->take_back : NULL;
	struct version version = back ? back->version : edit->version;
	struct merge *merge = &edit->merge;
	struct merge_rules own_rules = *rules;

	own_rules.refuse_conflicts = back != NULL;
	merge_run(merge, snapshot->tree, back ? back->memory : edit->base, &edit->differences,
		  &own_rules);
	problems_append(&merge->problems, &edit->refusals);
	if (merge->applied == 0)
		return NULL;

	struct transaction *transaction = transaction_new(ROUTE_EDIT, author, NULL);

	diff_trees(snapshot->tree, merge->memory, &transaction->changes);
	transaction->edit = (struct edit_note){
		.serial = edit->serial,
		.version = { version.major, version.minor + 1 },
		.file_hash = edit->hash,
		.partial = merge->problems.errors > 0 || merge->overridden > 0 ||
			   edit->disagreement_kind,
	};
	diff_trees(back ? back->base : edit->base, back ? back->earlier_base : merge->base,
		   &transaction->edit.applied);
	return transaction;
}
