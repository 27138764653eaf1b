/*
 * Finding the results takes two steps. The index marks each property that may differ on the highest
 * key where it may, and each mark is in turn a change to that name. Then one walk goes down from
 * the marks, and works out both sides at every key. It leaves a property where no reference has a
 * say.
 */
#include "daemon/model/reference/results.h"

#include "daemon/base/memory.h"
#include "daemon/model/reference/uses.h"
#include "daemon/model/secret/secret.h"

struct marking {
	struct key *marks;
	struct changes fresh; /* marks whose own dependents are yet to be found */
};

static bool mark(void *context, const char *top, const struct value *use)
{
	struct marking *marking = context;
	struct key *key = tree_make(&marking->marks, top);

	if (!key_property(key, use->id)) {
		key_set(key, use);
		changes_add(&marking->fresh,
			    (struct change){ .path = top, .after = (struct value *)use });
	}
	return true;
}

/* Those of the used names that start with `prefix`. */
static void mark_names(struct marking *marking, const struct key *uses, const char *prefix,
		       const char *path)
{
	struct cursor cursor;

	for (const struct key *name = cursor_after(&cursor, uses, span_of(prefix));
	     name && name->name_size >= strlen(prefix) &&
	     name_compare((struct span){ name->name, strlen(prefix) }, span_of(prefix)) == 0;
	     name = cursor_next(&cursor))
		uses_each(uses, key_name(name), path, true, mark, marking);
}

static void mark_change(struct marking *marking, const struct snapshot *after,
			const struct change *change)
{
	CLEANUP(buffer_deinit) struct buffer prefix = { 0 };

	uses_each_of_change(after->uses, after->schema, change, mark, marking);
	if (change->before && change->before->is_reference) {
		CLEANUP(value_release) struct value *use = use_new(change->before);

		mark(marking, change->path, use);
	}
	if (!value_is_null(change->before) && !value_is_null(change->after))
		return;
	buffer_printf(&prefix, "%s.", value_name(change_value(change)));
	mark_names(marking, after->uses, buffer_string(&prefix), change->path);
}

/* Ends the marking. */
static struct key *mark_dependents(struct marking *marking, const struct key *uses)
{
	for (size_t i = 0; i < marking->fresh.count; i++) {
		struct change fresh = marking->fresh.items[i];

		uses_each(uses, span_of(value_name(fresh.after)), fresh.path, false, mark, marking);
	}
	changes_deinit(&marking->fresh);
	return marking->marks;
}

static void resolve_side(struct resolver *resolver, const struct lineage *lineage, uint32_t id,
			 struct result_side *side)
{
	struct resolution *resolution = &side->resolution;

	side->reference = setting_resolve(resolver, lineage, id, resolution);
	if (!side->reference || !value_is_secret(resolution->value))
		return;

	CLEANUP(value_release) struct value *opened = resolution->value;

	resolution->value =
		secret_seal(resolver->keyring, value_header(opened), value_data(opened));
}

static void list_secrets(const struct result_side *side, struct buffer *keys)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct span rest = buffer_span(&side->resolution.sources);

	for (enum source_kind kind; sources_next(&rest, &kind, &path);)
		if (kind == SOURCE_SECRET)
			buffer_append(keys, path.data, path.size + 1);
}

/*
 * A result counts as changed if its secrets come from other keys. Otherwise, someone who may
 * override a secret but not see it could tell from a plan whether they have guessed it.
 */
static bool has_other_secrets(const struct result *result)
{
	CLEANUP(buffer_deinit) struct buffer old = { 0 }, new = { 0 };

	if (!value_is_secret(result->after.resolution.value))
		return false;
	list_secrets(&result->before, &old);
	list_secrets(&result->after, &new);
	return !span_equal(buffer_span(&old), buffer_span(&new));
}

static bool is_changed(const struct result *result)
{
	return (result->before.reference || result->after.reference) &&
	       (!value_equal(result->before.resolution.value, result->after.resolution.value) ||
		has_other_secrets(result));
}

static bool is_same_side(const struct result_side *a, const struct result_side *b)
{
	return value_equal(a->resolution.value, b->resolution.value) &&
	       span_equal(buffer_span(&a->resolution.sources), buffer_span(&b->resolution.sources));
}

static const struct value *own_value(const struct lineage *lineage, uint32_t id)
{
	return lineage->complete ? key_property(lineage->keys[lineage->count - 1], id) : NULL;
}

static bool is_reference(const struct value *value)
{
	return value && value->is_reference;
}

static void add_entry(const struct result_search *search, const struct result *result,
		      struct change entry, struct changes *results)
{
	CLEANUP(buffer_deinit) struct buffer sources = { 0 };
	const struct buffer *old = &result->before.resolution.sources;
	const struct buffer *new = &result->after.resolution.sources;

	buffer_append(&sources, new->data, new->size);
	if (!span_equal(buffer_span(old), buffer_span(new)))
		buffer_append(&sources, old->data, old->size);
	entry.path = search->path.data;
	entry.from = buffer_string(&sources);
	if (!entry.before && !entry.after) {
		entry.before = entry.after = (struct value *)result->use;
		entry.from = "";
	}
	results->bytes += sizeof(entry) + strlen(entry.from);
	changes_add(results, entry);
}

