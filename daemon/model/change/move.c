/*
 * Pairs the keys that an edit removes with those that it adds.
 *
 * The pairing is a guess, and errs towards seeing a move. A false pair only holds back a change,
 * which is reported and can be made again; a missed pair deletes a key whose new place was refused.
 * For the same reason, when there are too many ends to compare, all are held back.
 *
 * Where a program's writes go is no such guess, since a wrong one would give them to another key.
 * They follow only to the one key that has the same name or at least half of the same values.
 *
 * An end that has a partner never loses it, which is why the passes of merge_run come to an end.
 */
#include "daemon/model/change/move.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"

/* Past this many comparisons, all ends are held back rather than each weighed. */
static const uint64_t most_comparisons = 10000000;
/* Past this many pairs of keys, a path counts as reused only if little of its key is left. */
static const uint64_t most_pairs = 250000;

static bool has_properties(const struct key *key)
{
	for (size_t i = 0; key && i < key->value_count; i++)
		if (key->values[i]->kind != VALUE_COMMENT)
			return true;
	return false;
}

static int compare_ends(const void *a, const void *b)
{
	return path_compare(((const struct move_end *)a)->path, ((const struct move_end *)b)->path);
}

struct move_end *moves_end(const struct moves *moves, const char *path)
{
	struct move_end wanted = { .path = path };

	return moves->count
		       ? bsearch(&wanted, moves->ends, moves->count, sizeof(wanted), compare_ends)
		       : NULL;
}

/*
 * Every key that differs is a possible end at first. A key with no properties counts only if it
 * comes or goes, since the parents that a Location implies have none.
 */
static void add_end(struct moves *moves, const struct key *base, const char *path)
{
	const struct key *before = tree_find(base, path), *after = tree_find(moves->edited, path);
	struct move_end end = { .path = path,
				.leaving = has_properties(before) || !after ? before : NULL,
				.arriving = has_properties(after) || !before ? after : NULL };

	if (!end.leaving && !end.arriving)
		return;
	moves->ends = memory_extend(moves->ends, moves->count, sizeof(struct move_end));
	moves->ends[moves->count++] = end;
}

static bool same_key_type(const struct key *a, const struct key *b)
{
	return value_equal(key_property(a, ID_KEY_TYPE), key_property(b, ID_KEY_TYPE));
}

/* Of the values of one key, how many another has by name, and how many just the same. */
struct overlap {
	uint64_t compared, kept, equal;
};

static struct overlap measure_overlap(const struct key *old, const struct key *new,
				      bool with_children)
{
	struct overlap overlap = { 0 };
	struct cursor cursor;

	for (size_t i = 0; old && i < old->value_count; i++) {
		const struct value *value = old->values[i];
		const struct value *other = new ? key_slot(new, value) : NULL;

		if (value->kind == VALUE_COMMENT || value == key_property(old, ID_KEY_TYPE))
			continue;
		overlap.compared++;
		overlap.kept += other != NULL;
		overlap.equal += value_equal(value, other);
	}
	for (const struct key *child = with_children ? cursor_first(&cursor, old) : NULL; child;
	     child = cursor_next(&cursor)) {
		struct overlap below =
			measure_overlap(child, new ? key_child(new, key_name(child)) : NULL, true);

		overlap.compared += below.compared;
		overlap.equal += below.equal;
	}
	return overlap;
}

/* Whoever moves a key may change its values as well. */
static bool look_alike(const struct key *a, const struct key *b)
{
	struct overlap overlap = measure_overlap(a, b, false);

	if (overlap.equal > 0 && overlap.equal == overlap.compared)
		return true;
	return same_key_type(a, b) &&
	       (overlap.kept == overlap.compared || 2 * overlap.equal >= overlap.compared ||
		name_compare(key_name(a), key_name(b)) == 0);
}

static struct overlap measure_in_place(const struct move_end *end)
{
	return measure_overlap(end->leaving, end->arriving, false);
}

/*
 * Whether the two have more in common than either has with the other key at its own path. That is
 * the sign of a swap or a renumbering, in which every path exists before and after.
 */
static bool fits_better(const struct move_end *source, const struct move_end *destination)
{
	struct overlap overlap = measure_overlap(source->leaving, destination->arriving, false);

	return overlap.equal > 0 && 2 * overlap.equal >= overlap.compared &&
	       overlap.equal > measure_in_place(source).equal &&
	       overlap.equal > measure_in_place(destination).equal;
}

