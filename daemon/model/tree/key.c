/* Makes, copies and changes one key. Its values are a sorted array of references. */
#include "daemon/model/tree/key.h"

#include "daemon/base/memory.h"

struct key *key_new(struct span name)
{
	size_t size = offsetof(struct key, name) + name.size + 1;
	struct key *key = memory_new(size < sizeof(*key) ? sizeof(*key) : size);

	*key = (struct key){ .references = 1, .name_size = (uint16_t)name.size };
	if (name.size > 0)
		memcpy(key->name, name.data, name.size);
	key->name[name.size] = '\0';
	return key;
}

void key_release(struct key **key)
{
	key_unref(*key);
	*key = NULL;
}

void key_adopt_values(struct key *key, struct value *const *sorted, size_t count)
{
	struct value **values = count ? memory_new(count * sizeof(struct value *)) : NULL;

	key->id_bits = 0;
	for (size_t i = 0; i < count; i++) {
		values[i] = sorted[i];
		key->id_bits |= value_bits(sorted[i]);
	}
	for (size_t i = 0; i < key->value_count; i++)
		value_unref(key->values[i]);
	free(key->values);
	key->values = values;
	key->value_count = (uint32_t)count;
}

void key_share_values(struct key *key, const struct key *source)
{
	for (size_t i = 0; i < source->value_count; i++)
		value_ref(source->values[i]);
	key_adopt_values(key, source->values, source->value_count);
}

struct key *key_copy(const struct key *key, struct span name)
{
	struct key *copy = key_new(name);

	key_share_values(copy, key);
	copy->children = children_ref(key->children);
	copy->changed = key->changed;
	copy->time = key->time;
	copy->implied = key->implied;
	return copy;
}

struct key *key_own(struct key **key)
{
	if (!reference_is_sole(&(*key)->references)) {
		struct key *copy = key_copy(*key, key_name(*key));

		key_unref(*key);
		*key = copy;
	}
	return *key;
}

const struct key *key_child(const struct key *key, struct span name)
{
	return children_find(key->children, name);
}

size_t key_child_count(const struct key *key)
{
	return children_count(key->children);
}

/* The index of the slot, or of where it would go. */
static size_t find_slot(const struct key *key, const struct value *like, bool *found)
{
	size_t low = 0, high = key->value_count;

	*found = false;
	while (low < high) {
		size_t middle = (low + high) / 2;
		int order = value_compare_slot(key->values[middle], like);

		if (order == 0) {
			*found = true;
			return middle;
		}
		if (order < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

const struct value *key_slot(const struct key *key, const struct value *like)
{
	bool found;
	size_t index = find_slot(key, like, &found);

	return found ? key->values[index] : NULL;
}

size_t key_slot_index(const struct key *key, const struct value *like)
{
	bool found;

	return find_slot(key, like, &found);
}

const struct value *key_property(const struct key *key, uint32_t id)
{
	size_t low = 0, high = key->id_bits & id_bit(id) ? key->value_count : 0;

	while (low < high) {
		size_t middle = (low + high) / 2;
		const struct value *value = key->values[middle];

		if (value->kind != VALUE_PROPERTY || value->id > id)
			high = middle;
		else if (value->id < id)
			low = middle + 1;
		else
			return value;
	}
	return NULL;
}

bool key_same_values(const struct key *a, const struct key *b)
{
	if (a->value_count != b->value_count)
		return false;
	for (size_t i = 0; i < a->value_count; i++)
		if (!value_equal(a->values[i], b->values[i]))
			return false;
	return true;
}

void key_set(struct key *key, const struct value *value)
{
	const size_t size = sizeof(struct value *);
	struct value *held = value_ref(value);
	bool found;
	size_t index = find_slot(key, value, &found);

	if (found) {
		value_unref(key->values[index]);
	} else {
		key->values = memory_resize(key->values, (key->value_count + 1) * size);
		memmove(&key->values[index + 1], &key->values[index],
			(key->value_count++ - index) * size);
	}
	key->values[index] = held;
	key->id_bits |= value_bits(held);
}

bool key_unset(struct key *key, const struct value *like)
{
	bool found;
	size_t index = find_slot(key, like, &found);

	if (found) {
		value_unref(key->values[index]);
		memmove(&key->values[index], &key->values[index + 1],
			(--key->value_count - index) * sizeof(struct value *));
	}
	return found;
}

void key_put_child(struct key *key, struct key *child)
{
	children_put(&key->children, child);
}

struct key *key_edit_child(struct key *key, struct span name)
{
	struct key **place = children_edit(&key->children, name);

	return place ? key_own(place) : NULL;
}

bool key_remove_child(struct key *key, struct span name)
{
	if (!key_child(key, name))
		return false;
	children_remove(&key->children, name);
	return true;
}

void key_remove_children(struct key *key)
{
	children_unref(key->children);
	key->children = NULL;
}
