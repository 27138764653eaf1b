/* Turns the lists of a schema's key types inside out. */
#include "daemon/model/schema/memberships.h"

#include "daemon/base/memory.h"

#include <stdlib.h>

static int compare(const void *a, const void *b)
{
	const struct membership *one = a, *other = b;

	if (one->id != other->id)
		return one->id < other->id ? -1 : 1;
	return (one->key_type > other->key_type) - (one->key_type < other->key_type);
}

void memberships_init(struct memberships *memberships, const struct schema *schema)
{
	const struct key_type *key_type;
	struct membership *items = NULL;
	size_t count = 0;

	for (uint32_t i = 0; (key_type = schema_key_type_at(schema, i)); i++) {
		for (size_t j = 0; j < key_type->id_count; j++) {
			items = memory_extend(items, count, sizeof(*items));
			items[count++] = (struct membership){ key_type->ids[j], i };
		}
	}
	if (count > 1)
		qsort(items, count, sizeof(*items), compare);
	*memberships = (struct memberships){ items, count };
}

void memberships_deinit(struct memberships *memberships)
{
	free(memberships->items);
}

size_t memberships_find(const struct memberships *memberships, uint32_t id)
{
	size_t low = 0;

	for (size_t high = memberships->count; low < high;) {
		size_t middle = low + (high - low) / 2;

		if (memberships->items[middle].id < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}
