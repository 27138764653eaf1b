/*
 * Walks two trees side by side, in name order. Shared keys and nodes never change, so equal
 * pointers mean equal contents, and the cost follows the size of the change, not of the trees.
 *
 * The changes come in an order in which they can be applied: a key is added or renamed before its
 * values and children, and deleted after them. A deletion lists every value that it takes away, so
 * a change set can be undone without the tree that it came from. The changes to one key's values
 * are adjacent, which merge.c and move.c rely on.
 */
#include "daemon/model/change/diff.h"

#include "daemon/model/tree/children.h"

struct diff {
	struct diff_options options;
	struct changes *changes;
	struct buffer path;
};

static bool diff_key(struct diff *diff, const struct key *before, const struct key *after);

static void note(struct diff *diff, struct change change)
{
	change.path = diff->path.data;
	changes_add(diff->changes, change);
}

static struct value *value_at(const struct key *key, size_t index)
{
	return key && index < key->value_count ? key->values[index] : NULL;
}

static bool reaches_file(const struct value *value)
{
	return value && !value_is_volatile(value);
}

static void diff_values(struct diff *diff, const struct key *before, const struct key *after)
{
	bool ignore_volatile = diff->options.ignore_volatile && after;

	for (size_t i = 0, j = 0;;) {
		struct value *old = value_at(before, i), *new = value_at(after, j);

		if (!old && !new)
			return;

		int order = !old ? 1 : !new ? -1 : value_compare_slot(old, new);

		old = order <= 0 ? old : NULL;
		new = order >= 0 ? new : NULL;
		i += order <= 0;
		j += order >= 0;
		if ((!value_equal(old, new) ||
		     (diff->options.lists_resets && old != new &&value_is_secret(new))) &&
		    (!ignore_volatile || reaches_file(old) || reaches_file(new)))
			note(diff,
			     (struct change){ .kind = CHANGE_VALUE, .before = old, .after = new });
	}
}

static bool diff_child(struct diff *diff, const struct key *before, const struct key *after)
{
	CLEANUP(buffer_deinit) struct buffer from = { 0 };

	if (before && after && !span_equal(key_name(before), key_name(after))) {
		buffer_append(&from, diff->path.data, diff->path.size);
		path_push(&from, key_name(before));
	}

	size_t size = path_push(&diff->path, key_name(after ? after : before));

	if (from.data)
		note(diff, (struct change){ .kind = CHANGE_RENAME, .from = from.data });

	bool finished = diff_key(diff, before, after);

	path_pop(&diff->path, size);
	return finished;
}

static bool diff_children(struct diff *diff, const struct key *before, const struct key *after)
{
	struct cursor left, right;

	cursor_first(&left, before);
	cursor_first(&right, after);
	for (;;) {
		cursor_skip_shared(&left, &right);

		const struct key *old = cursor_key(&left), *new = cursor_key(&right);

		if (!old && !new)
			return true;

		int order = !old ? 1 : !new ? -1 : name_compare(key_name(old), key_name(new));

		if (!diff_child(diff, order <= 0 ? old : NULL, order >= 0 ? new : NULL))
			return false;
		if (order <= 0)
			cursor_next(&left);
		if (order >= 0)
			cursor_next(&right);
	}
}

static bool diff_key(struct diff *diff, const struct key *before, const struct key *after)
{
	if (before == after)
		return true;
	if (!before)
		note(diff, (struct change){ .kind = CHANGE_ADD, .implied = after->implied });
	if (after)
		diff_values(diff, before, after);
	if (!diff_children(diff, before, after))
		return false;
	if (!after) {
		diff_values(diff, before, NULL);
		note(diff, (struct change){ .kind = CHANGE_DELETE });
	}
	return diff->options.most_bytes == 0 || diff->changes->bytes <= diff->options.most_bytes;
}

bool diff_keys(const struct key *before, const struct key *after, const char *path,
	       struct diff_options options, struct changes *changes)
{
	struct diff diff = { .options = options, .changes = changes };

	buffer_append_string(&diff.path, path);
	buffer_string(&diff.path);

	bool finished = diff_key(&diff, before, after);

	buffer_deinit(&diff.path);
	return finished;
}

void diff_trees(const struct key *before, const struct key *after, struct changes *changes)
{
	diff_keys(before, after, "/", (struct diff_options){ 0 }, changes);
}

bool trees_equal(const struct key *a, const struct key *b)
{
	CLEANUP(changes_deinit) struct changes changes = { 0 };

	return diff_keys(a, b, "/", (struct diff_options){ .most_bytes = 1 }, &changes);
}

bool change_is_missed_by_diff(const struct change *change)
{
	return change->kind == CHANGE_TOUCH ||
	       (change->kind == CHANGE_RENAME && path_compare(change->path, change->from) != 0);
}
