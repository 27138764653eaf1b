/* Builds change sets and applies them to trees. */
#include "daemon/model/change/change.h"

#include "daemon/base/memory.h"

/* The markup around a key and a value, on the low side. */
enum {
	KEY_WEIGHT = 32,
	VALUE_WEIGHT = 8,
};

uint64_t value_weight(const struct value *value)
{
	if (!value)
		return 0;
	return VALUE_WEIGHT + value->size + (value->is_scoped ? strlen(value_name(value)) : 0) +
	       (value->is_spelled ? strlen(value_spelling(value)) : 0);
}

static uint64_t key_weight(const char *path)
{
	return KEY_WEIGHT + strlen(path);
}

void changes_add(struct changes *changes, struct change change)
{
	const char *last = changes->count ? changes->items[changes->count - 1].path : NULL;
	int keys = (change.kind == CHANGE_ADD) - (change.kind == CHANGE_DELETE);

	if (last && strcmp(last, change.path) == 0) {
		change.path = last;
	} else {
		change.path = memory_string(span_of(change.path));
		changes->bytes += key_weight(change.path);
	}
	if (change.from)
		change.from = memory_string(span_of(change.from));
	value_ref(change.before);
	value_ref(change.after);
	changes->items = memory_extend(changes->items, changes->count, sizeof(change));
	changes->items[changes->count++] = change;
	changes->bytes += value_weight(change.before) + value_weight(change.after);
	changes->growth +=
		(int64_t)value_weight(change.after) - (int64_t)value_weight(change.before);
	changes->growth += keys * (int64_t)key_weight(change.path);
	changes->added_keys += keys;
	changes->redefines |= change_is_definition(&change);
	changes->refers |= (change.before && change.before->is_reference) ||
			   (change.after && change.after->is_reference);
}

void changes_deinit(struct changes *changes)
{
	for (size_t i = changes->count; i-- > 0;) {
		struct change *change = &changes->items[i];

		if (i == 0 || change->path != change[-1].path)
			free((char *)change->path);
		free((char *)change->from);
		value_unref(change->before);
		value_unref(change->after);
	}
	free(changes->items);
	*changes = (struct changes){ 0 };
}

static int slot_rank(const struct change *change)
{
	return change->kind == CHANGE_VALUE ? 2 : change->kind == CHANGE_RENAME;
}

int change_compare_slot(const struct change *a, const struct change *b)
{
	int order = a->path == b->path ? 0 : path_compare(a->path, b->path);

	if (order == 0)
		order = slot_rank(a) - slot_rank(b);
	return order != 0 || a->kind != CHANGE_VALUE
		       ? order
		       : value_compare_slot(change_value(a), change_value(b));
}

static int compare_slots(const void *a, const void *b)
{
	return change_compare_slot(a, b);
}

void changes_sort(struct changes *changes)
{
	size_t size = changes->count * sizeof(struct change);
	struct changes sorted = { 0 };

	if (size == 0)
		return;

	CLEANUP(memory_release)
	struct change *items = memcpy(memory_new(size), changes->items, size);

	qsort(items, changes->count, sizeof(*items), compare_slots);
	for (size_t i = 0; i < changes->count; i++)
		changes_add(&sorted, items[i]);
	changes_deinit(changes);
	*changes = sorted;
}

void changes_invert(const struct changes *changes, struct changes *inverse)
{
	for (size_t i = changes->count; i-- > 0;) {
		const struct change *change = &changes->items[i];
		struct change opposite = { .kind = change->kind,
					   .path = change->from ? change->from : change->path,
					   .from = change->from ? change->path : NULL,
					   .before = change->after,
					   .after = change->before };

		if (change->kind == CHANGE_ADD || change->kind == CHANGE_DELETE)
			opposite.kind = change->kind == CHANGE_ADD ? CHANGE_DELETE : CHANGE_ADD;
		if (change->kind != CHANGE_TOUCH)
			changes_add(inverse, opposite);
	}
}

bool changes_reach_file(const struct changes *changes)
{
	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (change->kind != CHANGE_VALUE && change->kind != CHANGE_TOUCH)
			return true;
		if ((change->before && !value_is_volatile(change->before)) ||
		    (change->after && !value_is_volatile(change->after)))
			return true;
	}
	return false;
}

