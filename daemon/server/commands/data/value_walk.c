/* Merges the sorted values of the keys of a lineage, and finds one by its index. */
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
	walk->definitions = (struct definitions){ schema, scope_of(lineage, NULL) };
	walk->top = inherit ? 0 : lineage->count - 1;
	walk->passed = 0;
	walk->gives_nulls = false;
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

static bool is_hidden(const struct value_walk *walk, const struct value *value, size_t origin)
{
	if (!value->is_scoped)
		return definitions_hide(walk->definitions, value);
	return (value_is_null(value) && !walk->gives_nulls) ||
	       (origin + 1 < walk->lineage->count &&
		lineage_inherit(walk->lineage, value->id, &origin) != value);
}

const struct value *value_walk_next(struct value_walk *walk)
{
	const struct lineage *lineage = walk->lineage;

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
		if (walk->definitions.scope && is_hidden(walk, nearest, origin))
			continue;
		if ((lineage->complete && origin + 1 == lineage->count) ||
		    (nearest->attributes & ATTRIBUTE_INHERIT))
			return nearest;
	}
}

enum {
	BOOKMARKS = 64 /* a session's id picks one */
};

/*
 * With inheritance or a filter, an index can only be found by counting. So a bookmark notes where
 * the last count ended, and the next goes on from there while the keys are the same. It holds no
 * reference, and so keeps no old tree alive.
 */
struct bookmark {
	uint64_t listing, index;
	uint32_t id;
};

/* The body of a MULTI may run on a worker. */
static _Thread_local struct bookmark bookmarks[BOOKMARKS];

static uint64_t mix(uint64_t hash, uint64_t word)
{
	hash = (hash ^ word) * 0x9e3779b97f4a7c15;
	return hash ^ hash >> 32;
}

/* Stands for what is being counted. 0 in a working copy, whose keys change without a new number. */
static uint64_t listing_of(const struct call *call, const struct lineage *lineage,
			   const struct value_filter *filter)
{
	const struct handle *handle = call->target.handle;
	uint64_t hash = mix(call->given, lineage->complete);

	if (call->working_copy ||
	    (handle && !handle->is_snapshot && call->target.root != call->snapshot->tree))
		return 0;
	hash = mix(mix(hash, filter->user_type), filter->type);
	for (size_t i = 0; i < lineage->count; i++) {
		const struct key *key = lineage->keys[i];

		hash = mix(mix(mix(hash, (uintptr_t)key), key->changed), key->value_count);
	}
	return hash;
}

const struct value *value_at_index(const struct call *call, const struct lineage *lineage,
				   const struct value_filter *filter, uint64_t index)
{
	const struct key *key = lineage->keys[lineage->count - 1];
	bool inherit = call_has(call, OPTION_INHERIT);

	/* A scope may have nulls, which are not counted. */
	if (!inherit && !filter->by_type && !filter->by_user_type && !scope_of(lineage, NULL))
		return index < key->value_count && filter_passes(filter, key->values[index])
			       ? key->values[index]
			       : NULL;

	struct bookmark *bookmark = &bookmarks[call->session->id % BOOKMARKS];
	struct bookmark at = { .listing = listing_of(call, lineage, filter) };
	struct value_walk walk;

	if (at.listing && at.listing == bookmark->listing && bookmark->index <= index)
		at = *bookmark;
	value_walk_init(&walk, call->snapshot->schema, lineage, inherit, at.id);
	for (const struct value *value; (value = value_walk_next(&walk));) {
		if (filter_passes(filter, value) && at.index++ == index) {
			*bookmark = (struct bookmark){ at.listing, index, value->id };
			return value;
		}
	}
	return NULL;
}
