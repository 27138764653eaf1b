#include "daemon/model/merge.h"

#include "daemon/model/memory.h"
#include "daemon/model/value_text.h"

#include <inttypes.h>

struct merger {
	struct merge *merge;
	const struct merge_rules *rules;
	bool misspelt; /* the current key has gained a name that the schema lacks */
};

bool key_accepts(const struct key *key, const struct value *value, const struct limits *limits,
		 struct error *error)
{
	const struct value *current = key_slot(key, value);

	if (!current && key->value_count >= limits->key_values)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "the key has %" PRIu64 " values already (limits.key_values)",
				 limits->key_values);
	if (current && (current->attributes & ~value->attributes & ATTRIBUTE_SECURE))
		return error_set(error, STATUS_INVALID_DATA,
				 "a SECURE value cannot be replaced by a plain one");
	return true;
}

struct overlay {
	const struct key *root;
	const struct limits *limits;
	struct error *error;
};

static bool twin_accepts(void *context, const char *path, const struct key *source)
{
	const struct overlay *overlay = context;
	const struct key *twin = tree_find(overlay->root, path);

	for (size_t i = 0; twin && i < source->value_count; i++)
		if (!key_accepts(twin, source->values[i], overlay->limits, overlay->error))
			return error_prefix(overlay->error, "%s: ", path);
	return true;
}

bool tree_accepts(const struct key *root, const char *path, const struct key *source,
		  const struct limits *limits, struct error *error)
{
	return !tree_find(root, path) ||
	       tree_walk(source, path, twin_accepts, &(struct overlay){ root, limits, error });
}

bool value_check_opened(const struct schema *schema, const struct keyring *keyring,
			const struct value *value, const struct limits *limits, struct error *error)
{
	CLEANUP(value_release)
	struct value *opened =
		keyring && value->form == FORM_SEALED ? secret_open(keyring, value, error) : NULL;

	return value_check(schema, opened ? opened : value, limits, error);
}

static void report(struct merger *merger, enum severity severity, const struct change *change,
		   const char *message)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };

	if (change->kind == CHANGE_VALUE)
		value_print_name(merger->rules->schema, change_value(change), &name);
	problems_add(&merger->merge->problems, severity,
		     (struct place){ .path = change->path,
				     .property = name.size ? buffer_string(&name) : NULL },
		     "%s", message);
}

static bool skip(struct merger *merger, const struct change *change, const char *cause)
{
	report(merger, SEVERITY_ERROR, change, cause);
	return false;
}

static bool is_free(struct merger *merger, const struct change *change)
{
	const struct merge_rules *rules = merger->rules;
	const char *obstacle =
		rules->obstacle ? rules->obstacle(rules->context, change->path) : NULL;

	return !obstacle || skip(merger, change, obstacle);
}

static bool resolve_conflict(struct merger *merger, const struct change *change,
			     const struct value *current)
{
	CLEANUP(buffer_deinit) struct buffer message = { 0 };
	bool refuse = merger->rules->refuse_conflicts;

	buffer_append_string(&message, refuse ? "conflict: someone else changed it to "
					      : "a program had changed it to ");
	value_print_brief(merger->rules->schema, current, &message);
	buffer_append_string(&message, refuse ? ", and this edit to " : "; the edit wins with ");
	value_print_brief(merger->rules->schema, change->after, &message);
	report(merger, refuse ? SEVERITY_ERROR : SEVERITY_WARNING, change, buffer_string(&message));
	return !refuse;
}

static bool value_is_allowed(struct merger *merger, const struct change *change,
			     const struct key *key)
{
	const struct merge_rules *rules = merger->rules;
	const struct value *value = change->after;
	struct error error;

	if (!value)
		return !merger->misspelt || change->before->kind != VALUE_PROPERTY ||
		       skip(merger, change,
			    "not removed, since the key has also gained an unknown name");
	if (!key_accepts(key, value, rules->limits, &error))
		return skip(merger, change, error.text);
	if (value_check_opened(rules->schema, rules->keyring, value, rules->limits, &error))
		return true;
	if (value->kind != VALUE_RAW)
		return skip(merger, change, error.text);
	report(merger, SEVERITY_WARNING, change, error.text);
	return true;
}

