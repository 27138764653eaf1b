/* A mark has the usual id of its name, which ignores case, and holds its serial number. */
#include "daemon/model/secret/known_secrets.h"

#include "daemon/model/schema/lookup.h"
#include "daemon/model/schema/scope.h"
#include "daemon/model/tree/children.h"

#include <inttypes.h>
#include <stdio.h>

enum {
	ID_VACATED = 0 /* no name has it */
};

static bool has_mark(const struct key *key, const char *name)
{
	return key && key_property(key, scope_usual_id(name));
}

/* Gives what is left of the key, or NULL. */
static struct key *without_old_marks(const struct key *key, uint32_t latest)
{
	CLEANUP(key_release) struct key *left = key_new(key_name(key));
	struct cursor cursor;

	left->changed = key->changed;
	for (size_t i = 0; i < key->value_count; i++)
		if (latest - value_dword(key->values[i]) < KNOWN_SECRETS_LEAST)
			key_set(left, key->values[i]);
	for (const struct key *child = cursor_first(&cursor, key); child;
	     child = cursor_next(&cursor)) {
		struct key *kept = without_old_marks(child, latest);

		if (kept)
			key_put_child(left, kept);
	}
	return key_has_content(left) ? key_ref(left) : NULL;
}

static void add_mark(struct key **known, const char *path, uint32_t id)
{
	if (!*known)
		*known = key_new(span_of(""));

	uint64_t serial = ++key_own(known)->changed;
	CLEANUP(value_release)
	struct value *mark = value_new_dword((struct value_header){ .id = id, .type = TYPE_DWORD },
					     (uint32_t)serial);

	key_set(tree_make(known, path), mark);
	if (serial % KNOWN_SECRETS_LEAST == 0) {
		struct key *left = without_old_marks(*known, (uint32_t)serial);

		key_unref(*known);
		*known = left;
		left->changed = serial;
	}
}

static void add_name(struct key **known, const struct value *definition)
{
	if (definition_is_secret(definition) && !has_mark(*known, value_name(definition)))
		add_mark(known, "/", scope_usual_id(value_name(definition)));
}

void known_secrets_add(struct key **known, const struct changes *changes)
{
	for (size_t i = 0; changes->redefines && i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (!change_is_definition(change))
			continue;
		add_name(known, change_value(change));
		if (!change->after && definition_is_secret(change->before))
			add_mark(known, change->path, scope_usual_id(value_name(change->before)));
	}
}

static bool is_vacated(const struct key *known, const char *path)
{
	struct lineage lineage;

	if (!known)
		return false;
	lineage_find(&lineage, known, path);
	for (size_t i = 0; i < lineage.count; i++)
		if (key_property(lineage.keys[i], ID_VACATED))
			return true;
	return false;
}

static void note_vacated(struct key **known, const char *path)
{
	if (!is_vacated(*known, path))
		add_mark(known, path, ID_VACATED);
}

/* A move is a removal and an addition. Going backwards meets a deleted key before its children. */
static void note_moves(struct key **known, const struct changes *changes)
{
	bool adds = false;

	for (size_t i = 0; i < changes->count && !adds; i++)
		adds = changes->items[i].kind == CHANGE_ADD ||
		       (change_is_definition(&changes->items[i]) && !changes->items[i].before);
	for (size_t i = changes->count; adds && i-- > 0;) {
		const struct change *change = &changes->items[i];

		if (change->kind == CHANGE_DELETE ||
		    (change_is_definition(change) && !change->after))
			note_vacated(known, change->path);
	}
}

struct turning_path {
	char text[sizeof("/#4294967295")];
};

static uint32_t turning_id(const struct value *value)
{
	return value->kind == VALUE_UNKNOWN ? scope_usual_id(value->data) : value->id;
}

static struct turning_path turning_path(uint32_t id)
{
	struct turning_path path;

	snprintf(path.text, sizeof(path.text), "/#%" PRIu32, id);
	return path;
}