/* Whether little or nothing is left at the path of the key that was there. */
static bool is_replaced(const struct move_end *end)
{
	struct overlap own = measure_in_place(end);

	return !end->arriving ||
	       (2 * own.kept < own.compared &&
		2 * own.equal < measure_overlap(end->arriving, NULL, false).compared);
}

/*
 * For a path that has properties before and after: whether its key may have left and another have
 * come. False if it is just a key that was changed, which must not be held back for others.
 */
static bool weigh_reuse(const struct moves *moves, struct move_end *end)
{
	struct overlap own = measure_in_place(end);
	bool replaced = is_replaced(end), went = false, came = false, taken_over = false;

	if ((uint64_t)moves->count * moves->count > most_pairs)
		return replaced;
	for (const struct move_end *other = moves->ends; other < moves->ends + moves->count;
	     other++) {
		went |= fits_better(end, other) ||
			(replaced && !other->leaving && look_alike(end->leaving, other->arriving));
		if (fits_better(other, end)) {
			came = true;
			taken_over |= is_replaced(other);
		}
	}
	end->is_unsure = !replaced && !taken_over;
	end->may_have_moved = taken_over || (went && (came || 2 * own.equal < own.compared));
	return end->may_have_moved;
}

static void drop_changed_keys(struct moves *moves)
{
	struct move_end *kept = memory_zeroed((moves->count + 1) * sizeof(*kept));
	size_t count = 0;

	for (struct move_end *end = moves->ends; end < moves->ends + moves->count; end++)
		if (!end->leaving || !end->arriving || weigh_reuse(moves, end))
			kept[count++] = *end;
	free(moves->ends);
	moves->ends = kept;
	moves->count = count;
}

void moves_find(struct moves *moves, const struct key *base, const struct changes *differences)
{
	*moves = (struct moves){ .edited = key_ref(base) };
	changes_apply(differences, &moves->edited, 0, 0);
	for (size_t i = 0; i < differences->count; i++)
		if (!change_is_missed_by_diff(&differences->items[i]) &&
		    (i == 0 || differences->items[i].path != differences->items[i - 1].path))
			add_end(moves, base, differences->items[i].path);
	drop_changed_keys(moves);
	if (moves->count > 1)
		qsort(moves->ends, moves->count, sizeof(struct move_end), compare_ends);
}

void moves_deinit(struct moves *moves)
{
	key_unref(moves->edited);
	free(moves->ends);
}

bool moves_may_be_pair(const struct move_end *source, const struct move_end *destination,
		       bool loosely)
{
	return source != destination && source->leaving && destination->arriving &&
	       (look_alike(source->leaving, destination->arriving) ||
		(loosely && same_key_type(source->leaving, destination->arriving)));
}

/* Holds back every end that may be the other half, since nothing says which of them it is. */
static bool hold_partners(struct moves *moves, struct move_end *failed, bool loosely)
{
	bool held = false;

	for (struct move_end *end = moves->ends; end < moves->ends + moves->count; end++) {
		if ((end->partner && failed->partner) ||
		    !(moves_may_be_pair(end, failed, loosely) ||
		      moves_may_be_pair(failed, end, loosely)))
			continue;
		end->partner = end->partner ? end->partner : failed->path;
		failed->partner = failed->failed ? end->path : failed->partner;
		held = true;
	}
	return held;
}

bool moves_spread_failures(struct moves *moves, bool loosely)
{
	const struct move_end *first = NULL;
	uint64_t failures = 0, sources = 0, destinations = 0;
	bool held = false;

	for (size_t i = 0; i < moves->count; i++) {
		first = !first && moves->ends[i].failed ? &moves->ends[i] : first;
		failures += moves->ends[i].failed;
		sources += moves->ends[i].leaving != NULL;
		destinations += moves->ends[i].arriving != NULL;
	}
	if (!first || sources == 0 || destinations == 0)
		return false;
	for (struct move_end *end = moves->ends; end < moves->ends + moves->count; end++) {
		if (failures * moves->count > most_comparisons) {
			held |= !end->partner;
			end->partner = first->path;
		} else if (end->failed || (end->partner && end->leaving && end->arriving)) {
			/* A reused path that is held back fails its other move too. */
			held |= hold_partners(moves, end, loosely);
		}
	}
	return held;
}

