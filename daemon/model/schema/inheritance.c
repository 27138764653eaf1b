/* Looks up the lineage for a value, and then down again for a null that hides its map. */
#include "daemon/model/schema/inheritance.h"

#include "daemon/model/schema/scope.h"

static bool reaches_end(const struct lineage *lineage, size_t index, const struct value *value)
{
	return (lineage->complete && index + 1 == lineage->count) ||
	       (value->attributes & ATTRIBUTE_INHERIT);
}

/* `a.b` is not the map of `a.b.c` if either has `a.b` or `b.c` as one part. */
static bool is_map_of(const struct key *scope, const struct value *null, uint32_t id)
{
	struct property map, member;

	if (!scope_property(scope, null->id, &map) || !scope_property(scope, id, &member))
		return false;

	size_t size = strlen(map.name);

	for (size_t i = 0; i < size; i++)
		if (map.name[i] != member.name[i] ||
		    property_nests_at(&map, i) != property_nests_at(&member, i))
			return false;
	return property_nests_at(&member, size);
}

/* The nearest one on the keys from `first` on. */
static const struct value *null_of_map(const struct lineage *lineage, size_t first,
				       const char *name, uint32_t id, size_t *origin)
{
	for (size_t i = lineage->count; i-- > first;) {
		for (const char *dot = name; (dot = strchr(dot, '.')); dot++) {
			const struct value *null = key_scoped_value(
				lineage->keys[i], (struct span){ name, (size_t)(dot - name) });

			if (value_is_null(null) && reaches_end(lineage, i, null) &&
			    is_map_of(scope_of(lineage, NULL), null, id)) {
				*origin = i;
				return null;
			}
		}
	}
	return NULL;
}

const struct value *lineage_inherit(const struct lineage *lineage, uint32_t id, size_t *origin)
{
	struct property property;
	size_t depth = 0;

	for (size_t i = lineage->count; i-- > 0;) {
		const struct value *value = key_property(lineage->keys[i], id);

		if (!value)
			continue;
		*origin = i;

		const struct value *null =
			value->is_scoped
				? null_of_map(lineage, i + 1, value_name(value), id, origin)
				: NULL;

		return null ? null : reaches_end(lineage, i, value) ? value : NULL;
	}
	/* A default is hidden too. */
	return scope_property(scope_of(lineage, &depth), id, &property)
		       ? null_of_map(lineage, depth + 1, property.name, id, origin)
		       : NULL;
}

void lineage_gather(const struct lineage *lineage, struct key *key)
{
	for (size_t i = 0; i < lineage->count; i++) {
		for (size_t j = 0; j < lineage->keys[i]->value_count; j++) {
			const struct value *value = lineage->keys[i]->values[j];
			size_t origin = 0;

			if (value->kind == VALUE_PROPERTY &&
			    lineage_inherit(lineage, value->id, &origin) == value)
				key_set(key, value);
		}
	}
}
