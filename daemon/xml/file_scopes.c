/*
 * A file that we wrote defines every name that it uses. One that a person wrote may leave that to
 * the daemon, so a name that it lacks is borrowed from the known scope at the same path. Either way
 * the tree that comes out keeps the rules of lookup.h.
 */
#include "daemon/xml/file_scopes.h"

#include "daemon/model/schema/convert.h"
#include "daemon/model/tree/children.h"

/* Each element is looked up among the known scopes. That is quicker without the other keys, but
 * leaving those out takes a walk of the whole tree, which only a large file repays. */
static const size_t large_file = 64 * KIB;

void file_scopes_init(struct file_scopes *scopes, const struct key *known, size_t file_size)
{
	*scopes = (struct file_scopes){ NULL, key_new(span_of("")), key_new(span_of("")),
					key_new(span_of("")), .has_any = false };
	if (known)
		scopes->known = file_size < large_file ? key_ref(known) : scopes_extract(known);
}

void file_scopes_deinit(struct file_scopes *scopes)
{
	key_unref(scopes->known);
	key_unref(scopes->borrowed);
	key_unref(scopes->taken);
	key_unref(scopes->gaps);
	key_unref(scopes->widened);
}

static bool fail(struct entries *entries, const char *at, const char *message)
{
	entries_report(entries, SEVERITY_ERROR, at, span_of(""), message);
	return false;
}

static bool stop(void *context, const char *path, const struct key *scope)
{
	(void)context, (void)path, (void)scope;
	return false;
}

/* Whoever copies a scope's element to make a key below it copies the definitions too. */
static bool drop_repeated_definitions(struct entries *entries, const struct key *scope)
{
	for (size_t i = 0; i < entries->count; i++) {
		const struct entry *entry = &entries->items[i];

		if (entry->value->kind == VALUE_DEFINITION &&
		    !value_equal(entry->value, key_slot(scope, entry->value)))
			return fail(entries, entry->whole.data,
				    "this key is inside a scope, and scopes do not nest: move the "
				    "Definition to the scope's key");
	}

	size_t kept = 0;

	for (size_t i = 0; i < entries->count; i++) {
		if (entries->items[i].value->kind == VALUE_DEFINITION)
			value_unref(entries->items[i].value);
		else
			entries->items[kept++] = entries->items[i];
	}
	entries->count = kept;
	return true;
}

static bool note_scope(struct file_scopes *scopes, struct entries *entries, const struct key *key)
{
	const struct element *element = entries->element;

	if (!element->path.data[1])
		return fail(entries, element->start_tag.data, "the root cannot have a Definition");
	if (!scopes_walk(key, "/", stop, NULL))
		return fail(entries, element->start_tag.data,
			    "a key below this one has a Definition too, and scopes do not nest");
	scopes->has_any = true;
	scopes->has_late |= key_child_count(key) > 0;
	return true;
}

static void note_widened(struct file_scopes *scopes, const struct entries *entries)
{
	for (size_t i = 0; i < entries->count && entries->element->kind == ELEMENT_KEY; i++) {
		if (!entries->items[i].is_widened)
			continue;
		if (!scopes->widened)
			scopes->widened = key_new(span_of(""));
		key_set(tree_make(&scopes->widened, entries->element->path.data),
			entries->items[i].value);
	}
}

bool file_scopes_read_entries(struct file_scopes *scopes, struct entries *entries,
			      const struct element *element, const struct key *key,
			      const struct key *scope, size_t depth)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct lineage known;
	size_t known_depth = 0;

	entries->scope = scope;
	entries->borrowed = scopes->taken;
	entries->known = NULL;
	if (scopes->known && scope_find(scopes->known, element->path.data)) {
		lineage_find(&known, scopes->known, element->path.data);
		entries->known = scope_of(&known, &known_depth);
		if ((scope || element_has_definitions(element)) &&
		    known_depth != (scope ? depth : path_depth(element->path.data)))
			entries->known = NULL;
	}
	if (!entries_read(entries, element))
		return false;
	note_widened(scopes, entries);
	if (entries->known && scopes->taken->value_count > 0) {
		lineage_path(&known, known_depth, &path);
		scope_share(tree_make(&scopes->borrowed, path.data), scopes->taken);
		key_adopt_values(scopes->taken, NULL, 0);
		scopes->has_lent = true;
	}
	if (!entries->definitions)
		return true;
	return scope ? drop_repeated_definitions(entries, scope) : note_scope(scopes, entries, key);
}

struct lending {
	const struct key *known;
	struct key **root, **gaps;
	struct problems *problems;
};

/* A file that has no definitions there at all does not mean to remove the unused ones. */
static bool add_borrowed(void *context, const char *path, const struct key *borrowed)
{
	const struct lending *lending = context;
	struct key *key = tree_edit(lending->root, path);

	if (key && !key_is_scope(key) && !scopes_walk(key, "/", stop, NULL)) {
		problems_add(lending->problems, SEVERITY_ERROR, (struct place){ .path = path },
			     "this scope's names are still in use, but a key below it has a "
			     "Definition, and scopes do not nest");
		return false;
	}
	if (key_is_scope(key))
		scope_share(tree_make(lending->gaps, path), borrowed);
	if (key)
		scope_share(key, key_is_scope(key) ? borrowed : tree_find(lending->known, path));
	return true;
}

bool file_scopes_add_borrowed(struct file_scopes *scopes, struct key **root,
			      struct problems *problems)
{
	return scopes_walk(scopes->borrowed, "/", add_borrowed,
			   &(struct lending){ scopes->known, root, &scopes->gaps, problems });
}

struct widening {
	struct conversion conversion;
	struct key **root;
};

static bool widen_definitions(void *context, const char *path, const struct key *floats)
{
	const struct widening *widening = context;

	for (size_t i = 0; i < floats->value_count; i++) {
		CLEANUP(buffer_deinit) struct buffer scope = { 0 };
		struct lineage lineage;
		struct property property;
		size_t depth = 0;

		lineage_find(&lineage, *widening->root, path);
		if (!scope_property(scope_of(&lineage, &depth), floats->values[i]->id, &property) ||
		    property.syntax != SYNTAX_INT)
			continue;
		property.syntax = SYNTAX_FLOAT;
		lineage_path(&lineage, depth, &scope);

		CLEANUP(value_release) struct value *definition = definition_pack(&property);

		key_set(tree_edit(widening->root, scope.data), definition);
		values_convert(widening->root, scope.data, &widening->conversion);
	}
	return true;
}

void file_scopes_widen(const struct file_scopes *scopes, const struct xml_context *xml,
		       struct key **root)
{
	struct widening widening = { { .schema = xml->schema, .keyring = xml->keyring }, root };

	if (scopes->widened)
		tree_walk(scopes->widened, "/", widen_definitions, &widening);
}