/*
 * Higher for a likelier move, and 0 for none. Equal values outweigh an equal name. The children
 * count only if the old path is gone, since otherwise they may have stayed behind.
 */
static uint64_t likeness(struct moves *moves, const struct move_end *source,
			 const struct move_end *destination)
{
	const struct key *old = source->leaving, *new = destination->arriving;
	bool same_name = !source->arriving && name_compare(key_name(old), key_name(new)) == 0;
	struct overlap overlap = measure_overlap(old, new, !tree_find(moves->edited, source->path));
	struct overlap gained = { 0 };

	if (overlap.compared == 0)
		gained = measure_overlap(new, NULL, true);
	moves->comparisons += 1 + overlap.compared + gained.compared;
	if (same_name ? !same_key_type(old, new)
		      : 2 * overlap.equal < overlap.compared + gained.compared ||
				(overlap.equal == 0 && !same_key_type(old, new)))
		return 0;
	return 1 + 2 * overlap.equal + same_name;
}

/*
 * The destination, or else the source, that is more like this end than any other. A tie gives
 * NULL, since a wrong guess would hand a program's writes to another key.
 */
static struct move_end *find_likeliest(struct moves *moves, const struct move_end *end,
				       bool is_source)
{
	struct move_end *likeliest = NULL;
	uint64_t best = 0;

	for (struct move_end *other = moves->ends; other < moves->ends + moves->count; other++) {
		if (moves->comparisons > most_comparisons)
			return NULL;
		moves->comparisons++;
		if (other == end || !(is_source ? other->arriving : other->leaving))
			continue;

		uint64_t score =
			is_source ? likeness(moves, end, other) : likeness(moves, other, end);

		if (score >= best)
			likeliest = score > best ? other : NULL;
		best = score > best ? score : best;
	}
	return likeliest;
}

/* A key whose parent has moved goes with it, however much its own values were changed. */
static const struct move_end *follow_parent(const struct moves *moves,
					    const struct move_end *source)
{
	CLEANUP(memory_release) char *above = path_parent(source->path);
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	const struct move_end *parent = moves_end(moves, above);

	if (!parent || !parent->destination)
		return NULL;
	buffer_append_string(&path, parent->destination);
	path_push(&path, key_name(source->leaving));
	return moves_end(moves, buffer_string(&path));
}

static bool has_look_alike(struct moves *moves, const struct move_end *source)
{
	for (const struct move_end *end = moves->ends; end < moves->ends + moves->count; end++)
		if (++moves->comparisons > most_comparisons ||
		    moves_may_be_pair(source, end, false))
			return true;
	return false;
}

/*
 * A destination counts only if the choice is mutual: each is the other's likeliest. Short of that,
 * `may_have_moved` has the writes reported instead of silently left at the old path.
 */
static void follow(struct moves *moves, struct move_end *source, const struct key *memory)
{
	const struct move_end *destination = follow_parent(moves, source);

	if (!destination && tree_find(memory, source->path)) {
		destination = find_likeliest(moves, source, true);
		source->may_have_moved |= destination || has_look_alike(moves, source);
		if (destination &&
		    (source->is_unsure || find_likeliest(moves, destination, false) != source))
			destination = NULL;
	} else if (!destination) {
		/* A key that a program has deleted comes back, unless it moves with its parent. */
		const struct move_end *revived = find_likeliest(moves, source, true);

		source->may_have_moved = revived && !tree_find(memory, revived->path);
	}
	if (destination && destination->arriving)
		source->destination = destination->path;
}

bool moves_follow_written(struct moves *moves, const struct key *memory)
{
	bool has_destinations = false, has_moved = false;

	for (size_t i = 0; i < moves->count; i++)
		has_destinations |= moves->ends[i].arriving != NULL;
	for (size_t i = 0; has_destinations && i < moves->count; i++) {
		struct move_end *end = &moves->ends[i];

		if (!end->leaving || trees_equal(end->leaving, tree_find(memory, end->path)))
			continue;
		follow(moves, end, memory);
		has_moved |= end->may_have_moved;
	}
	return has_moved;
}

void moves_follow_listed(struct moves *moves, const struct key *listed)
{
	for (struct move_end *end = moves->ends; end < moves->ends + moves->count; end++)
		if (end->leaving && tree_find(listed, end->path))
			follow(moves, end, listed);
}
