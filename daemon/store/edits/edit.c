/* Splits an edit's differences into parts, and turns each part into a transaction. */
#include "daemon/store/edits/edit.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/change/move.h"
#include "daemon/model/change/moved_writes.h"
#include "daemon/model/trial/amendments.h"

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

	own_rules.today = snapshot;
	own_rules.refuse_conflicts |= undoes;
	own_rules.keeps_unknown = edit->source != FROM_EDITOR;
	merge_edit(merge, snapshot->tree, base_so_far(edit), part,
		   (struct whole_edit){ edit_origin(edit), &edit->differences }, &own_rules);
	if (merge->applied == 0)
		return NULL;

	struct transaction *transaction =
		transaction_new(adopts ? ROUTE_START : ROUTE_EDIT, author, NULL);
	CLEANUP(key_release) struct key *rewritten = NULL;

	diff_trees(snapshot->tree, merge->memory, &transaction->changes);
	trials_note_edit(&rewritten, part, snapshot, merge->memory, rules->keyring);
	trials_follow(transaction, snapshot, rewritten,
		      &(struct policy){ .keyring = rules->keyring });
	if (adopts)
		return transaction; /* after a crash it is adopted again, and needs no note */
	transaction->edit = (struct edit_note){
		.serial = edit->serial,
		.mark = edit->mark,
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

/*
 * A key that is moved into or out of a share is added by one commit and removed by another. Either
 * may fail, so what takes a key from its path is put off until the key has arrived.
 */
enum phase {
	PHASE_ADD,
	PHASE_REUSE, /* of paths that one key leaves and another takes */
	PHASE_REMOVE,
	PHASES,
};

/* With more ends than these, every reused path is put off, to save comparing each pair. */
static const size_t most_ends_paired = 500;

struct region {
	bool gains_keys;
	bool puts_off_reuse; /* the key at a reused path may be going to another region */
};

static bool may_leave_region(const struct moves *moves, const struct move_end *source,
			     const struct shares *shares)
{
	if (moves->count > most_ends_paired)
		return true;
	for (const struct move_end *end = moves->ends; end < moves->ends + moves->count; end++)
		if (region_of(shares, end->path) != region_of(shares, source->path) &&
		    moves_may_be_pair(source, end, false))
			return true;
	return false;
}

/* Gives the number of regions that gain keys. */
static size_t survey_regions(struct region *regions, const struct moves *moves,
			     const struct shares *shares)
{
	size_t count = 0;

	for (const struct move_end *end = moves->ends; end < moves->ends + moves->count; end++) {
		struct region *region = &regions[region_of(shares, end->path)];

		if (!end->arriving)
			continue;
		count += !region->gains_keys;
		region->gains_keys = true;
		region->puts_off_reuse |= end->leaving && may_leave_region(moves, end, shares);
	}
	return count;
}

static enum phase phase_of(const struct move_end *end, const struct region *region, size_t gaining)
{
	bool another_gains = gaining > region->gains_keys;

	if (!end || !end->leaving || !another_gains)
		return PHASE_ADD;
	if (!end->arriving)
		return PHASE_REMOVE;
	return region->puts_off_reuse ? PHASE_REUSE : PHASE_ADD;
}

/* `items` has a place for each phase and region. */
static void sort_into(struct edit_part *items, const struct changes *differences,
		      const struct key *base, const struct shares *shares)
{
	CLEANUP(moves_deinit) struct moves moves;
	struct region regions[MOST_SHARES + 1] = { 0 };
	struct edit_part *part = items;

	moves_find(&moves, base, differences);

	size_t gaining = survey_regions(regions, &moves, shares);

	for (size_t i = 0; i < differences->count; i++) {
		const struct change *change = &differences->items[i];

		if (i == 0 || change->path != change[-1].path) {
			const struct move_end *end = moves_end(&moves, change->path);
			size_t region = region_of(shares, change->path);
			enum phase phase = phase_of(end, &regions[region], gaining);

			part = &items[phase * (shares->count + 1) + region];
			part->is_shared = region > 0;
			part->receives_move |= end && end->arriving;
			part->ends_move = phase != PHASE_ADD;
		}
		changes_add(&part->own, *change);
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

	size_t room = PHASES * (shares->count + 1);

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