static void note_turning(struct key **known, const char *place, const struct value *value,
			 uint64_t number)
{
	struct turning_path path = turning_path(turning_id(value));

	note_vacated(known, place);
	if (!*known || !tree_find(*known, path.text))
		add_mark(known, path.text, turning_id(value));
	tree_make(known, path.text)->changed = number;
}

static bool is_secret(const struct value *value)
{
	return value && value->kind == VALUE_DEFINITION ? definition_is_secret(value)
							: value_is_secret(value);
}

/* A scope that defines the name of a global or an unknown value gives it another id. */
static bool has_successor(const struct key *secrets, const struct schema *schema,
			  const struct value *plain)
{
	const char *name = plain->is_scoped ? NULL : value_lookup_name(schema, plain);

	return key_slot(secrets, plain) || (name && key_scoped_value(secrets, span_of(name)));
}

/*
 * A property turns secret in a change that ends a plain value or definition of it and begins a
 * secret one. They may be on different keys, since a move is a removal and an addition.
 */
static void note_turnings(struct key **known, const struct schema *schema,
			  const struct changes *changes, uint64_t number)
{
	CLEANUP(key_release) struct key *secrets = NULL;

	for (size_t i = 0; i < changes->count; i++) {
		const struct value *after = changes->items[i].after;

		if (!is_secret(after) || is_secret(changes->items[i].before))
			continue;
		if (!secrets)
			secrets = key_new(span_of(""));
		key_set(secrets, after);
		/* It has no definition that would turn, and its plain value may be long gone. */
		if (value_is_global(after))
			note_turning(known, changes->items[i].path, after, number);
	}
	for (size_t i = 0; secrets && i < changes->count; i++) {
		const struct value *before = changes->items[i].before;

		if (before && !is_secret(before) && has_successor(secrets, schema, before))
			note_turning(known, changes->items[i].path, before, number);
	}
}

void known_secrets_update(struct key **known, const struct schema *schema,
			  const struct changes *changes, uint64_t number)
{
	known_secrets_add(known, changes);
	note_moves(known, changes);
	note_turnings(known, schema, changes, number);
	for (size_t i = 0; *known && changes->redefines && i < changes->count; i++) {
		const struct change *change = &changes->items[i];
		const struct key *key = tree_find(*known, change->path);

		if (change_is_definition(change) && !change->before &&
		    has_mark(key, value_name(change->after)))
			key_unset(
				tree_edit(known, change->path),
				&(struct value){ .id = scope_usual_id(value_name(change->after)) });
	}
}

static bool add_names(void *known, const char *path, const struct key *scope)
{
	(void)path;
	EACH_DEFINITION (definition, scope)
		add_name(known, definition);
	return true;
}

void known_secrets_add_tree(struct key **known, const struct key *root)
{
	scopes_walk(root, "/", add_names, known);
}

static bool lacks_mark(void *name, const char *path, const struct key *key)
{
	(void)path;
	return !has_mark(key, name);
}

bool known_secrets_near(const struct key *known, const char *path, const char *name)
{
	struct lineage lineage;

	if (!has_mark(known, name))
		return false;
	lineage_find(&lineage, known, path);
	for (size_t i = 1; i < lineage.count; i++)
		if (has_mark(lineage.keys[i], name))
			return true;
	return lineage.complete && lineage.count > 1 &&
	       !tree_walk(lineage.keys[lineage.count - 1], path, lacks_mark, (void *)name);
}

bool known_secrets_anywhere(const struct key *known, const char *name)
{
	return has_mark(known, name);
}

uint64_t known_secrets_turned_anywhere(const struct key *known, const struct value *value)
{
	if (!known || value->kind == VALUE_COMMENT || value->kind == VALUE_RAW)
		return 0;

	const struct key *key = tree_find(known, turning_path(turning_id(value)).text);

	return key ? key->changed : 0;
}

uint64_t known_secrets_turned(const struct key *known, const char *path, const struct value *value)
{
	uint64_t number = known_secrets_turned_anywhere(known, value);

	return number > 0 && is_vacated(known, path) ? number : 0;
}
