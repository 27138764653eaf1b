/*
 * Finds scopes and their definitions. An id follows from the name, so a look-up is one binary
 * search of the scope's key, and a value keeps its id in every scope and on every host. Names with
 * the same hash take the next few ids.
 */
#include "daemon/model/schema/scope.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/definition.h"

#include <inttypes.h>

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

/* Above all ids that IIS or SETSCHEMA gives out. */
static const uint32_t first_id = UINT32_C(1) << 31, ids_per_hash = 8;

const struct key *scope_of(const struct lineage *lineage, size_t *depth)
{
	for (size_t i = 1; i < lineage->count; i++) {
		if (!key_is_scope(lineage->keys[i]))
			continue;
		if (depth)
			*depth = i;
		return lineage->keys[i];
	}
	return NULL;
}

const struct key *scope_find(const struct key *root, const char *path)
{
	for (struct span name; root && !key_is_scope(root);)
		root = path_next(&path, &name) ? key_child(root, name) : NULL;
	return root;
}

static size_t index_of(const struct key *key, enum value_kind kind, uint32_t id)
{
	return key_slot_index(key, &(struct value){ .kind = (uint8_t)kind, .id = id });
}

size_t scope_definition_count(const struct key *scope)
{
	return key_is_scope(scope) ? scope->value_count - index_of(scope, VALUE_DEFINITION, 0) : 0;
}

const struct value *scope_definition_at(const struct key *scope, size_t index)
{
	size_t count = scope_definition_count(scope);

	return index < count ? scope->values[scope->value_count - count + index] : NULL;
}

/* FNV-1a. Files rely on it, so it cannot change. */
static uint32_t usual_id(struct span name)
{
	uint32_t hash = 2166136261U;

	for (size_t i = 0; i < name.size; i++)
		hash = (hash ^ ascii_lower((unsigned char)name.data[i])) * 16777619U;
	return first_id + hash % (first_id - ids_per_hash);
}

uint32_t scope_usual_id(const char *name)
{
	return usual_id(span_of(name));
}

struct matches {
	const struct value *exact, *other_case;
};

static struct matches match_name(const struct key *key, enum value_kind kind, struct span name)
{
	struct matches matches = { 0 };
	uint32_t id = usual_id(name);

	for (size_t i = index_of(key, kind, id); i < key->value_count; i++) {
		const struct value *value = key->values[i];

		if (value->kind != kind || value->id >= id + ids_per_hash)
			break;
		if (!value->is_scoped)
			continue;
		if (span_equal(name, span_of(value_name(value))))
			matches.exact = value;
		else if (!matches.other_case && text_is(name, value_name(value)))
			matches.other_case = value;
	}
	return matches;
}

static const struct value *best_match(const struct key *key, enum value_kind kind, struct span name)
{
	struct matches matches = key ? match_name(key, kind, name) : (struct matches){ 0 };

	return matches.exact ? matches.exact : matches.other_case;
}

const struct value *scope_definition_called(const struct key *scope, struct span name)
{
	return best_match(scope, VALUE_DEFINITION, name);
}

const struct value *key_scoped_value(const struct key *key, struct span name)
{
	return best_match(key, VALUE_PROPERTY, name);
}

bool scope_has_twin(const struct key *scope, const char *name)
{
	return scope && match_name(scope, VALUE_DEFINITION, span_of(name)).other_case;
}

bool scope_property_called(const struct key *scope, struct span name, struct property *property)
{
	const struct value *definition = scope_definition_called(scope, name);

	return definition && definition_unpack(definition, property);
}

static const struct value *definition_of(const struct key *scope, uint32_t id)
{
	return scope ? key_slot(scope, &(struct value){ .kind = VALUE_DEFINITION, .id = id })
		     : NULL;
}

bool scope_property(const struct key *scope, uint32_t id, struct property *property)
{
	const struct value *definition = definition_of(scope, id);

	return definition && definition_unpack(definition, property);
}

static bool choose_id(const struct key *scope, struct property *property, struct error *error)
{
	uint32_t usual = scope_usual_id(property->name), end = usual + ids_per_hash;

	if (property->id)
		return (property->id >= usual && property->id < end &&
			!definition_of(scope, property->id)) ||
		       error_set(error, STATUS_INVALID_DATA,
				 "%s: the ID %" PRIu32 " is not free for this name; leave it out",
				 property->name, property->id);
	for (property->id = usual; property->id < end; property->id++)
		if (!definition_of(scope, property->id))
			return true;
	return error_set(error, STATUS_LIMIT_EXCEEDED,
			 "%s: a scope has at most %" PRIu32 " spellings of one name",
			 property->name, ids_per_hash);
}

uint32_t scope_next_order(const struct key *scope)
{
	struct property property;
	uint32_t last = 0;

	EACH_DEFINITION (definition, scope)
		if (definition_unpack(definition, &property) && property.order > last)
			last = property.order;
	return last == 0 && key_is_scope(scope) ? 0 : last + 1;
}

