/*
 * A large change may take longer to plan than another host takes between two writes. If each of
 * those sent it back, it would never get through. So it stays valid beside writes to other values.
 */
#include "daemon/model/change/read_set.h"

#include "daemon/base/limits.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/schema/scope.h"

static const uint64_t most_compared_bytes = 256 * KIB; /* this runs on the loop */

/* A value may have been read by inheritance, so it is marked on each key above too. */
static bool mark_named(void *reads, const char *path, const struct key *named)
{
	CLEANUP(buffer_deinit) struct buffer above = { 0 };
	struct span name;

	buffer_append_string(&above, "/");
	for (bool has_more = true; has_more;) {
		struct key *key = tree_make(reads, buffer_string(&above));

		for (size_t i = 0; i < named->value_count; i++)
			if (named->values[i]->kind == VALUE_PROPERTY)
				key_set(key, named->values[i]);
		has_more = path_next(&path, &name);
		if (has_more)
			path_push(&above, name);
	}
	return true;
}

struct key *read_set_new(const struct key *named, const struct changes *changes)
{
	for (size_t i = 0; i < changes->count; i++)
		if (changes->items[i].kind == CHANGE_DELETE ||
		    changes->items[i].kind == CHANGE_RENAME)
			return NULL;

	struct key *reads = key_new(span_of(""));

	tree_walk(named, "/", mark_named, &reads);
	changes_mark(&reads, changes);
	return reads;
}

/* Whether the value would mean something else once the marked definitions have changed. */
static bool is_redefined(const struct key *reads, const struct key *tree, const char *path,
			 const struct value *value)
{
	struct lineage marked, present;
	size_t marked_depth = 0, depth = 0;

	lineage_find(&marked, reads, path);
	lineage_find(&present, tree, path);

	const struct key *changed = scope_of(&marked, &marked_depth);

	if (!changed)
		return false;
	if (!value->is_scoped || !scope_of(&present, &depth) || depth != marked_depth)
		return true;
	EACH_DEFINITION (definition, changed)
		if (definition->id == value->id)
			return true;
	return false;
}

static bool is_unrelated(const struct key *reads, const struct key *tree,
			 const struct change *change)
{
	const struct key *key = tree_find(reads, change->path);

	if (change->kind != CHANGE_VALUE)
		return !key;
	/* One more value on a key may be one that a PRUNE would take, or one too many. */
	return change_value(change)->kind == VALUE_PROPERTY &&
	       !(key && (!change->before || key_slot(key, change->before))) &&
	       !is_redefined(reads, tree, change->path, change_value(change));
}

bool read_set_holds(const struct key *reads, const struct key *before, const struct key *after)
{
	CLEANUP(changes_deinit) struct changes changes = { 0 };

	if (!diff_keys(before, after, "/",
		       (struct diff_options){ .most_bytes = most_compared_bytes }, &changes))
		return false;
	for (size_t i = 0; i < changes.count; i++)
		if (!is_unrelated(reads, after, &changes.items[i]))
			return false;
	return true;
}