/* Each of these is true if the difference applies, and sets `*held` if memory needs no change. */
static bool merge_value(struct merger *merger, const struct change *change, bool *held)
{
	const struct key *key = tree_find(merger->merge->memory, change->path);
	const struct value *current = key ? key_slot(key, change_value(change)) : NULL;

	if (value_is_volatile(change->after))
		return skip(merger, change, "a VOLATILE value cannot be set through the file");
	*held = value_equal(current, change->after);
	if (*held)
		return true;
	if (!is_free(merger, change))
		return false;
	if (!key)
		return skip(merger, change, "the key no longer exists");
	return value_is_allowed(merger, change, key) &&
	       (value_equal(current, change->before) || resolve_conflict(merger, change, current));
}

static bool merge_add(struct merger *merger, const struct change *change, bool *held)
{
	CLEANUP(memory_release) char *parent = path_parent(change->path);

	*held = tree_find(merger->merge->memory, change->path) != NULL;
	if (*held)
		return true;
	return is_free(merger, change) && (tree_find(merger->merge->memory, parent) ||
					   skip(merger, change, "the parent key no longer exists"));
}

static bool has_content(const struct key *key)
{
	return key && (key->value_count > 0 || key->children);
}

static bool merge_delete(struct merger *merger, const struct change *change, bool *held)
{
	const struct key *key = tree_find(merger->merge->memory, change->path);

	if (has_content(tree_find(merger->merge->base, change->path)))
		return false; /* what was skipped in it has been reported */
	*held = !key || has_content(key);
	if (has_content(key))
		report(merger, SEVERITY_WARNING, change,
		       "the key stays, for what a program has added to it meanwhile");
	return *held || is_free(merger, change);
}

static bool merge_rename(struct merger *merger, const struct change *change, bool *held)
{
	const struct key *key = tree_find(merger->merge->memory, change->path);

	if (!key)
		return skip(merger, change, "the key no longer exists");
	*held = span_equal(key_name(key), path_last_name(change->path));
	return *held || is_free(merger, change);
}

static bool merge_change(struct merger *merger, const struct change *change, bool *held)
{
	if (change->kind == CHANGE_VALUE)
		return merge_value(merger, change, held);
	if (change->kind == CHANGE_ADD)
		return merge_add(merger, change, held);
	return (change->kind == CHANGE_DELETE ? merge_delete : merge_rename)(merger, change, held);
}

/* A misspelt name looks like a removal and an addition. */
static bool gains_unknown_name(const struct changes *differences, size_t first)
{
	for (size_t i = first;
	     i < differences->count && differences->items[i].path == differences->items[first].path;
	     i++) {
		const struct change *change = &differences->items[i];

		if (change->after && !change->before &&
		    (change->after->kind == VALUE_UNKNOWN || change->after->kind == VALUE_RAW))
			return true;
	}
	return false;
}

void merge_run(struct merge *merge, const struct key *memory, const struct key *base,
	       const struct changes *differences, const struct merge_rules *rules)
{
	struct merger merger = { .merge = merge, .rules = rules };

	*merge = (struct merge){ .memory = key_ref(memory), .base = key_ref(base) };
	for (size_t i = 0; i < differences->count; i++) {
		struct changes one = { .items = &differences->items[i], .count = 1 };
		bool held = false;

		if (i == 0 || one.items->path != one.items[-1].path)
			merger.misspelt = gains_unknown_name(differences, i);
		if (!merge_change(&merger, one.items, &held))
			continue;
		merge->applied++;
		changes_apply(&one, &merge->base, 0, 0);
		if (!held)
			changes_apply(&one, &merge->memory, 0, 0);
	}
}

void merge_deinit(struct merge *merge)
{
	key_unref(merge->memory);
	key_unref(merge->base);
	problems_deinit(&merge->problems);
	*merge = (struct merge){ 0 };
}
