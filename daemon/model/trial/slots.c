/* Compares the slots of trials with others, whichever host has numbered their properties. */
#include "daemon/model/trial/slots.h"

#include "daemon/model/change/diff.h"

#include <stdlib.h>

/* In a key's `changed`. */
enum {
	SLOT_ADDED = 1,
	SLOT_DELETED = 2,
	SLOT_RESPELT = 4,
};

struct trial_change trial_change_at(const struct stored_change *trial, size_t index,
				    const struct schema *schema)
{
	const struct change *theirs = &trial->changes.items[index];
	struct change mine = *theirs;

	mine.before = stored_value_in(trial, schema, theirs->before);
	mine.after = stored_value_in(trial, schema, theirs->after);
	return (struct trial_change){ mine, !mine.before == !theirs->before &&
						    !mine.after == !theirs->after };
}

void trial_change_deinit(struct trial_change *mine)
{
	value_unref(mine->change.before);
	value_unref(mine->change.after);
}

void slots_add(struct key **slots, const struct change *change)
{
	if (change_is_missed_by_diff(change))
		return;
	if (!*slots)
		*slots = key_new(span_of(""));

	struct key *key = tree_make(slots, change->path);

	if (change->kind == CHANGE_VALUE)
		key_set(key, change_value(change));
	else if (change->kind == CHANGE_RENAME)
		key->changed |= SLOT_RESPELT;
	else
		key->changed |= change->kind == CHANGE_ADD ? SLOT_ADDED : SLOT_DELETED;
}

void slots_add_trial(struct key **slots, const struct stored_change *trial,
		     const struct schema *schema)
{
	for (size_t i = 0; i < trial->changes.count; i++) {
		CLEANUP(trial_change_deinit)
		struct trial_change mine = trial_change_at(trial, i, schema);

		if (mine.is_known)
			slots_add(slots, &mine.change);
	}
}

/* The key at the path, or a deleted one above it, or NULL. */
static const struct key *find_slots(const struct key *slots, const char *path)
{
	struct lineage lineage;

	if (!slots)
		return NULL;
	lineage_find(&lineage, slots, path);

	const struct key *last = lineage.keys[lineage.count - 1];

	return lineage.complete || (last->changed & SLOT_DELETED) ? last : NULL;
}

bool slots_are_near(const struct key *slots, const char *path)
{
	return find_slots(slots, path);
}

bool slots_have(const struct key *slots, const struct change *change)
{
	const struct key *key = find_slots(slots, change->path);

	if (!key || (key->changed & SLOT_DELETED))
		return key;
	if (change->kind == CHANGE_VALUE)
		return key_slot(key, change_value(change));
	return key->changed & (change->kind == CHANGE_RENAME ? SLOT_RESPELT : SLOT_ADDED);
}

static int compare_slots(const void *a, const void *b)
{
	return change_compare_slot(a, b);
}

/* The trial's changes are sorted by its own ids. */
static bool holds(const struct stored_change *trial, const struct schema *schema,
		  struct change change)
{
	const struct value *value = change.kind == CHANGE_VALUE ? change_value(&change) : NULL;
	const struct property *mine =
		value && value_is_global(value) ? schema_property(schema, value->id) : NULL;
	const struct property *theirs =
		mine ? schema_property_called(trial->definitions, span_of(mine->name)) : NULL;
	CLEANUP(value_release)
	struct value *slot = theirs ? value_with_id(value, theirs->id) : NULL;

	if (mine)
		change.before = change.after = slot;
	return (!mine || theirs) && bsearch(&change, trial->changes.items, trial->changes.count,
					    sizeof(change), compare_slots);
}

bool trials_hold(const struct stored_list *list, const struct schema *schema,
		 const struct change *change)
{
	if (!trials_at(list, change->path))
		return false;
	EACH_TRIAL (item, list)
		if (path_below(item->change->path, change->path) &&
		    holds(item->change, schema, *change))
			return true;
	return false;
}

struct key *trial_dependents(const struct changes *results)
{
	struct key *dependents = NULL;

	for (size_t i = 0; i < results->count && results->items[i].kind == CHANGE_VALUE; i++) {
		const struct change *result = &results->items[i];
		struct value_header header = { .id = change_value(result)->id,
					       .type = TYPE_DWORD,
					       .attributes = ATTRIBUTE_INHERIT };
		CLEANUP(value_release) struct value *mark = value_new_dword(header, 0);

		if (!value_is_null(result->before)) /* a shadow */
			slots_add(&dependents,
				  &(struct change){ .path = result->path, .after = mark });
	}
	return dependents;
}