/* A cache looks no higher than the key that sets a value, so a reference's own key is listed. */
static void list_result(const struct result_search *search, const struct result *result,
			struct changes *results)
{
	const struct value *old = own_value(&search->old_lineage, result->use->id);
	const struct value *new = own_value(&search->new_lineage, result->use->id);
	const struct result *above =
		result->above && is_changed(result->above) ? result->above : NULL;
	struct change entry = { .before = result->before.resolution.value,
				.after = result->after.resolution.value };

	if (!value_equal(old, new) && (is_reference(old) || is_reference(new)))
		entry = (struct change){ .implied = true,
					 .before = is_reference(old) ? entry.before : NULL,
					 .after = is_reference(new) ? entry.after : NULL };
	else if (!value_equal(old, new) || !is_changed(result))
		entry = (struct change){ 0 };
	else if (above && !new &&is_same_side(&above->before, &result->before) &&
		 is_same_side(&above->after, &result->after))
		return;
	if (entry.before || entry.after || above)
		add_entry(search, result, entry, results);
}

/* The results of one key, by id. */
struct level {
	struct result *items;
	size_t count;
};

static void result_deinit(struct result *result)
{
	resolution_deinit(&result->before.resolution);
	resolution_deinit(&result->after.resolution);
}

static void level_deinit(struct level *level)
{
	while (level->count > 0)
		result_deinit(&level->items[--level->count]);
	free(level->items);
}

static bool reaches_further(const struct result_search *search, const struct result *result)
{
	struct property property;

	return result->before.reference || result->after.reference ||
	       (scope_property(scope_of(&search->new_lineage, NULL), result->use->id, &property) &&
		property.is_required);
}

static bool is_within_limits(const struct result_search *search, const struct changes *results)
{
	return results->bytes <= search->limits->transaction_bytes &&
	       search->old.work + search->new.work <= RESULTS_MOST_WORK;
}

static void visit_result(struct result_search *search, struct result result, struct level *level,
			 struct changes *results)
{
	resolve_side(&search->old, &search->old_lineage, result.use->id, &result.before);
	resolve_side(&search->new, &search->new_lineage, result.use->id, &result.after);
	if (search->judge)
		search->judge(search, &result);
	list_result(search, &result, results);
	if (!reaches_further(search, &result)) {
		result_deinit(&result);
		return;
	}
	level->items = memory_extend(level->items, level->count, sizeof(result));
	level->items[level->count++] = result;
}

/* Goes through what the key inherits and what is marked on it, together. `marks` may be NULL. */
static void visit_key(struct result_search *search, const struct key *marks,
		      const struct level *above, struct level *level, struct changes *results)
{
	size_t marked = marks ? marks->value_count : 0;

	if (marked + above->count == 0)
		return;
	lineage_find(&search->old_lineage, search->old.root, search->path.data);
	lineage_find(&search->new_lineage, search->new.root, search->path.data);
	for (size_t i = 0, j = 0;
	     (i < above->count || j < marked) && is_within_limits(search, results);) {
		struct result result = { 0 };

		if (i < above->count &&
		    (j == marked || above->items[i].use->id <= marks->values[j]->id))
			result.above = &above->items[i++];
		result.use = result.above ? result.above->use : marks->values[j];
		j += j < marked && marks->values[j]->id == result.use->id;
		visit_result(search, result, level, results);
	}
}

static void walk(struct result_search *search, const struct key *key, const struct key *marks,
		 const struct level *above, struct changes *results)
{
	CLEANUP(level_deinit) struct level level = { 0 };
	struct cursor cursor;

	visit_key(search, marks, above, &level, results);
	for (const struct key *next = cursor_first(&cursor, level.count > 0 ? key : marks);
	     next && is_within_limits(search, results); next = cursor_next(&cursor)) {
		const struct key *child = level.count > 0 ? next : key_child(key, key_name(next));

		if (!child)
			continue;

		size_t size = path_push(&search->path, key_name(child));

		walk(search, child, marks ? key_child(marks, key_name(child)) : NULL, &level,
		     results);
		path_pop(&search->path, size);
	}
}

static struct resolver resolver_of(const struct result_search *search,
				   const struct snapshot *snapshot)
{
	return (struct resolver){ .root = snapshot->tree,
				  .schema = snapshot->schema,
				  .shares = snapshot->shares,
				  .keyring = search->keyring,
				  .limits = search->limits,
				  .lists_sources = true };
}

static bool walk_marks(struct result_search *search, const struct snapshot *after,
		       struct marking *marking, struct changes *results)
{
	CLEANUP(key_release) struct key *marks = mark_dependents(marking, after->uses);

	search->old = resolver_of(search, search->before);
	search->new = resolver_of(search, after);
	path_push(&search->path, span_of(""));
	walk(search, after->tree, marks, &(struct level){ 0 }, results);
	buffer_deinit(&search->path);
	return is_within_limits(search, results);
}

