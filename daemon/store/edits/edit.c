/* Splits an edit's differences into parts, and turns each part into a transaction. */
#include "daemon/store/edits/edit.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/change/move.h"
#include "daemon/model/change/moved_writes.h"

#include <assert.h>

void edit_deinit(struct edit *edit)
{
	buffer_deinit(&edit->bytes);
	schema_unref(edit->schema);
	snapshot_deinit(&edit->today);
	document_deinit(&edit->document);
	key_unref(edit->base);
	changes_deinit(&edit->differences);
	problems_deinit(&edit->refusals);
	key_unref(edit->origin);
	key_unref(edit->older.base);
	key_unref(edit->older.next_base);
	changes_deinit(&edit->reverts);
	changes_deinit(&edit->disagreements);
	merge_deinit(&edit->merge);
	*edit = (struct edit){ 0 };
}

void edit_become(struct edit *edit, enum edit_kind kind, const struct key *origin)
{
	assert(edit->kind == EDIT_PLAIN);
	edit->kind = kind;
	edit->origin = key_ref(origin);
}

/* The base, with the parts that have been applied. */
static const struct key *base_so_far(const struct edit *edit)
{
	return edit->merge.base ? edit->merge.base : edit_origin(edit);
}

/* The changes from what the other reading would have made of memory to what this one has. */
static void note_reading(const struct edit *edit, const struct key *memory, struct changes *reading)
{
	CLEANUP(changes_deinit) struct changes restores = { 0 };
	CLEANUP(key_release) struct key *other = key_ref(memory);

	changes_invert(&edit->reverts, &restores);
	changes_apply_where_possible(edit->kind == EDIT_SECOND_BUFFER ? &edit->reverts : &restores,
				     &other);
	diff_trees(other, memory, reading);
}

struct transaction *edit_merge_part(const struct edit *edit, const struct changes *part,
				    const struct snapshot *snapshot,
				    const struct merge_rules *rules, const struct author *author,
				    struct merge *merge)
{
	bool undoes = edit->kind == EDIT_UNDO_OF_OLDER, adopts = edit->kind == EDIT_ADOPTION;
	struct version version = undoes ? edit->older.version : edit->version;
	struct merge_rules own_rules = *rules;

	own_rules.known_secrets = snapshot->known_secrets;
	own_rules.refuse_conflicts |= undoes;
	own_rules.keeps_unknown = edit->source != FROM_EDITOR;
	merge_edit(merge, snapshot->tree, base_so_far(edit), part,
		   (struct whole_edit){ edit_origin(edit), &edit->differences }, &own_rules);
	if (merge->applied == 0)
		return NULL;

	struct transaction *transaction =
		transaction_new(adopts ? ROUTE_START : ROUTE_EDIT, author, NULL);

	diff_trees(snapshot->tree, merge->memory, &transaction->changes);
	if (adopts)
		return transaction; /* after a crash it is adopted again, and needs no note */
	transaction->edit = (struct edit_note){
		.serial = edit->serial,
		.version = { version.major, version.minor + 1 },
		.file_hash = edit->kind == EDIT_RETRY ? 0 : edit->hash,
		.partial = merge->problems.errors + edit->merge.problems.errors +
					   edit->refusals.errors >
				   0 ||
			   merge->overridden + edit->merge.overridden > 0 ||
			   edit->disagreement_kind || edit_lacks_earlier_edit(edit),
	};
	diff_trees(undoes ? edit->older.base : edit->base,
		   undoes ? edit->older.next_base : merge->base, &transaction->edit.applied);
	note_reading(edit, merge->memory, &transaction->edit.reading);
	return transaction;
}

void edit_add_merged_part(struct edit *edit, const struct merge *merge)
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

enum edit_result edit_outcome(const struct edit *edit)
{
	if (edit->merge.problems.errors == 0 && edit->kind != EDIT_SECOND_BUFFER)
		return EDIT_APPLIED;
	return edit->merge.applied > 0 ? EDIT_PARTIAL : EDIT_REJECTED;
}

/* 0 for the local keys, and otherwise 1 more than the share's index. */
static size_t region_of(const struct shares *shares, const char *path)
{
	for (size_t i = 0; i < shares->count; i++)
		if (path_below(shares->items[i]->path, path))
			return i + 1;
	return 0;
}

/* Gives the number of regions that gain keys. */
static size_t find_receivers(struct edit_part *regions, const struct moves *moves,
			     const struct shares *shares)
{
	size_t count = 0;

	for (size_t i = 0; i < moves->count; i++) {
		struct edit_part *region = &regions[region_of(shares, moves->ends[i].path)];

		count += moves->ends[i].arriving && !region->receives_move;
		region->receives_move |= moves->ends[i].arriving != NULL;
	}
	return count;
}

/*
 * A key that is moved into or out of a share is added by one commit and removed by another. Either
 * may fail, so the removals become parts of their own, which come last.
 */
static void sort_into(struct edit_part *items, const struct changes *differences,
		      const struct key *base, const struct shares *shares)
{
	CLEANUP(moves_deinit) struct moves moves;
	size_t regions = shares->count + 1, place = 0;

	moves_find(&moves, base, differences);

	size_t receivers = find_receivers(items, &moves, shares);

	for (size_t i = 0; i < differences->count; i++) {
		const struct change *change = &differences->items[i];

		if (i == 0 || change->path != change[-1].path) {
			const struct move_end *end = moves_end(&moves, change->path);

			place = region_of(shares, change->path);
			if (end && !end->arriving && receivers > items[place].receives_move)
				place += regions;
		}
		items[place].is_shared = place % regions > 0;
		items[place].ends_move = place >= regions;
		changes_add(&items[place].own, *change);
	}
}

static bool are_all_local(const struct changes *differences, const struct shares *shares)
{
	for (size_t i = 0; shares && i < differences->count; i++)
		if (region_of(shares, differences->items[i].path))
			return false;
	return true;
}

void edit_parts_split(struct edit_parts *parts, const struct changes *differences,
		      const struct key *base, const struct shares *shares)
{
	if (are_all_local(differences, shares)) {
		*parts = (struct edit_parts){ NEW(struct edit_part), 1 };
		parts->items->differences = differences;
		return;
	}

	size_t room = 2 * (shares->count + 1);

	*parts = (struct edit_parts){ memory_zeroed(room * sizeof(struct edit_part)), 0 };
	sort_into(parts->items, differences, base, shares);
	for (size_t i = 0; i < room; i++) {
		if (parts->items[i].own.count == 0)
			continue;

		struct edit_part *part = &parts->items[parts->count++];

		*part = parts->items[i];
		part->differences = &part->own;
	}
}

void edit_parts_deinit(struct edit_parts *parts)
{
	for (size_t i = 0; i < parts->count; i++)
		changes_deinit(&parts->items[i].own);
	free(parts->items);
}
