/* Merges the sorted values of the keys of a lineage. */
#include "daemon/server/commands/data/value_walk.h"

static uint32_t place_of(const struct key *key, uint32_t id)
{
	uint32_t low = 0, high = key->value_count;

	while (low < high) {
		uint32_t middle = low + (high - low) / 2;

		if (key->values[middle]->kind == VALUE_PROPERTY && key->values[middle]->id < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

void value_walk_init(struct value_walk *walk, const struct schema *schema,
		     const struct lineage *lineage, bool inherit, uint32_t id)
{
	walk->lineage = lineage;
	walk->schema = schema;
	walk->scope = scope_of(lineage, NULL);
	walk->top = inherit ? 0 : lineage->count - 1;
	walk->passed = 0;
	for (size_t i = walk->top; i < lineage->count; i++)
		walk->next[i] = place_of(lineage->keys[i], id);
}

static const struct value *head(const struct value_walk *walk, size_t level)
{
	const struct key *key = walk->lineage->keys[level];
	uint32_t place = walk->next[level];

	return place < key->value_count && key->values[place]->kind == VALUE_PROPERTY
		       ? key->values[place]
		       : NULL;
}

const struct value *value_walk_next(struct value_walk *walk)
{
	const struct lineage *lineage = walk->lineage;
	struct error unused;

	for (;;) {
		const struct value *nearest = NULL;
		size_t origin = 0;

		for (size_t i = walk->top; i < lineage->count; i++) {
			const struct value *value = head(walk, i);

			if (!value || (nearest && value->id > nearest->id))
				continue;
			if (nearest && value->id == nearest->id)
				walk->next[origin]++; /* overridden */
			nearest = value;
			origin = i;
		}
		if (!nearest)
			return NULL;
		walk->next[origin]++;
		walk->passed++;
		if (walk->scope && !nearest->is_scoped &&
		    !scope_admits(walk->scope, walk->schema, nearest, &unused))
			continue;
		if ((lineage->complete && origin + 1 == lineage->count) ||
		    (nearest->attributes & ATTRIBUTE_INHERIT))
			return nearest;
	}
}