bool results_visit_uses(struct result_search *search, const char *path, const char *name)
{
	CLEANUP(changes_deinit) struct changes none = { 0 };
	struct marking marking = { .marks = key_new(span_of("")) };

	uses_each(search->before->uses, span_of(name), path, false, mark, &marking);
	return walk_marks(search, search->before, &marking, &none);
}

bool results_visit_all(struct result_search *search)
{
	CLEANUP(changes_deinit) struct changes none = { 0 };
	struct marking marking = { .marks = key_new(span_of("")) };

	mark_names(&marking, search->before->uses, "", "/");
	return walk_marks(search, search->before, &marking, &none);
}

bool results_find(struct result_search *search, struct changes *results)
{
	CLEANUP(snapshot_deinit) struct snapshot after = snapshot_copy(search->before);

	changes_deinit(results);
	if (!after.uses)
		snapshot_index(&after, search->keyring);
	if (!uses_are_near(after.uses, after.schema, search->changes, search->schema))
		return true;
	changes_apply(search->changes, &after.tree, 0, 0);
	uses_update(&after.uses, search->changes, search->keyring);
	if (search->schema) {
		schema_unref(after.schema);
		after.schema = schema_ref(search->schema);
	}

	struct marking marking = { .marks = key_new(span_of("")) };

	if (search->schema)
		mark_names(&marking, after.uses, "", "/");
	for (size_t i = 0; i < search->changes->count; i++)
		mark_change(&marking, &after, &search->changes->items[i]);
	if (walk_marks(search, &after, &marking, results))
		return true;
	changes_deinit(results);
	changes_add(results, (struct change){ .kind = CHANGE_TOUCH, .path = "/" });
	return false;
}

void results_of(const struct transaction *transaction, const struct snapshot *before,
		const struct keyring *keyring, const struct limits *limits, struct changes *results)
{
	if (transaction->changes.count > 0 || transaction->schema)
		results_find(&(struct result_search){ .before = before,
						      .changes = &transaction->changes,
						      .schema = transaction->schema,
						      .keyring = keyring,
						      .limits = limits },
			     results);
}

/* The first entry that does not come before that key and property. */
static const struct change *seek(const struct changes *results, const char *path, uint32_t id)
{
	size_t low = 0, high = results->count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;
		const struct change *entry = &results->items[middle];
		int order = path_compare(entry->path, path);

		if (order < 0 || (order == 0 && change_value(entry)->id < id))
			low = middle + 1;
		else
			high = middle;
	}
	return results->items + low;
}

const struct change *results_entry(const struct changes *results, const char *path, uint32_t id)
{
	if (results->count == 0 || results_are_unlisted(results))
		return NULL;

	const struct change *entry = seek(results, path, id);

	return entry < results->items + results->count && change_value(entry)->id == id &&
			       path_compare(entry->path, path) == 0
		       ? entry
		       : NULL;
}

/* Whether a key between the entry's and the path, or that one, has an entry of its own. */
static bool is_overridden(const struct changes *results, const struct change *entry,
			  const char *path)
{
	CLEANUP(buffer_deinit) struct buffer nearer = { 0 };
	const char *rest = path_below(entry->path, path);

	buffer_append_string(&nearer, entry->path);
	for (struct span name; path_next(&rest, &name);) {
		path_push(&nearer, name);
		if (results_entry(results, nearer.data, change_value(entry)->id))
			return true;
	}
	return false;
}

bool results_each(const struct changes *results, const char *path, bool subtree,
		  result_visitor *visit, void *context)
{
	CLEANUP(buffer_deinit) struct buffer key = { 0 };
	const char *rest = path;

	if (results->count == 0 || results_are_unlisted(results))
		return true;
	for (struct span name = span_of("");;) {
		path_push(&key, name);

		bool is_last = !path_next(&rest, &name);

		for (const struct change *entry = seek(results, key.data, 0);
		     entry < results->items + results->count &&
		     (is_last && subtree ? path_below(path, entry->path) != NULL
					 : path_compare(entry->path, key.data) == 0);
		     entry++)
			if (!result_is_shadow(entry) &&
			    (is_last || !is_overridden(results, entry, path)) &&
			    !visit(context, entry))
				return false;
		if (is_last)
			return true;
	}
}

static bool stop(void *context, const struct change *result)
{
	(void)context, (void)result;
	return false;
}

bool results_reach(const struct changes *results, const char *path, bool subtree)
{
	return results_are_unlisted(results) || !results_each(results, path, subtree, stop, NULL);
}

unsigned result_rights(const struct change *result, const struct requester *requester)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct span rest = span_of(result->from);
	unsigned rights = RIGHT_READ | RIGHT_SECRETS;

	for (enum source_kind kind; sources_next(&rest, &kind, &path);) {
		unsigned needed = kind == SOURCE_KEY ? RIGHT_READ : RIGHT_SECRETS;

		if (kind != SOURCE_NAME &&
		    !(access_rights(requester->access, requester->credentials, path.data) & needed))
			rights &= kind == SOURCE_KEY ? 0 : ~needed;
	}
	return rights;
}
