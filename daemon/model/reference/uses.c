/*
 * The root has a child for each name that is used, and below that are the paths at which it is
 * looked up. No key's name has a control character, so those can lead the other names here:
 *
 *   NAME/path/\1ID             the reference ID at that path, which has or uses the name
 *   NAME/path/\2ID             the scope at that path requires it
 *   NAME/path/\3/other/\1ID    the reference ID at the other path names this one
 *
 * The last key of each holds the use as its only value. No key is left without a use below it, so
 * a search that has found a key has found a use.
 */
#include "daemon/model/reference/uses.h"

#include "daemon/model/reference/template.h"
#include "daemon/model/schema/lookup.h"
#include "daemon/model/secret/secret.h"

#include <inttypes.h>

enum {
	REFERENCE = 1,
	REQUIRED,
	ELSEWHERE,
	MOST_CHANGES_LOOKED_AT = 2000,
};

struct value *use_new(const struct value *dependent)
{
	return value_new(
		(struct value_header){ .id = dependent->id,
				       .form = FORM_NULL,
				       .type = (uint8_t)syntax_data_type(dependent->syntax),
				       .syntax = dependent->syntax,
				       .name = value_name(dependent) },
		span_of(""));
}

/* With no use, it removes what is there. */
static void put(struct key *parent, struct span name, const char *rest, const struct value *use)
{
	if (use && !key_child(parent, name))
		key_put_child(parent, key_new(name));

	struct key *key = key_edit_child(parent, name);
	struct span next;

	if (key && path_next(&rest, &next))
		put(key, next, rest, use);
	else if (use)
		key_set(key, use);
	if (key && !use && key_child_count(key) == 0)
		key_remove_child(parent, name);
}

struct entry {
	struct key *uses;
	const char *path;
	uint32_t id;
	const struct value *use; /* or NULL, to remove it */
};

static void put_entry(const struct entry *entry, struct span name, const char *elsewhere, char kind)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };

	if (elsewhere)
		buffer_printf(&path, "%s/%c", elsewhere[1] ? elsewhere : "", ELSEWHERE);
	buffer_printf(&path, "%s/%c%" PRIx32, entry->path[1] ? entry->path : "", kind, entry->id);
	put(entry->uses, name, buffer_string(&path), entry->use);
}

static void put_placeholder(void *entry, const char *path, const struct placeholder *placeholder)
{
	if (placeholder->name.size <= UINT16_MAX)
		put_entry(entry, placeholder->name, path, REFERENCE);
	if (path)
		put_entry(entry, span_of(USE_OF_KEY), path, REFERENCE);
}

static bool is_dependent(const struct value *value)
{
	struct property property;

	return value && (value->is_reference ||
			 (value->kind == VALUE_DEFINITION && definition_unpack(value, &property) &&
			  property.is_required));
}

static void index_value(struct key **uses, const char *path, const struct value *value, bool adds,
			const struct keyring *keyring)
{
	if (!is_dependent(value))
		return;

	struct error unused;
	CLEANUP(value_release) struct value *use = adds ? use_new(value) : NULL;
	CLEANUP(value_release)
	struct value *opened = value->is_reference ? secret_reveal(keyring, value, &unused) : NULL;
	struct entry entry = { key_own(uses), path, value->id, use };

	put_entry(&entry, span_of(value_name(value)), NULL,
		  value->is_reference ? REFERENCE : REQUIRED);
	if (opened)
		template_each(opened, put_placeholder, &entry, &unused);
}

struct finding {
	struct key *uses;
	const struct keyring *keyring;
};

static bool index_key(void *context, const char *path, const struct key *key)
{
	struct finding *finding = context;

	for (size_t i = 0; i < key->value_count; i++)
		index_value(&finding->uses, path, key->values[i], true, finding->keyring);
	return true;
}

static bool index_scope(void *finding, const char *path, const struct key *scope)
{
	return tree_walk(scope, path, index_key, finding);
}

struct key *uses_find(const struct key *root, const struct keyring *keyring)
{
	struct finding finding = { key_new(span_of("")), keyring };

	scopes_walk(root, "/", index_scope, &finding);
	return finding.uses;
}

void uses_update(struct key **uses, const struct changes *changes, const struct keyring *keyring)
{
	for (size_t i = 0; (changes->refers || changes->redefines) && i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		index_value(uses, change->path, change->before, false, keyring);
		index_value(uses, change->path, change->after, true, keyring);
	}
}

bool uses_grow(const struct changes *changes)
{
	for (size_t i = 0; (changes->refers || changes->redefines) && i < changes->count; i++)
		if (is_dependent(changes->items[i].after))
			return true;
	return false;
}

struct search {
	bool with_required;
	use_visitor *visit;
	void *context;
};

/* The uses sort before a key's other children. */
static bool visit_own(const struct search *search, const struct key *key, const char *top)
{
	struct cursor cursor;

	for (const struct key *child = cursor_first(&cursor, key);
	     child &&
	     (*child->name == REFERENCE || (*child->name == REQUIRED && search->with_required));
	     child = cursor_next(&cursor))
		if (!search->visit(search->context, top, child->values[0]))
			return false;
	return true;
}

static bool visit_all(const struct search *search, const struct key *key, const char *path)
{
	CLEANUP(buffer_deinit) struct buffer below = { 0 };
	struct cursor cursor;

	if (!visit_own(search, key, path))
		return false;
	buffer_append_string(&below, path);
	for (const struct key *child = cursor_first(&cursor, key); child;
	     child = cursor_next(&cursor)) {
		if (child->value_count > 0)
			continue;

		size_t size = path_push(&below, key_name(child));

		if (!visit_all(search, child, *child->name == ELSEWHERE ? "/" : below.data))
			return false;
		path_pop(&below, size);
	}
	return true;
}

bool uses_each(const struct key *uses, struct span name, const char *path, bool with_required,
	       use_visitor *visit, void *context)
{
	struct search search = { with_required, visit, context };
	const struct key *key = key_child(uses, name);
	const char *rest = path;

	for (struct span next; key && path_next(&rest, &next); key = key_child(key, next))
		if (!visit_own(&search, key, path))
			return false;
	return !key || visit_all(&search, key, path);
}

bool uses_each_of_change(const struct key *uses, const struct schema *schema,
			 const struct change *change, use_visitor *visit, void *context)
{
	if (change->kind == CHANGE_ADD || change->kind == CHANGE_DELETE)
		return uses_each(uses, span_of(USE_OF_KEY), change->path, false, visit, context);
	if (change->kind != CHANGE_VALUE)
		return true;

	const struct value *value = change_value(change);
	const struct property *global =
		value_is_global(value) ? schema_property(schema, value->id) : NULL;
	const char *name = global ? global->name : value_name(value);
	bool may_take_away = !change->after || value_is_null(change->after) ||
			     change_is_definition(change) ||
			     !(change->after->attributes & ATTRIBUTE_INHERIT);

	return !name || uses_each(uses, span_of(name), change->path, may_take_away, visit, context);
}

static bool stop(void *context, const char *top, const struct value *use)
{
	(void)context, (void)top, (void)use;
	return false;
}

bool uses_are_near(const struct key *uses, const struct schema *schema,
		   const struct changes *changes, bool changes_schema)
{
	if (changes->refers || uses_grow(changes))
		return true;
	if (key_child_count(uses) == 0)
		return false;
	if (changes_schema || changes->count > MOST_CHANGES_LOOKED_AT)
		return true;
	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (value_is_null(change->before) || value_is_null(change->after) ||
		    !uses_each_of_change(uses, schema, change, stop, NULL))
			return true;
	}
	return false;
}
