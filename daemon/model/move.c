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
#include "daemon/model/move.h"

#include "daemon/base/memory.h"
#include "daemon/model/diff.h"

/* Past this many comparisons, all ends are held back rather than each weighed. */
static const uint64_t most_comparisons = 10000000;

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

static void add_end(struct moves *moves, const struct key *base, const char *path)
{
	const struct key *before = tree_find(base, path), *after = tree_find(moves->edited, path);
	bool is_source = has_properties(before) || !after;

	if (before && after && has_properties(before) == has_properties(after))
		return;
	moves->ends = memory_extend(moves->ends, moves->count, sizeof(struct move_end));
	moves->ends[moves->count++] = (struct move_end){ .path = path,
							 .element = is_source ? before : after,
							 .is_source = is_source };
}

void moves_find(struct moves *moves, const struct key *base, const struct changes *differences)
{
	*moves = (struct moves){ .edited = key_ref(base) };
	changes_apply(differences, &moves->edited, 0, 0);
	for (size_t i = 0; i < differences->count; i++)
		if (i == 0 || differences->items[i].path != differences->items[i - 1].path)
			add_end(moves, base, differences->items[i].path);
	if (moves->count > 1)
		qsort(moves->ends, moves->count, sizeof(struct move_end), compare_ends);
}

void moves_deinit(struct moves *moves)
{
	key_unref(moves->edited);
	free(moves->ends);
}

static bool same_key_type(const struct key *a, const struct key *b)
{
	return value_equal(key_property(a, ID_KEY_TYPE), key_property(b, ID_KEY_TYPE));
}

/* Whoever moves a key may change its values as well. */
static bool look_alike(const struct key *a, const struct key *b)
{
	size_t compared = 0, kept = 0, equal = 0;

	for (size_t i = 0; i < a->value_count; i++) {
		const struct value *value = a->values[i];

		if (value->kind == VALUE_COMMENT || value == key_property(a, ID_KEY_TYPE))
			continue;
		compared++;
		kept += key_slot(b, value) != NULL;
		equal += value_equal(value, key_slot(b, value));
	}
	if (equal > 0 && equal == compared)
		return true;
	return same_key_type(a, b) && (kept == compared || 2 * equal >= compared ||
				       name_compare(key_name(a), key_name(b)) == 0);
}

static bool hold_partners(struct moves *moves, struct move_end *failed, bool loosely)
{
	bool held = false;

	for (struct move_end *end = moves->ends; end < moves->ends + moves->count; end++) {
		const struct move_end *source = end->is_source ? end : failed;
		const struct move_end *destination = end->is_source ? failed : end;

		if (end->is_source == failed->is_source || (end->partner && failed->partner) ||
		    !(look_alike(source->element, destination->element) ||
		      (loosely && same_key_type(end->element, failed->element))))
			continue;
		end->partner = end->partner ? end->partner : failed->path;
		failed->partner = end->path;
		held = true;
	}
	return held;
}

bool moves_spread_failures(struct moves *moves, bool loosely)
{
	const struct move_end *first = NULL;
	uint64_t failures = 0, sources = 0;
	bool held = false;

	for (size_t i = 0; i < moves->count; i++) {
		first = !first && moves->ends[i].failed ? &moves->ends[i] : first;
		failures += moves->ends[i].failed;
		sources += moves->ends[i].is_source;
	}
	if (!first || sources == 0 || sources == moves->count)
		return false;
	for (struct move_end *end = moves->ends; end < moves->ends + moves->count; end++) {
		if (failures * moves->count > most_comparisons) {
			held |= !end->partner;
			end->partner = first->path;
		} else if (end->failed) {
			held |= hold_partners(moves, end, loosely);
		}
	}
	return held;
}

struct overlap {
	uint64_t compared, equal;
};

static void measure_overlap(const struct key *old, const struct key *new, bool with_children,
			    struct overlap *overlap)
{
	struct cursor cursor;

