/* Turns an edit's differences into a transaction. */
#include "daemon/store/edits/edit.h"

#include "daemon/model/change/diff.h"
#include "daemon/model/change/moved_writes.h"

void edit_deinit(struct edit *edit)
{
	buffer_deinit(&edit->bytes);
	schema_unref(edit->schema);
	snapshot_deinit(&edit->today);
	document_deinit(&edit->document);
	key_unref(edit->base);
	changes_deinit(&edit->differences);
	problems_deinit(&edit->refusals);
	key_unref(edit->take_back.memory);
	key_unref(edit->take_back.base);
	key_unref(edit->take_back.earlier_base);
	key_unref(edit->truth.own_base);
	changes_deinit(&edit->lacked.reverts);
	key_unref(edit->lacked.base);
	changes_deinit(&edit->disagreements);
	merge_deinit(&edit->merge);
	*edit = (struct edit){ 0 };
}

static const struct take_back *take_back_of(const struct edit *edit)
{
	return edit->take_back.memory ? &edit->take_back : NULL;
}

const struct key *edit_origin(const struct edit *edit)
{
	if (take_back_of(edit))
		return edit->take_back.memory;
	return edit->lacked.base ? edit->lacked.base : edit->base;
}

/* The base, with the parts that have been applied. */
static const struct key *base_so_far(const struct edit *edit)
{
	return edit->merge.base ? edit->merge.base : edit_origin(edit);
}

/* The changes from what the other reading would have made of memory to what this one has. */
static void note_reading(const struct lacked_edits *lacked, const struct key *memory,
			 struct changes *reading)
{
	CLEANUP(changes_deinit) struct changes restores = { 0 };
	CLEANUP(key_release) struct key *other = key_ref(memory);

	changes_invert(&lacked->reverts, &restores);
	changes_apply_where_possible(lacked->base ? &lacked->reverts : &restores, &other);
	diff_trees(other, memory, reading);
}

struct transaction *edit_try_part(const struct edit *edit, const struct changes *part,
				  const struct snapshot *snapshot, const struct merge_rules *rules,
				  const struct author *author, struct merge *merge)
{
	const struct take_back *back = take_back_of(edit);
	struct version version = back ? back->version : edit->version;
	struct merge_rules own_rules = *rules;

	own_rules.known_secrets = snapshot->known_secrets;
	own_rules.refuse_conflicts |= back != NULL;
	own_rules.keeps_unknown =
		edit->truth.is_copy || edit->truth.is_ahead || edit->truth.is_foreign;
	merge_edit(merge, snapshot->tree, base_so_far(edit), part,
		   (struct whole_edit){ edit_origin(edit), &edit->differences }, &own_rules);
	if (merge->applied == 0)
		return NULL;

	struct transaction *transaction =
		transaction_new(edit->truth.is_taken ? ROUTE_START : ROUTE_EDIT, author, NULL);

	diff_trees(snapshot->tree, merge->memory, &transaction->changes);
	if (edit->truth.is_taken)
		return transaction; /* after a crash it is taken again, and needs no note */
	transaction->edit = (struct edit_note){
		.serial = edit->serial,
		.version = { version.major, version.minor + 1 },
		.file_hash = edit->error_file ? 0 : edit->hash,
		.partial = merge->problems.errors + edit->merge.problems.errors +
					   edit->refusals.errors >
				   0 ||
			   merge->overridden + edit->merge.overridden > 0 ||
			   edit->disagreement_kind || edit->lacked.reverts.count > 0,
	};
	diff_trees(back ? back->base : edit->base, back ? back->earlier_base : merge->base,
		   &transaction->edit.applied);
	note_reading(&edit->lacked, merge->memory, &transaction->edit.reading);
	return transaction;
}

void edit_take_part(struct edit *edit, const struct merge *merge)
{
	struct merge *all = &edit->merge;
	struct key *base = key_ref(merge->base ? merge->base : base_so_far(edit));

	problems_append(&all->problems, &merge->problems);
	if (!all->base)
		problems_append(&all->problems, &edit->refusals);
	key_unref(all->base);
	all->base = base;
	all->applied += merge->applied;
	all->overridden += merge->overridden;
}

struct transaction *edit_merge(struct edit *edit, const struct snapshot *snapshot,
			       const struct merge_rules *rules, const struct author *author)
{
	CLEANUP(merge_deinit) struct merge merge = { 0 };
	struct transaction *transaction =
		edit_try_part(edit, &edit->differences, snapshot, rules, author, &merge);

	edit_take_part(edit, &merge);
	return transaction;
}
