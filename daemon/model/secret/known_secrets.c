/* A mark has the usual id of its name, which ignores case, and holds its serial number. */
#include "daemon/model/secret/known_secrets.h"

#include "daemon/model/schema/scope.h"
#include "daemon/model/tree/children.h"

static bool has_mark(const struct key *key, const char *name)
{
	return key && key_property(key, scope_usual_id(name));
}

/* Gives what is left of the key, or NULL. */
static struct key *without_old_marks(const struct key *key, uint32_t latest)
{
	CLEANUP(key_release) struct key *left = key_new(key_name(key));
	struct cursor cursor;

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

void known_secrets_update(struct key **known, const struct changes *changes)
{
	known_secrets_add(known, changes);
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