	for (size_t i = 0; i < old->value_count; i++) {
		const struct value *value = old->values[i];

		if (value->kind == VALUE_COMMENT || value == key_property(old, ID_KEY_TYPE))
			continue;
		overlap->compared++;
		overlap->equal += new &&value_equal(value, key_slot(new, value));
	}
	for (const struct key *child = with_children ? cursor_first(&cursor, old) : NULL; child;
	     child = cursor_next(&cursor))
		measure_overlap(child, new ? key_child(new, key_name(child)) : NULL, true, overlap);
}

/* Higher for a likelier move, and 0 for none. */
static uint64_t likeness(struct moves *moves, const struct move_end *source,
			 const struct move_end *destination)
{
	const struct key *old = source->element, *new = destination->element;
	bool same_name = name_compare(key_name(old), key_name(new)) == 0;
	struct overlap overlap = { 0 }, gained = { 0 };

	measure_overlap(old, new, !tree_find(moves->edited, source->path), &overlap);
	if (overlap.compared == 0)
		measure_overlap(new, NULL, true, &gained);
	moves->comparisons += 1 + overlap.compared + gained.compared;
	if (same_name ? !same_key_type(old, new)
		      : 2 * overlap.equal < overlap.compared + gained.compared ||
				(overlap.equal == 0 && !same_key_type(old, new)))
		return 0;
	return 1 + 2 * overlap.equal + same_name;
}

/* The end of the other kind that is more like this one than any other, or NULL. */
static struct move_end *find_likeliest(struct moves *moves, const struct move_end *end)
{
	struct move_end *likeliest = NULL;
	uint64_t best = 0;

	for (struct move_end *other = moves->ends; other < moves->ends + moves->count; other++) {
		if (moves->comparisons > most_comparisons)
			return NULL;
		moves->comparisons++;
		if (other->is_source == end->is_source)
			continue;

		uint64_t score =
			end->is_source ? likeness(moves, end, other) : likeness(moves, other, end);

		if (score >= best)
			likeliest = score > best ? other : NULL;
		best = score > best ? score : best;
	}
	return likeliest;
}

static const struct move_end *follow_parent(const struct moves *moves,
					    const struct move_end *source)
{
	CLEANUP(memory_release) char *above = path_parent(source->path);
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	const struct move_end *parent = moves_end(moves, above);

	if (!parent || !parent->destination)
		return NULL;
	buffer_append_string(&path, parent->destination);
	path_push(&path, key_name(source->element));
	return moves_end(moves, buffer_string(&path));
}

static bool has_look_alike(struct moves *moves, const struct move_end *source)
{
	for (const struct move_end *end = moves->ends; end < moves->ends + moves->count; end++)
		if (++moves->comparisons > most_comparisons ||
		    (!end->is_source && look_alike(source->element, end->element)))
			return true;
	return false;
}

static void follow(struct moves *moves, struct move_end *source, const struct key *present)
{
	const struct move_end *destination = follow_parent(moves, source);

	/* A key that a program has deleted comes back, unless it only moves with its parent. */
	if (!destination && present) {
		destination = find_likeliest(moves, source);
		source->may_have_moved = destination || has_look_alike(moves, source);
		if (destination && find_likeliest(moves, destination) != source)
			destination = NULL;
	}
	if (destination && !destination->is_source)
		source->destination = destination->path;
}

bool moves_follow_written(struct moves *moves, const struct key *memory)
{
	bool has_destinations = false, has_moved = false;

	for (size_t i = 0; i < moves->count; i++)
		has_destinations |= !moves->ends[i].is_source;
	for (size_t i = 0; has_destinations && i < moves->count; i++) {
		struct move_end *end = &moves->ends[i];
		const struct key *present = end->is_source ? tree_find(memory, end->path) : NULL;

		if (!end->is_source || trees_equal(end->element, present))
			continue;
		follow(moves, end, present);
		has_moved |= end->may_have_moved;
	}
	return has_moved;
}
