/* Carries today's secrecy over to earlier values and files. */
#include "daemon/model/secret/secrecy.h"

#include "daemon/model/change/diff.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/value_text.h"

static bool is_of_secret_property(const struct snapshot *today, const char *path,
				  const struct value *value)
{
	const struct schema *schema = today->schema;
	const char *name = value->kind == VALUE_DEFINITION ? value_name(value)
							   : value_lookup_name(schema, value);

	if (!name)
		return false;

	const struct value *definition =
		scope_definition_called(scope_find(today->tree, path), span_of(name));

	if (definition)
		return definition_is_secret(definition);
	if (!value->is_scoped && property_is_secret(schema_property_called(schema, span_of(name))))
		return true;
	/* Its scope has gone from here, and may have become one that has the secret. */
	return (value->is_scoped || value->kind == VALUE_UNKNOWN) &&
	       known_secrets_anywhere(today->known_secrets, name);
}

static uint64_t hidden_until(const struct snapshot *today, const char *path, const char *name,
			     const struct value *value, bool at_any_key)
{
	uint64_t until = kinship_hidden_until(&today->kinship, path, name, value, at_any_key);
	uint64_t forgotten = kinship_forgotten_until(&today->kinship);

	return forgotten > until && name && known_secrets_anywhere(today->known_secrets, name)
		       ? forgotten
		       : until;
}

bool secrecy_covers(const struct snapshot *today, const char *path, const struct value *value,
		    uint64_t number)
{
	if (!value || value->kind == VALUE_COMMENT || value->kind == VALUE_RAW)
		return false;
	if (is_of_secret_property(today, path, value))
		return true;

	const struct key *key = tree_find(today->tree, path);
	const struct value *present = key ? key_slot(key, value) : NULL;
	const char *name =
		value->is_scoped ? value_name(value) : value_lookup_name(today->schema, value);

	if (value_is_secret(present))
		return true;
	if (number >= hidden_until(today, path, name, value, false))
		return false;
	/* A value that was set since then may be a guess, which must not bring its like to light.
	 */
	return !value_equal(present, value) ||
	       (number != ANY_AGE && kinship_is_set_since(&today->kinship, path, name, value));
}

bool secrecy_covers_source(const struct snapshot *today, const char *path, const char *name,
			   uint64_t number)
{
	const struct property *global = schema_property_called(today->schema, span_of(name));

	if (number < today->schema_number && property_is_secret(global) &&
	    !scope_definition_called(scope_find(today->tree, path), span_of(name)))
		return true;
	return number < hidden_until(today, path, name,
				     global ? &(struct value){ .id = global->id } : NULL, true);
}

static void cover_value(struct key *key, const struct value *value, const struct keyring *keyring)
{
	struct value_header header = value_header(value);

	header.attributes |= ATTRIBUTE_SECURE;

	CLEANUP(value_release)
	struct value *covered = value->form == FORM_PLAIN
					? secret_seal(keyring, header, value_data(value))
					: value_new(header, value_data(value));

	key_set(key, covered);
}

/* Everyone may read a default, so it becomes a secret on the scope's key, which all inherit. */
static void cover_definition(struct key *scope, const struct value *definition,
			     const struct keyring *keyring)
{
	struct property property;

	definition_unpack(definition, &property);

	CLEANUP(value_release) struct value *fallback = property_default(&property);

	if (fallback && !key_slot(scope, fallback))
		cover_value(scope, fallback, keyring);
	property.attributes |= ATTRIBUTE_SECURE;
	property.default_text = NULL;

	CLEANUP(value_release) struct value *covered = definition_pack(&property);

	key_set(scope, covered);
}

static void cover_schema(struct snapshot *past, const struct schema *today)
{
	CLEANUP(schema_release) struct schema *then = past->schema;
	const struct property *property;
	struct error unused;

	past->schema = schema_copy(then);
	for (size_t i = 0; (property = schema_property_at(then, i)); i++) {
		struct property covered = *property;

		if (property_is_secret(property) ||
		    !property_is_secret(schema_property_called(today, span_of(property->name))))
			continue;
		covered.attributes |= ATTRIBUTE_SECURE;
		covered.default_text = NULL;
		schema_put_property(past->schema, &covered, &unused);
	}
}

void secrecy_cover(struct snapshot *past, const struct snapshot *today,
		   const struct changes *differences, const struct keyring *keyring)
{
	for (size_t i = 0; i < differences->count; i++) {
		const struct value *value = differences->items[i].after;
		const char *path = differences->items[i].path;

		if (!value || value_is_secret(value) ||
		    (value->kind == VALUE_DEFINITION && definition_is_secret(value)) ||
		    !secrecy_covers(today, path, value, past->number))
			continue;
		if (value->kind == VALUE_PROPERTY)
			cover_value(tree_edit(&past->tree, path), value, keyring);
		else if (value->kind == VALUE_DEFINITION)
			cover_definition(tree_edit(&past->tree, path), value, keyring);
		else
			key_unset(tree_edit(&past->tree, path), value);
	}
	if (past->schema != today->schema)
		cover_schema(past, today->schema);
}

