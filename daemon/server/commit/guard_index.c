/*
 * The index is a tree of the guarded paths, whose other keys are `implied`. Nothing shares it, so
 * it is marked in place: `changed` is the last round with a change at or below a key, and `time`
 * the last with a change of the key's own values, which those below it may inherit.
 */
#include "daemon/server/commit/guard_index.h"

#include "daemon/model/schema/scope.h"

struct key *guard_index_new(void)
{
	struct key *index = key_new(span_of(""));

	index->implied = true;
	return index;
}

void guard_index_add(struct key *index, const char *path)
{
	for (struct span name; path_next(&path, &name); index = key_edit_child(index, name)) {
		if (key_child(index, name))
			continue;

		struct key *child = key_new(name);

		child->implied = true;
		key_put_child(index, child);
	}
	index->implied = false;
}

bool guard_index_is_near(const struct key *index, const char *path)
{
	for (struct span name; index && index->implied && path_next(&path, &name);)
		index = key_child(index, name);
	return index != NULL;
}

static bool mark(struct key *key, const struct change *change, uint64_t round)
{
	const char *rest = change->path;
	bool is_within = false;

	for (struct span name; key; key = (struct key *)key_child(key, name)) {
		key->changed = round;
		is_within |= !key->implied;
		if (!path_next(&rest, &name)) {
			key->time = round;
			return true;
		}
	}
	return is_within;
}

bool guard_index_mark(struct key *index, const struct transaction *transaction, uint64_t round)
{
	const struct changes *changes = &transaction->changes;
	bool found = false;

	for (size_t i = 0; i < changes->count; i++)
		if (i == 0 || changes->items[i].path != changes->items[i - 1].path)
			found |= mark(index, &changes->items[i], round);
	return found;
}

bool guard_index_is_marked(const struct key *index, const char *path, uint64_t round)
{
	for (struct span name;
	     index->time != round && index->changed == round && path_next(&path, &name);)
		index = key_child(index, name);
	return index->changed == round;
}

/* Its own and inherited values, and the definitions that give it defaults. */
static struct key *in_force(const struct key *root, const char *path)
{
	struct key *values = key_new(span_of(""));
	struct lineage lineage;

	lineage_find(&lineage, root, path);
	lineage_gather(&lineage, values);
	scope_share(values, scope_of(&lineage, NULL));
	return values;
}

bool view_differs(const struct snapshot *before, const struct snapshot *after, const char *path)
{
	if (before->schema != after->schema ||
	    tree_find(before->tree, path) != tree_find(after->tree, path))
		return true;

	CLEANUP(key_release) struct key *old = in_force(before->tree, path);
	CLEANUP(key_release) struct key *new = in_force(after->tree, path);

	return !key_same_values(old, new);
}
