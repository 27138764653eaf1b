/*
 * A large change may take longer to plan than another host takes between two writes. If each of
 * those sent it back, it would never get through. So it stays valid beside writes to other values.
 *
 * A key of the set has its extents in `time`.
 */
#include "daemon/model/change/read_set.h"

#include "daemon/base/limits.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/schema/scope.h"
#include "daemon/model/tree/children.h"

static const uint64_t most_compared_bytes = 256 * KIB; /* this runs on the loop */

void read_set_add_key(struct key **reads, const char *path, enum read_extent extent)
{
	if (*reads)
		tree_make(reads, path)->time |= extent;
}

/* It may have been read by inheritance, so it is marked on each key above too. */
void read_set_add_value(struct key **reads, const char *path, const struct value *value)
{
	CLEANUP(buffer_deinit) struct buffer above = { 0 };
	struct span name;

	if (!*reads || value->kind != VALUE_PROPERTY)
		return;
	buffer_append_string(&above, "/");
	key_set(tree_make(reads, "/"), value);
	while (path_next(&path, &name)) {
		path_push(&above, name);
		key_set(tree_make(reads, buffer_string(&above)), value);
	}
}

static bool add_with_values(void *reads, const char *path, const struct key *key)
{
	read_set_add_key(reads, path, READ_PRESENCE);
	for (size_t i = 0; i < key->value_count; i++)
		read_set_add_value(reads, path, key->values[i]);
	return true;
}

void read_set_add_tree(struct key **reads, const char *path, const struct key *top)
{
	if (*reads)
		tree_walk(top, path, add_with_values, reads);
}

void read_set_add_changes(struct key **reads, const struct changes *changes)
{
	for (size_t i = 0; *reads && i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		change_mark(reads, change);
		if (change->kind == CHANGE_DELETE || change->kind == CHANGE_RENAME)
			read_set_add_key(reads, change->path, READ_SUBTREE);
	}
}

void read_set_add_edit(struct key **reads, const struct changes *differences)
{
	read_set_add_changes(reads, differences);
	for (size_t i = 0; *reads && i < differences->count; i++)
		if (differences->items[i].kind == CHANGE_VALUE)
			read_set_add_value(reads, differences->items[i].path,
					   change_value(&differences->items[i]));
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

/* Whether the change only gives a value other data. */
static bool keeps_names(const struct change *change)
{
	return change->kind == CHANGE_VALUE && change->before && change->after &&
	       change->before->attributes == change->after->attributes;
}

static bool are_names_read(const struct key *reads, const char *path)
{
	struct lineage lineage;

	lineage_find(&lineage, reads, path);
	for (size_t i = 0; i < lineage.count; i++)
		if (lineage.keys[i]->time & READ_NAMES)
			return true;
	return false;
}

static bool is_unrelated(const struct key *reads, const struct key *tree,
			 const struct change *change)
{
	const struct key *key = tree_find(reads, change->path);

	if (!keeps_names(change) && are_names_read(reads, change->path))
		return false;
	if (change->kind != CHANGE_VALUE)
		return !key;
	/* One more value on a key may be one that a PRUNE would take, or one too many. */
	return change_value(change)->kind == VALUE_PROPERTY &&
	       !(key && (!change->before || key_slot(key, change->before))) &&
	       !is_redefined(reads, tree, change->path, change_value(change));
}

static bool suits_both(const struct schema *old, const struct schema *new,
		       const struct change *change)
{
	if (change->kind != CHANGE_VALUE || change_value(change)->is_scoped)
		return true;

	uint32_t id = change_value(change)->id;

	return keeps_names(change) && id != ID_KEY_TYPE &&
	       property_equal(schema_property(old, id), schema_property(new, id));
}

/* A diff does not show a key that was only touched, or changed and changed back. */
static bool whole_keys_hold(const struct key *reads, const struct key *before,
			    const struct key *after)
{
	struct cursor cursor;

	if (before == after)
		return true;
	if (!before || !after || reads->time & READ_SUBTREE ||
	    (reads->time & READ_KEY && before->changed != after->changed))
		return false;
	for (const struct key *child = cursor_first(&cursor, reads); child;
	     child = cursor_next(&cursor))
		if (!whole_keys_hold(child, key_child(before, key_name(child)),
				     key_child(after, key_name(child))))
			return false;
	return true;
}

bool read_set_holds(const struct key *reads, const struct schema *schema,
		    const struct snapshot *before, const struct snapshot *after)
{
	CLEANUP(changes_deinit) struct changes changes = { 0 };

	if (before->schema != after->schema ||
	    !diff_keys(before->tree, after->tree, "/",
		       (struct diff_options){ .most_bytes = most_compared_bytes }, &changes))
		return false;
	for (size_t i = 0; i < changes.count; i++)
		if (!is_unrelated(reads, after->tree, &changes.items[i]) ||
		    (schema && !suits_both(before->schema, schema, &changes.items[i])))
			return false;
	return whole_keys_hold(reads, before->tree, after->tree);
}
