/*
 * Finds, changes and walks keys by path.
 *
 * A key may be changed in place only if nothing else can reach it. A count of one reference does
 * not prove that, since its parent may be shared. So every change starts at the root and calls
 * key_own or key_edit_child at each step down, which copy a key that is shared. A second change
 * along the same path copies nothing. A pointer from tree_edit or tree_make must not be written
 * through once someone has taken a new reference to the tree.
 *
 * Keys have no pointer to their parent, because one key may be in many trees. What needs the
 * ancestors, as inheritance does, collects them on the way down in a `struct lineage`.
 */
#include "daemon/model/tree/tree.h"

#include "daemon/model/tree/children.h"

const struct key *tree_find(const struct key *root, const char *path)
{
	struct span name;

	while (root && path_next(&path, &name))
		root = key_child(root, name);
	return root;
}

struct key *tree_edit(struct key **root, const char *path)
{
	struct key *key = key_own(root);
	struct span name;

	while (key && path_next(&path, &name))
		key = key_edit_child(key, name);
	return key;
}

static struct key *make_child(struct key *parent, struct span name)
{
	struct key *child = key_edit_child(parent, name);

	if (!child) {
		child = key_new(name);
		key_put_child(parent, child);
	}
	return child;
}

struct key *tree_make(struct key **root, const char *path)
{
	struct key *key = key_own(root);
	struct span name;

	while (path_next(&path, &name))
		key = make_child(key, name);
	return key;
}

static struct key *edit_parent(struct key **root, const char *path)
{
	struct key *key = key_own(root);
	struct span name;

	while (key && path_next(&path, &name) && *path)
		key = key_edit_child(key, name);
	return key;
}

/* The source may be part of the tree that is changing; the reference keeps it as it was. */
void tree_put(struct key **root, const char *path, const struct key *key)
{
	CLEANUP(key_release) struct key *source = key_ref(key);
	struct key *target = tree_make(root, path);

	key_share_values(target, source);
	key_remove_children(target);
	target->children = children_ref(source->children);
}

static void overlay(struct key *target, const struct key *source)
{
	struct cursor cursor;

	for (size_t i = 0; i < source->value_count; i++)
		key_set(target, source->values[i]);
	for (const struct key *child = cursor_first(&cursor, source); child;
	     child = cursor_next(&cursor)) {
		struct key *counterpart = key_edit_child(target, key_name(child));

		if (counterpart)
			overlay(counterpart, child);
		else
			key_put_child(target, key_ref(child));
	}
}

void tree_overlay(struct key **root, const char *path, const struct key *key)
{
	CLEANUP(key_release) struct key *source = key_ref(key);

	overlay(tree_make(root, path), source);
}

bool tree_remove(struct key **root, const char *path)
{
	struct key *parent = edit_parent(root, path);

	return parent && key_remove_child(parent, path_last_name(path));
}

void tree_respell(struct key **root, const char *path)
{
	struct span name = path_last_name(path);
	struct key *parent = edit_parent(root, path);
	const struct key *key = parent ? key_child(parent, name) : NULL;

	if (key)
		key_put_child(parent, key_copy(key, name));
}

struct key *tree_without(const struct key *top, bool (*unwanted)(const struct value *value))
{
	struct key *result = key_ref(top);
	struct cursor cursor;

	for (size_t i = 0; i < top->value_count; i++)
		if (unwanted(top->values[i]))
			key_unset(key_own(&result), top->values[i]);
	for (const struct key *child = cursor_first(&cursor, top); child;
	     child = cursor_next(&cursor)) {
		struct key *kept = tree_without(child, unwanted);

		if (kept == child)
			key_unref(kept);
		else
			key_put_child(key_own(&result), kept);
	}
	return result;
}

void lineage_find(struct lineage *lineage, const struct key *root, const char *path)
{
	struct span name;

	lineage->count = 0;
	do
		lineage->keys[lineage->count++] = root;
	while (path_next(&path, &name) && lineage->count < COUNT_OF(lineage->keys) &&
	       (root = key_child(root, name)));
	lineage->complete = name.size == 0;
}

void lineage_path(const struct lineage *lineage, size_t index, struct buffer *out)
{
	out->size = 0;
	path_push(out, span_of(""));
	for (size_t i = 1; i <= index; i++)
		path_push(out, key_name(lineage->keys[i]));
}

const struct key *tree_spell(const struct key *root, const char *path, struct buffer *out)
{
	struct lineage lineage;

	lineage_find(&lineage, root, path);
	if (!lineage.complete)
		return NULL;
	lineage_path(&lineage, lineage.count - 1, out);
	return lineage.keys[lineage.count - 1];
}

struct walk {
	struct buffer path;
	key_visitor *visit;
	void *context;
};

/* With `after`, this key and all up to that path below it have been visited already. */
static bool walk_key(struct walk *walk, const struct key *key, const char *after)
{
	struct cursor cursor;
	struct span name;
	const struct key *child;

	if (!after && !walk->visit(walk->context, walk->path.data, key))
		return false;
	if (after && path_next(&after, &name)) {
		const struct key *begun = key_child(key, name);

		if (begun) {
			size_t size = path_push(&walk->path, key_name(begun));

			if (!walk_key(walk, begun, after))
				return false;
			path_pop(&walk->path, size);
		}
		child = cursor_after(&cursor, key, name);
	} else {
		child = cursor_first(&cursor, key);
	}
	for (; child; child = cursor_next(&cursor)) {
		size_t size = path_push(&walk->path, key_name(child));

		if (!walk_key(walk, child, NULL))
			return false;
		path_pop(&walk->path, size);
	}
	return true;
}

bool tree_walk_after(const struct key *top, const char *path, const char *after, key_visitor *visit,
		     void *context)
{
	struct walk walk = { .visit = visit, .context = context };

	buffer_append_string(&walk.path, path);
	buffer_string(&walk.path);

	bool finished = walk_key(&walk, top, after ? path_below(path, after) : NULL);

	buffer_deinit(&walk.path);
	return finished;
}

bool tree_walk(const struct key *top, const char *path, key_visitor *visit, void *context)
{
	return tree_walk_after(top, path, NULL, visit, context);
}
