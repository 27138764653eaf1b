/*
 * A definition that this host lacks is added. One that it has must agree with theirs in all that
 * gives the value its meaning. Its rules are widened where they refuse the value, since the writer
 * has been answered, and no host may refuse a change. They are never narrowed, as local keys may
 * use them. A scope's definitions are values inside the share, so its ids need no translating.
 */
#include "daemon/share/translation.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/share_schema.h"
#include "daemon/model/schema/lookup.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/schema/widen.h"
#include "daemon/model/secret/secret.h"
#include <ctype.h>
#include <inttypes.h>

void translation_deinit(struct translation *translation)
{
	schema_unref(translation->grown);
}

const struct schema *translation_schema(const struct translation *translation)
{
	return translation->grown ? translation->grown : translation->memory->schema;
}

static struct schema *grow(struct translation *translation)
{
	if (!translation->grown)
		translation->grown = schema_copy(translation->memory->schema);
	return translation->grown;
}

/* IIS's ids are the same everywhere, and programs use them. */
static uint32_t choose_id(struct translation *translation, uint32_t theirs)
{
	const struct schema *schema = translation_schema(translation);
	const struct flag *flag = NULL;

	if (theirs < FIRST_OWN_ID && !schema_property(schema, theirs) &&
	    !schema_flag_word(schema, theirs, &flag))
		return theirs;
	return free_id_take(&translation->next_id, schema, translation->memory->tree);
}

static bool define(struct translation *translation, const struct property *theirs,
		   struct error *error)
{
	struct flag flags[SCHEMA_MOST_FLAGS];
	struct property mine = *theirs;

	mine.id = choose_id(translation, theirs->id);
	mine.flags = flags;
	for (size_t i = 0; i < theirs->flag_count; i++) {
		flags[i] = theirs->flags[i];
		flags[i].id = choose_id(translation, flags[i].id);
	}
	return schema_put_property(grow(translation), &mine, error) ||
	       error_prefix(error, "%s cannot be defined here: ", theirs->name);
}

static const struct property *find_or_define(struct translation *translation,
					     const struct property *theirs, struct error *error)
{
	struct span name = span_of(theirs->name);

	if (!schema_property_called(translation_schema(translation), name) &&
	    !define(translation, theirs, error))
		return NULL;
	return schema_property_called(translation_schema(translation), name);
}

static bool define_key_type(struct translation *translation, const struct schema *theirs,
			    struct span name, struct error *error)
{
	const struct key_type *key_type = schema_key_type(theirs, name);

	if (!key_type || schema_key_type(translation_schema(translation), name))
		return true;

	CLEANUP(memory_release) uint32_t *ids = memory_new(key_type->id_count * sizeof(*ids));
	struct key_type mine = *key_type;

	for (size_t i = 0; i < key_type->id_count; i++) {
		const struct property *member = find_or_define(
			translation, schema_property(theirs, key_type->ids[i]), error);

		if (!member)
			return false;
		ids[i] = member->id;
	}
	mine.ids = ids;
	return schema_put_key_type(grow(translation), &mine, error) ||
	       error_prefix(error, "%s cannot be defined here: ", key_type->name);
}

/* What has no definition there travels by its id or its text, which must mean nothing here too. */
static bool is_undefined(const struct schema *schema, const struct value *value,
			 struct error *error)
{
	const struct flag *flag = NULL;
	const struct property *mine =
		value->kind == VALUE_UNKNOWN
			? schema_property_named(schema, span_of(value->data), &flag)
		: value_is_global(value) ? schema_property(schema, value->id)
					 : NULL;

	return !mine || error_set(error, STATUS_INVALID_DATA,
				  "the share has a value without a definition, which would be "
				  "taken for %s here",
				  mine->name);
}

static bool widen(struct translation *translation, const struct property *mine,
		  const struct property *theirs, const struct value *value, struct error *error)
{
	CLEANUP(value_release)
	struct value *plain = secret_reveal(translation->keyring, value, error);
	CLEANUP(memory_release)
	struct property *wider = plain ? property_widened(mine, theirs, value_data(plain)) : NULL;

	return wider && schema_put_property(grow(translation), wider, error) &&
	       value_fits((struct definitions){ .schema = translation->grown },
			  translation->keyring, value, &widest_limits, error);
}

