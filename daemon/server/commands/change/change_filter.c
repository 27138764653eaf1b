/*
 * Finds the changes that a watcher of one path should see. A change on an ancestor counts only if
 * no nearer key hid it at that time, so the values along the path are rewound, transaction by
 * transaction, from the present.
 */
#include "daemon/server/commands/change/change_filter.h"

#include "daemon/base/memory.h"
#include "daemon/model/reference/results.h"
#include "daemon/model/schema/definition.h"
#include "daemon/server/commands/render.h"

enum relation {
	ELSEWHERE,
	WITHIN,
	ABOVE,
};

static enum relation relate(const struct change_filter *filter, const char *path)
{
	const char *below = path_below(filter->path, path);

	if (below)
		return filter->is_one_key && path_depth(below) > 0 ? ELSEWHERE : WITHIN;
	return filter->with_inherited && path_below(path, filter->path) ? ABOVE : ELSEWHERE;
}

static bool is_property_change(const struct change *change)
{
	return change->kind == CHANGE_VALUE && change_value(change)->kind == VALUE_PROPERTY;
}

/* A key below a scope's gets its defaults from there. */
static bool changes_default(const struct change *change)
{
	struct property before = { 0 }, after = { 0 };

	if (!change_is_definition(change))
		return false;
	if (change->before)
		definition_unpack(change->before, &before);
	if (change->after)
		definition_unpack(change->after, &after);
	return !optional_text_equal(before.default_text, after.default_text);
}

/* While a scope defines a name, that hides the schema's property of that name. */
static bool changes_meaning(const struct change_filter *filter, const struct change *change)
{
	return change_is_definition(change) && !(change->before && change->after) &&
	       (!filter->schema ||
		schema_property_called(filter->schema, span_of(value_name(change_value(change)))));
}

static bool concerns(const struct change_filter *filter, const struct change *change,
		     enum relation relation)
{
	if (relation == ABOVE)
		return is_property_change(change) || changes_meaning(filter, change) ||
		       changes_default(change);
	return relation == WITHIN && (!change->from || path_below(filter->path, change->from));
}

/* A rekey is for the log of the whole tree alone: a watcher has nothing to read again. */
static bool concerns_without_changes(const struct change_filter *filter,
				     const struct transaction *transaction)
{
	bool is_root = strcmp(filter->path, "/") == 0;

	/* The same goes for a step of a trial that leaves the values as they are. */
	if (transaction->stored.trial.step != TRIAL_NONE && transaction->changes.count == 0 &&
	    !transaction->schema)
		return !filter->with_inherited &&
		       relate(filter, transaction->stored.trial.path) == WITHIN;
	if (transaction->route == ROUTE_REKEY)
		return is_root && !filter->with_inherited;
	return (transaction->schema && (is_root || filter->with_inherited)) ||
	       (filter->requester && results_are_unlisted(&transaction->results));
}

struct picking {
	const struct requester *requester;
	struct match *match;
};

static bool pick_result(void *context, const struct change *result)
{
	struct picking *picking = context;
	struct match *match = picking->match;

	if (result_is_shown(result, picking->requester)) {
		match->results =
			memory_extend(match->results, match->result_count, sizeof(struct change *));
		match->results[match->result_count++] = result;
	}
	return true;
}

bool change_filter_offer(struct change_filter *filter, const struct transaction *transaction)
{
	const struct changes *changes = &transaction->changes;
	struct match match = { 0 };
	enum relation relation = ELSEWHERE;

	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (i == 0 || change->path != change[-1].path)
			relation = relate(filter, change->path);
		if (!concerns(filter, change, relation))
			continue;
		filter->has_ancestors |= relation == ABOVE;
		match.indexes = memory_extend(match.indexes, match.count, sizeof(size_t));
		match.indexes[match.count++] = i;
	}
	if (filter->requester)
		results_each(&transaction->results, filter->path, !filter->is_one_key, pick_result,
			     &(struct picking){ filter->requester, &match });
	if (match.count + match.result_count == 0 && !concerns_without_changes(filter, transaction))
		return false;
	match.transaction = transaction_ref(transaction);
	filter->matches = memory_extend(filter->matches, filter->count, sizeof(match));
	filter->matches[filter->count++] = match;
	return true;
}

bool match_is_empty(const struct match *match)
{
	return match->count + match->result_count == 0 && !match->transaction->schema &&
	       !results_are_unlisted(&match->transaction->results);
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
	if (change_is_definition(change) || inherits(change->before) || inherits(change->after))
		return true;
	/* A value that is not inherited still cuts off the one above it. */
	while (at-- > 0)
		if (key_property(chain[at], id))
			return inherits(key_property(chain[at], id)) &&
			       !(change->before && change->after);
	return false;
}

