/*
 * Values never change, and an excerpt holds a reference to each of its own. So equal addresses mean
 * equal values. It shares no key with the tree, which can thus still change in place.
 *
 * A key that the tree lacks is marked as `implied`.
 */
#include "daemon/model/tree/excerpt.h"

enum {
	BYTES_PER_KEY = 512, /* with its name, and a node for its children */
	BYTES_PER_VALUE = 64,
};

static uint64_t bytes_of(const struct value *value)
{
	const char *name = value_name(value), *spelling = value_spelling(value);

	return BYTES_PER_VALUE + value->size + (name ? strlen(name) : 0) +
	       (spelling ? strlen(spelling) : 0);
}

static struct key *copy_of(const struct key *key, struct span name, uint64_t *bytes)
{
	struct key *copy = key_new(name);

	copy->implied = !key;
	if (key)
		key_share_values(copy, key);
	*bytes += BYTES_PER_KEY + name.size;
	for (size_t i = 0; i < copy->value_count; i++)
		*bytes += bytes_of(copy->values[i]);
	return copy;
}

uint64_t excerpt_add(struct key **excerpt, const struct key *root, const char *path)
{
	uint64_t bytes = 0;
	struct span name;

	if (!*excerpt)
		*excerpt = copy_of(root, span_of(""), &bytes);
	for (struct key *copy = *excerpt; root && path_next(&path, &name);
	     copy = key_edit_child(copy, name)) {
		root = key_child(root, name);
		if (!key_child(copy, name))
			key_put_child(copy, copy_of(root, name, &bytes));
	}
	return bytes;
}

bool excerpt_matches(const struct key *excerpt, const struct key *root)
{
	struct cursor cursor;

	if (!root || excerpt->implied)
		return !root && excerpt->implied;
	if (excerpt->value_count != root->value_count ||
	    (root->value_count > 0 && memcmp(excerpt->values, root->values,
					     root->value_count * sizeof(struct value *)) != 0))
		return false;
	for (const struct key *child = cursor_first(&cursor, excerpt); child;
	     child = cursor_next(&cursor))
		if (!excerpt_matches(child, key_child(root, key_name(child))))
			return false;
	return true;
}