/* They are written for one type, so whoever gives one has chosen that type. */
static bool has_constraints(const struct property *property)
{
	return property->minimum_text || property->maximum_text || property->choices ||
	       property->pattern || property->default_text;
}

bool scope_define(struct key *scope, const struct property *property, const struct limits *limits,
		  struct error *error)
{
	const struct value *old =
		match_name(scope, VALUE_DEFINITION, span_of(property->name)).exact;
	struct property scoped = *property;

	scoped.is_scoped = true;
	scoped.user_type = USER_TYPE_SERVER;
	scoped.is_guessed &= !has_constraints(property);
	if (scoped.is_required && (scoped.attributes & ATTRIBUTE_VOLATILE))
		return error_set(error, STATUS_INVALID_DATA,
				 "%.200s: a VOLATILE value is gone after a restart, and so cannot "
				 "be required",
				 scoped.name);

	CLEANUP(memory_release) struct property *checked = property_checked_copy(&scoped, error);

	if (!checked || !property_check_default(checked, error))
		return false;
	if (old)
		checked->id = old->id;
	else if (scope_definition_count(scope) >= limits->key_values)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "%s: a scope has at most %" PRIu64
				 " properties (limits.key_values)",
				 checked->name, limits->key_values);
	else if (!choose_id(scope, checked, error))
		return false;

	CLEANUP(value_release) struct value *definition = definition_pack(checked);

	key_set(scope, definition);
	return true;
}

void scope_find_used(const struct key *scope, const struct key *top, struct key *used)
{
	struct cursor cursor;

	for (size_t i = 0; i < top->value_count && top->values[i]->kind == VALUE_PROPERTY; i++) {
		const struct value *definition =
			top->values[i]->is_scoped ? definition_of(scope, top->values[i]->id) : NULL;

		if (definition)
			key_set(used, definition);
	}
	/* In a merge a scope may appear below, whose values have the same ids. */
	for (const struct key *child = cursor_first(&cursor, top); child;
	     child = cursor_next(&cursor))
		if (!key_is_scope(child))
			scope_find_used(scope, child, used);
}

void scope_remove_unused(struct key *scope, const struct key *unwanted)
{
	CLEANUP(key_release) struct key *used = key_new(span_of(""));

	if (unwanted->value_count > 0)
		scope_find_used(unwanted, scope, used);
	for (size_t i = 0; i < unwanted->value_count; i++)
		if (!key_slot(used, unwanted->values[i]))
			key_unset(scope, unwanted->values[i]);
}

static bool walk(const struct key *key, struct buffer *path, key_visitor *visit, void *context)
{
	struct cursor cursor;

	if (key_is_scope(key))
		return visit(context, buffer_string(path), key);
	for (const struct key *child = cursor_first(&cursor, key); child;
	     child = cursor_next(&cursor)) {
		if (!child->children && !key_is_scope(child))
			continue;

		size_t size = path_push(path, key_name(child));

		if (!walk(child, path, visit, context))
			return false;
		path_pop(path, size);
	}
	return true;
}

bool scopes_walk(const struct key *top, const char *path, key_visitor *visit, void *context)
{
	CLEANUP(buffer_deinit) struct buffer at = { 0 };

	buffer_append_string(&at, path);
	buffer_string(&at);
	return walk(top, &at, visit, context);
}

void scope_share(struct key *key, const struct key *scope)
{
	EACH_DEFINITION (definition, scope)
		key_set(key, definition);
}

static bool extract(void *root, const char *path, const struct key *scope)
{
	scope_share(tree_make(root, path), scope);
	return true;
}

struct key *scopes_extract(const struct key *root)
{
	struct key *scopes = key_new(span_of(""));

	scopes_walk(root, "/", extract, &scopes);
	return scopes;
}

static bool refuse_nested(void *error, const char *path, const struct key *scope)
{
	(void)scope;
	return REFUSE("%s is a scope, so no key above it can be one", path);
}

bool scope_check_place(const struct key *root, const char *path, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer other = { 0 };
	struct lineage lineage;
	struct cursor cursor;
	size_t depth = 0;

	lineage_find(&lineage, root, path);

	const struct key *key = lineage.keys[lineage.count - 1];

	if (!key_is_scope(key))
		return true;
	if (!scope_of(&lineage, &depth))
		return REFUSE("the root cannot be a scope; choose a key such as /apps/NAME");
	lineage_path(&lineage, depth, &other);
	if (depth + 1 != lineage.count)
		return REFUSE("%s cannot be a scope, because it is inside the scope %s", path,
			      other.data);
	for (const struct key *child = cursor_first(&cursor, key); child;
	     child = cursor_next(&cursor)) {
		size_t size = path_push(&other, key_name(child));

		if (!scopes_walk(child, other.data, refuse_nested, error))
			return false;
		path_pop(&other, size);
	}
	return true;
}