struct value *translate_value(struct translation *translation, const struct schema *theirs,
			      const struct value *value, struct error *error)
{
	const struct property *property =
		value_is_global(value) ? schema_property(theirs, value->id) : NULL;
	struct error unused;

	if (!property)
		return is_undefined(translation_schema(translation), value, error)
			       ? value_ref(value)
			       : NULL;
	if (value->id == ID_KEY_TYPE &&
	    !define_key_type(translation, theirs, value_data(value), error))
		return NULL;

	const struct property *mine = find_or_define(translation, property, error);
	const struct schema *schema = translation_schema(translation);

	if (!mine)
		return NULL;
	if (!share_schema_agrees(schema, mine, property, error)) {
		struct error cause = *error;

		error_format(error, cause.status,
			     "%s; `mbctl schema add-property --overwrite` changes it here",
			     cause.text);
		return NULL;
	}

	CLEANUP(value_release) struct value *renumbered = value_with_id(value, mine->id);

	/* What its own host only tolerates, such as text from a file, is no worse here. */
	if (value_fits((struct definitions){ .schema = schema }, translation->keyring, renumbered,
		       &widest_limits, error) ||
	    !value_fits((struct definitions){ .schema = theirs }, translation->keyring, value,
			&widest_limits, &unused) ||
	    widen(translation, mine, property, renumbered, error))
		return value_ref(renumbered);
	error_format_prefix(error,
			    "this host's definition of %s refuses the value: ", property->name);
	return NULL;
}

struct value *translate_slot(const struct translation *translation, const struct schema *theirs,
			     const struct value *value)
{
	if (!value_is_global(value))
		return value_ref(value);

	const struct schema *schema = translation_schema(translation);
	const struct property *property = schema_property(theirs, value->id);
	const struct property *mine =
		property ? schema_property_called(schema, span_of(property->name)) : NULL;

	if (mine)
		return value_with_id(value, mine->id);
	return schema_property(schema, value->id) ? NULL : value_ref(value);
}

void deferred_values_deinit(struct deferred_values *deferred)
{
	for (size_t i = 0; i < deferred->count; i++) {
		value_unref(deferred->items[i].value);
		schema_unref(deferred->items[i].schema);
	}
	free(deferred->items);
}

/* False for a value that needs no definition from this host. */
static bool name_placeholder(const struct schema *theirs, const struct value *value,
			     struct buffer *name)
{
	const struct property *property = schema_property(theirs, value->id);

	if (value->kind == VALUE_UNKNOWN) {
		buffer_printf(name, "?%s", value->data);
	} else if (!value_is_global(value)) {
		return false;
	} else if (!property) {
		buffer_printf(name, "#%" PRIu32, value->id);
	} else {
		for (const char *at = property->name; *at; at++)
			buffer_printf(name, "%c", tolower((unsigned char)*at));
	}
	return true;
}

/* A placeholder is an unknown attribute, whose text is the index of its value. */
struct value *deferred_values_add(struct deferred_values *deferred, const struct schema *theirs,
				  const struct value *value)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };

	if (!name_placeholder(theirs, value, &data))
		return NULL;
	buffer_append(&data, "", 1);
	buffer_append(&data, &deferred->count, sizeof(deferred->count));
	deferred->items = memory_extend(deferred->items, deferred->count, sizeof(*deferred->items));
	deferred->items[deferred->count++] =
		(struct deferred_value){ value_ref(value), schema_ref(theirs) };
	return value_new((struct value_header){ .kind = VALUE_UNKNOWN }, buffer_span(&data));
}

struct replacement {
	const struct deferred_values *deferred;
	struct translation *translation;
	struct key **root;
	struct error *error;
};

static bool replace_placeholders(void *context, const char *path, const struct key *key)
{
	const struct replacement *replacement = context;
	struct changes removals = { 0 }, additions = { 0 };
	bool has_failed = false;

	for (size_t i = 0; i < key->value_count && !has_failed; i++) {
		struct value *placeholder = key->values[i];
		size_t index;

		if (placeholder->kind != VALUE_UNKNOWN)
			continue;
		memcpy(&index, placeholder->data + placeholder->size - sizeof(index),
		       sizeof(index));

		const struct deferred_value *original = &replacement->deferred->items[index];
		CLEANUP(value_release)
		struct value *value = translate_value(replacement->translation, original->schema,
						      original->value, replacement->error);

		has_failed = !value;
		changes_add(&removals, (struct change){ .path = path, .before = placeholder });
		if (value)
			changes_add(&additions, (struct change){ .path = path, .after = value });
	}
	changes_apply(&removals, replacement->root, 0, 0);
	changes_apply(&additions, replacement->root, 0, 0);
	changes_deinit(&removals);
	changes_deinit(&additions);
	return !has_failed || error_prefix(replacement->error, "%s: ", path);
}

bool deferred_values_translate(const struct deferred_values *deferred,
			       struct translation *translation, struct key **root, const char *path,
			       struct error *error)
{
	CLEANUP(key_release) struct key *folded = key_ref(*root);

	return tree_walk(tree_find(folded, path), path, replace_placeholders,
			 &(struct replacement){ deferred, translation, root, error });
}
