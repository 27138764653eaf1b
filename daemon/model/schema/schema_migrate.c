/* Carries the values of a tree over to a new schema, and reports those that would break. */
#include "daemon/model/schema/schema_migrate.h"

#include "daemon/model/schema/value_text.h"
#include "daemon/model/tree/children.h"

struct migration {
	const struct schema *old, *new;
	const struct keyring *keyring;
	struct changes *changes;
	struct problems *broken;
	const char *path;
	const struct key *key;
};

static void report(struct migration *migration, const struct property *property, const char *cause)
{
	problems_add(migration->broken, SEVERITY_ERROR,
		     (struct place){ .path = migration->path,
				     .property = property ? property->name : NULL },
		     "%s", cause);
}

/* The keys that get a value from `key`: those below it, down to one that has its own. */
static size_t count_inheritors(const struct key *key, uint32_t id, const struct key **first)
{
	struct cursor cursor;
	size_t count = 0;

	for (const struct key *child = cursor_first(&cursor, key); child;
	     child = cursor_next(&cursor)) {
		if (key_property(child, id))
			continue;
		if (!*first)
			*first = child;
		count += 1 + count_inheritors(child, id, first);
	}
	return count;
}

bool value_keeps_heirs(const char *path, const struct key *key, const struct value *before,
		       const struct value *after, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer more = { 0 };
	const struct key *first = NULL;
	size_t inheritors = 0;

	if (before->kind == VALUE_PROPERTY &&
	    (before->attributes & ~after->attributes & ATTRIBUTE_INHERIT))
		inheritors = count_inheritors(key, before->id, &first);
	if (!first)
		return true;
	if (inheritors > 1)
		buffer_printf(&more, " and %zu more %s", inheritors - 1,
			      inheritors == 2 ? "key" : "keys");
	return error_set(
		error, STATUS_INVALID_DATA,
		"without INHERIT, %s/%s%s would lose the value inherited from here; keep the "
		"property inheritable, or unset this value first",
		path[1] ? path : "", first->name, buffer_string(&more));
}

static void replace(struct migration *migration, const struct value *before, struct value *after)
{
	struct change change = { .path = migration->path, .before = (struct value *)before };
	struct error error;

	if (!value_keeps_heirs(migration->path, migration->key, before, after, &error)) {
		report(migration, schema_property(migration->new, after->id), error.text);
		return;
	}
	if (value_compare_slot(before, after) != 0) {
		changes_add(migration->changes, change);
		change.before = NULL;
	}
	change.after = after;
	changes_add(migration->changes, change);
}

static void adopt_text(struct migration *migration, const struct value *kept, struct span text,
		       const struct property *property)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };
	CLEANUP(value_release) struct value *value = NULL;
	struct value_header header = property_header(property);
	bool secret = header.attributes & ATTRIBUTE_SECURE;
	struct error error;

	if (header.attributes & ATTRIBUTE_VOLATILE) {
		report(migration, property,
		       "the file has a value, which a VOLATILE property would lose");
		return;
	}
	if (secret && secret_text_is_sealed(text))
		value = secret_seal_text(migration->keyring, header, text);
	else if (value_parse_lines(property, header.type, text, secret, &data, &error))
		value = secret ? secret_seal(migration->keyring, header, buffer_span(&data))
			       : value_new(header, buffer_span(&data));
	if (value)
		replace(migration, kept, value);
	else
		report(migration, property, error.text);
}

static void migrate_unknown(struct migration *migration, const struct key *key,
			    const struct value *value)
{
	const struct flag *flag = NULL;
	struct span name = span_of(value->data);
	const struct property *property = schema_property_named(migration->new, name, &flag);
	const struct flag *old_flag = NULL;

	if (!property || flag || name.size >= value->size ||
	    schema_property_named(migration->old, name, &old_flag))
		return;
	if (key_property(key, property->id))
		report(migration, property,
		       "the key has two values for it: one under this name, and one under its id");
	else
		adopt_text(migration, value,
			   (struct span){ name.data + name.size + 1, value->size - name.size - 1 },
			   property);
}

static void follow_definition(struct migration *migration, const struct value *value,
			      const struct property *new)
{
	struct value_header header = property_header(new);

	header.form = value->form;

	CLEANUP(value_release) struct value *migrated = value_new(header, value_data(value));

	replace(migration, value, migrated);
}

static void migrate_property(struct migration *migration, const struct value *value)
{
	const struct property *old = schema_property(migration->old, value->id);
	const struct property *new = schema_property(migration->new, value->id);
	const struct property *same_name =
		old ? schema_property_called(migration->new, span_of(old->name)) : NULL;
	bool described = property_describes(old, value);

	if (value->form == FORM_UNREADABLE) {
		if (old && new && old->syntax != new->syntax)
			adopt_text(migration, value, value_data(value), new);
	} else if (!new) {
		if (old)
			report(migration, old,
			       "it has a value here, but would no longer be defined");
	} else if (same_name && same_name != new) {
		report(migration, old,
		       "its id would change, and the value would pass to another property");
	} else if ((described || !old) && syntax_data_type(new->syntax) != value->type) {
		report(migration, new, "the value here has another type");
	} else if ((described || !old) && ((new->attributes ^ value->attributes) &
					   (ATTRIBUTE_SECURE | ATTRIBUTE_VOLATILE))) {
		report(migration, new,
		       "SECURE or VOLATILE cannot change while it has a value: unset it first, and "
		       "set it again afterwards");
	} else if (described && !property_describes(new, value)) {
		follow_definition(migration, value, new);
	}
}

static bool migrate_key(void *context, const char *path, const struct key *key)
{
	struct migration *migration = context;

	migration->path = path;
	migration->key = key;
	for (size_t i = 0; i < key->value_count; i++) {
		if (key->values[i]->kind == VALUE_PROPERTY && !key->values[i]->is_scoped)
			migrate_property(migration, key->values[i]);
		else if (key->values[i]->kind == VALUE_UNKNOWN)
			migrate_unknown(migration, key, key->values[i]);
	}
	return true;
}

void schema_migrate_values(const struct snapshot *snapshot, const struct schema *schema,
			   const struct keyring *keyring, struct changes *changes,
			   struct problems *broken)
{
	struct migration migration = { snapshot->schema, schema, keyring, changes,
				       .broken = broken };

	tree_walk(snapshot->tree, "/", migrate_key, &migration);
}
