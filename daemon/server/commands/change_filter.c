#include "daemon/server/commands/change_filter.h"

#include "daemon/base/memory.h"
#include "daemon/server/commands/render.h"

enum relation {
	ELSEWHERE,
	WITHIN,
	ABOVE,
};

static enum relation relate(const struct selection *selection, const char *path)
{
	if (path_below(selection->path, path))
		return WITHIN;
	return selection->with_inherited && path_below(path, selection->path) ? ABOVE : ELSEWHERE;
}

static bool is_property_change(const struct change *change)
{
	return change->kind == CHANGE_VALUE && change_value(change)->kind == VALUE_PROPERTY;
}

static bool concerns(const struct selection *selection, const struct change *change,
		     enum relation relation)
{
	if (relation == ABOVE)
		return is_property_change(change);
	return relation == WITHIN && (!change->from || path_below(selection->path, change->from));
}

bool selection_offer(struct selection *selection, const struct transaction *transaction)
{
	const struct changes *changes = &transaction->changes;
	struct pick pick = { 0 };
	enum relation relation = ELSEWHERE;

	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (i == 0 || change->path != change[-1].path)
			relation = relate(selection, change->path);
		if (!concerns(selection, change, relation))
			continue;
		selection->has_ancestors |= relation == ABOVE;
		pick.indexes = memory_extend(pick.indexes, pick.count, sizeof(size_t));
		pick.indexes[pick.count++] = i;
	}
	if (pick.count == 0 && !(transaction->schema &&
				 (selection->with_inherited || strcmp(selection->path, "/") == 0)))
		return false;
	pick.transaction = transaction_ref(transaction);
	selection->picks = memory_extend(selection->picks, selection->count, sizeof(pick));
	selection->picks[selection->count++] = pick;
	return true;
}

bool pick_is_empty(const struct pick *pick)
{
	return pick->count == 0 && !pick->transaction->schema;
}

static bool inherits(const struct value *value)
{
	return value && (value->attributes & ATTRIBUTE_INHERIT);
}

/* `chain` has the values of each key from the root down to the path, after the change. */
static bool reaches_path(struct key *const *chain, size_t depth, const struct change *change)
{
	size_t at = path_depth(change->path);
	uint32_t id = change_value(change)->id;

	for (size_t i = at + 1; i <= depth; i++)
		if (key_property(chain[i], id))
			return false;
	if (inherits(change->before) || inherits(change->after))
		return true;
	/* A value that is not inherited still cuts off the one above it. */
	while (at-- > 0)
		if (key_property(chain[at], id))
			return inherits(key_property(chain[at], id)) &&
			       !(change->before && change->after);
	return false;
}

static void rewind_pick(const struct selection *selection, struct pick *pick, struct key **chain,
			size_t depth)
{
	CLEANUP(memory_release) size_t *all = pick->indexes;
	const struct change *items = pick->transaction->changes.items;
	size_t count = pick->count;

	pick->indexes = memory_new(count * sizeof(size_t));
	pick->count = 0;
	for (size_t i = 0; i < count; i++)
		if (relate(selection, items[all[i]].path) == WITHIN ||
		    reaches_path(chain, depth, &items[all[i]]))
			pick->indexes[pick->count++] = all[i];
	for (size_t i = count; i-- > 0;) {
		const struct change *change = &items[all[i]];
		size_t at = path_depth(change->path);

		if (at > depth || !is_property_change(change))
			continue;
		if (change->before)
			key_set(chain[at], change->before);
		else
			key_unset(chain[at], change->after);
	}
}

void selection_drop_shadowed(struct selection *selection, const struct key *root)
{
	struct key *chain[PATH_MOST_DEPTH + 1] = { 0 };
	size_t depth = path_depth(selection->path);
	struct lineage lineage;

	if (!selection->has_ancestors)
		return;
	lineage_find(&lineage, root, selection->path);
	for (size_t i = 0; i <= depth; i++) {
		chain[i] = key_new(span_of(""));
		if (i < lineage.count)
			key_share_values(chain[i], lineage.keys[i]);
	}
	for (size_t i = selection->count; i-- > 0;)
		rewind_pick(selection, &selection->picks[i], chain, depth);
	for (size_t i = 0; i <= depth; i++)
		key_unref(chain[i]);
}

void selection_drop_first(struct selection *selection, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		transaction_unref(selection->picks[i].transaction);
		free(selection->picks[i].indexes);
	}
	selection->count -= count;
	if (count > 0)
		memmove(selection->picks, selection->picks + count,
			selection->count * sizeof(struct pick));
}

void selection_deinit(struct selection *selection)
{
	selection_drop_first(selection, selection->count);
	free(selection->picks);
}

void pick_render(struct call *call, const struct pick *pick, size_t most)
{
	size_t shown = pick->count < most ? pick->count : most;
	size_t full = call->out->size + call->limits->output_bytes;

	render_transaction_head(call, pick->transaction, pick->count);
	resp_array(call->out, shown);
	for (size_t i = 0; i < shown && call->out->size <= full; i++)
		render_change(call, &pick->transaction->changes.items[pick->indexes[i]]);
}