struct keeping {
	struct key **root;
	const struct snapshot *today;
	const struct keyring *keyring;
	struct problems *warnings;
};

static bool is_secret_today(const struct snapshot *today, const char *path, const char *name)
{
	const struct value *definition =
		scope_definition_called(scope_find(today->tree, path), span_of(name));

	return definition ? definition_is_secret(definition)
			  : known_secrets_near(today->known_secrets, path, name);
}

struct value *secrecy_revise(const struct snapshot *today, const char *path,
			     const struct value *definition)
{
	struct property property;

	if (definition_is_secret(definition) ||
	    !is_secret_today(today, path, value_name(definition)) ||
	    !definition_unpack(definition, &property))
		return NULL;
	property.attributes |= ATTRIBUTE_SECURE;
	property.default_text = NULL; /* a secret has none */
	return definition_pack(&property);
}

/* Whether a file's scope is the one that memory has at another path, and the file has not. */
struct moved_scope {
	const struct key *file, *scope, *found;
};

static bool find_old_place(void *context, const char *path, const struct key *old)
{
	struct moved_scope *moved = context;
	size_t count = scope_definition_count(moved->scope), common = 0;

	if (key_is_scope(tree_find(moved->file, path)))
		return true;
	EACH_DEFINITION (definition, moved->scope)
		common += scope_definition_called(old, span_of(value_name(definition))) != NULL;
	if (2 * common > count)
		moved->found = old;
	return !moved->found;
}

struct following {
	struct snapshot *today;
	const struct key *file, *memory;
};

static bool follow_scope(void *context, const char *path, const struct key *scope)
{
	const struct following *following = context;
	struct moved_scope moved = { following->file, scope, NULL };
	bool is_doubtful = false;

	if (key_is_scope(tree_find(following->memory, path)))
		return true;
	EACH_DEFINITION (definition, scope)
		is_doubtful |= !definition_is_secret(definition) &&
			       known_secrets_anywhere(following->today->known_secrets,
						      value_name(definition));
	if (is_doubtful && !scopes_walk(following->memory, "/", find_old_place, &moved))
		scope_share(tree_make(&following->today->tree, path), moved.found);
	return true;
}

bool secrecy_follow_moves(struct snapshot *today, const struct key *file)
{
	if (!today->known_secrets)
		return false;

	CLEANUP(key_release) struct key *memory = key_ref(today->tree);

	scopes_walk(file, "/", follow_scope, &(struct following){ today, file, memory });
	return today->tree != memory;
}

static bool keep_definition(struct keeping *keeping, const char *path, const struct value *old)
{
	CLEANUP(value_release) struct value *definition = secrecy_revise(keeping->today, path, old);

	if (!definition)
		return false;
	key_set(tree_edit(keeping->root, path), definition);
	if (keeping->warnings)
		problems_add(keeping->warnings, SEVERITY_WARNING,
			     (struct place){ .path = path, .property = value_name(old) },
			     STAYS_SECRET);
	return true;
}

static void keep_global_value(struct keeping *keeping, const char *path, const struct value *value)
{
	if (value->is_scoped || value->form != FORM_PLAIN || value_is_secret(value) ||
	    !property_is_secret(schema_property(keeping->today->schema, value->id)))
		return;

	const struct key *present = tree_find(keeping->today->tree, path);
	struct value_header header = value_header(value);

	if (present && value_equal(key_slot(present, value), value))
		return;
	header.attributes |= ATTRIBUTE_SECURE;

	CLEANUP(value_release)
	struct value *sealed = secret_seal_text(keeping->keyring, header, value_data(value));

	key_set(tree_edit(keeping->root, path), sealed);
}

void secrets_keep(struct key **root, const struct snapshot *today, const struct keyring *keyring,
		  struct problems *warnings)
{
	CLEANUP(changes_deinit) struct changes changes = { 0 };
	struct keeping keeping = { root, today, keyring, warnings };
	struct conversion conversion = { today->schema, keyring, .may_unseal = false };
	const char *redefined = NULL;

	diff_trees(today->tree, *root, &changes);
	for (const struct change *change = changes.items; change < changes.items + changes.count;
	     change++) {
		if (change->after && change->after->kind == VALUE_PROPERTY)
			keep_global_value(&keeping, change->path, change->after);
		if (change->after && change_is_definition(change) &&
		    keep_definition(&keeping, change->path, change->after))
			redefined = change->path;
		if (redefined &&
		    (change + 1 == changes.items + changes.count || change[1].path != redefined)) {
			values_convert(root, redefined, &conversion);
			redefined = NULL;
		}
	}
}
