/*
 * A key that is moved into or out of a share is added by one commit and removed by another. Either
 * may fail, so the removals become parts of their own, which come last.
 */
#include "daemon/store/edits/edit_parts.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/move.h"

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