static void rewind_match(const struct change_filter *filter, struct match *match,
			 struct key **chain, size_t depth)
{
	CLEANUP(memory_release) size_t *all = match->indexes;
	const struct change *items = match->transaction->changes.items;
	size_t count = match->count;

	match->indexes = memory_new(count * sizeof(size_t));
	match->count = 0;
	for (size_t i = 0; i < count; i++)
		if (relate(filter, items[all[i]].path) == WITHIN ||
		    changes_meaning(filter, &items[all[i]]) ||
		    reaches_path(chain, depth, &items[all[i]]))
			match->indexes[match->count++] = all[i];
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

void change_filter_drop_shadowed(struct change_filter *filter, const struct key *root)
{
	struct key *chain[PATH_MOST_DEPTH + 1] = { 0 };
	size_t depth = path_depth(filter->path);
	struct lineage lineage;

	if (!filter->has_ancestors)
		return;
	lineage_find(&lineage, root, filter->path);
	for (size_t i = 0; i <= depth; i++) {
		chain[i] = key_new(span_of(""));
		if (i < lineage.count)
			key_share_values(chain[i], lineage.keys[i]);
	}
	for (size_t i = filter->count; i-- > 0;)
		rewind_match(filter, &filter->matches[i], chain, depth);
	for (size_t i = 0; i <= depth; i++)
		key_unref(chain[i]);
}

struct key *path_values_new(const struct key *root, const char *path)
{
	struct key *path_values = key_new(span_of("")), *key = path_values;
	struct span name;

	key_share_values(key, root);
	while (path_next(&path, &name) && (root = key_child(root, name))) {
		key_put_child(key, key_new(name));
		key = key_edit_child(key, name);
		key_share_values(key, root);
	}
	return path_values;
}

static bool is_on_path(const struct change *change, const char *path)
{
	return is_property_change(change) && path_below(change->path, path);
}

static void path_values_set(struct key **path_values, const struct change *change,
			    const struct value *value)
{
	struct key *key = tree_make(path_values, change->path);

	if (value)
		key_set(key, value);
	else
		key_unset(key, change_value(change));
}

void path_values_redo(struct key **path_values, const char *path,
		      const struct transaction *transaction)
{
	const struct changes *changes = &transaction->changes;

	for (size_t i = 0; i < changes->count; i++)
		if (is_on_path(&changes->items[i], path))
			path_values_set(path_values, &changes->items[i], changes->items[i].after);
}

void path_values_undo(struct key **path_values, const char *path,
		      const struct transaction *transaction)
{
	const struct changes *changes = &transaction->changes;

	for (size_t i = changes->count; i-- > 0;)
		if (is_on_path(&changes->items[i], path))
			path_values_set(path_values, &changes->items[i], changes->items[i].before);
}

void path_values_undo_in_order(struct key **path_values, struct key **done, const char *path,
			       const struct transaction *transaction)
{
	for (size_t i = 0; i < transaction->changes.count; i++) {
		const struct change *change = &transaction->changes.items[i];

		if (is_on_path(change, path) && !change_is_marked(*done, change)) {
			change_mark(done, change);
			path_values_set(path_values, change, change->before);
		}
	}
}

void change_filter_drop_first(struct change_filter *filter, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		transaction_unref(filter->matches[i].transaction);
		free(filter->matches[i].indexes);
		free(filter->matches[i].results);
	}
	filter->count -= count;
	if (count > 0)
		memmove(filter->matches, filter->matches + count,
			filter->count * sizeof(struct match));
}

void change_filter_deinit(struct change_filter *filter)
{
	change_filter_drop_first(filter, filter->count);
	free(filter->matches);
}

void match_render(struct call *call, const struct match *match, size_t most)
{
	const struct transaction *transaction = match->transaction;
	uint64_t number = transaction->number ? transaction->number : UINT64_MAX;
	size_t total = match->count + match->result_count, shown = total < most ? total : most;
	size_t full = call->out->size + call->limits->output_bytes;

	render_transaction_head(call, transaction, total);
	resp_array(call->out, shown);
	for (size_t i = 0; i < shown && call->out->size <= full; i++) {
		if (i < match->count)
			render_change(call, &transaction->changes.items[match->indexes[i]],
				      &transaction->results, number);
		else
			render_result(call, match->results[i - match->count], number);
	}
}