/* Gives the key that changed, if it is still there. `key` is that key, if the caller has it. */
static struct key *change_apply(const struct change *change, struct key **root, struct key *key)
{
	switch (change->kind) {
	case CHANGE_VALUE:
		if (!key)
			key = (change->after ? tree_make : tree_edit)(root, change->path);
		if (change->after)
			key_set(key, change->after);
		else if (key)
			key_unset(key, change->before);
		return key;
	case CHANGE_ADD:
		key = tree_make(root, change->path);
		key->implied = change->implied;
		return key;
	case CHANGE_DELETE:
		tree_remove(root, change->path);
		return NULL;
	case CHANGE_RENAME:
		if (path_compare(change->path, change->from) != 0)
			return NULL;
		tree_respell(root, change->path);
		break;
	case CHANGE_TOUCH:
		break;
	}
	return tree_edit(root, change->path);
}

void changes_apply(const struct changes *changes, struct key **root, uint64_t number, uint64_t time)
{
	struct key *key = NULL;

	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		key = change_apply(change, root,
				   i > 0 && change->path == change[-1].path ? key : NULL);
		if (key) {
			key->changed = number;
			key->time = change->kind == CHANGE_TOUCH ? change->time : time;
		}
	}
}

const struct value *change_slot_in(const struct change *change, const struct key *tree)
{
	const struct key *key = change->kind == CHANGE_VALUE ? tree_find(tree, change->path) : NULL;

	return key ? key_slot(key, change_value(change)) : NULL;
}

bool change_is_held(const struct change *change, const struct key *tree)
{
	if (change->kind == CHANGE_VALUE)
		return value_equal(change_slot_in(change, tree), change->after);

	const struct key *key = tree_find(tree, change->path);

	if (change->kind == CHANGE_RENAME)
		return key && span_equal(key_name(key), path_last_name(change->path));
	return !key == (change->kind == CHANGE_DELETE);
}

bool change_agrees_in(const struct change *change, const struct key *one, const struct key *other)
{
	if (change->kind == CHANGE_VALUE)
		return value_equal(change_slot_in(change, one), change_slot_in(change, other));
	return change->kind != CHANGE_RENAME &&
	       !tree_find(one, change->path) == !tree_find(other, change->path);
}

static bool can_apply(const struct change *change, const struct key *tree)
{
	const struct key *key = tree_find(tree, change->path);

	if (change->kind != CHANGE_ADD)
		return key && !(change->kind == CHANGE_DELETE && key_has_content(key));

	CLEANUP(memory_release) char *parent = path_parent(change->path);

	return !key && tree_find(tree, parent);
}

bool change_apply_if_possible(const struct change *change, struct key **root)
{
	if (!can_apply(change, *root))
		return false;
	change_apply(change, root, NULL);
	return true;
}

void changes_apply_where_possible(const struct changes *changes, struct key **root)
{
	for (size_t i = 0; i < changes->count; i++)
		change_apply_if_possible(&changes->items[i], root);
}

void changes_mark(struct key **marks, const struct changes *changes)
{
	for (size_t i = 0; i < changes->count; i++)
		change_mark(marks, &changes->items[i]);
}

void change_mark(struct key **marks, const struct change *change)
{
	struct key *key = tree_make(marks, change->path);

	if (change->kind == CHANGE_VALUE)
		key_set(key, change_value(change));
	else if (change->kind != CHANGE_TOUCH)
		key->changed = 1;
}

bool change_is_marked(const struct key *marks, const struct change *change)
{
	const struct key *key = tree_find(marks, change->path);

	if (key && change->kind == CHANGE_VALUE)
		return key_slot(key, change_value(change)) != NULL;
	return key && key->changed;
}

static bool measure_key(void *context, const char *path, const struct key *key)
{
	struct tree_size *size = context;

	size->keys++;
	size->bytes += key_weight(path);
	for (size_t i = 0; i < key->value_count; i++)
		size->bytes += value_weight(key->values[i]);
	if (!key->children) {
		size_t depth = path_depth(path);

		size->depth = depth > size->depth ? depth : size->depth;
	}
	return true;
}

struct tree_size tree_measure(const struct key *top, const char *path)
{
	struct tree_size size = { 0 };

	tree_walk(top, path, measure_key, &size);
	return size;
}
