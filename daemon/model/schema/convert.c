/*
 * A value is converted by way of its text, so it ends up as a restart would read it from the file.
 * No error here quotes a value, since it may be a secret.
 *
 * Only the choice of the definition differs between the two places that keep one. A scope's value
 * follows its name. A global one follows its id, and keeps its data type, because programs written
 * for IIS ask for a value by both.
 */
#include "daemon/model/schema/convert.h"

#include "daemon/model/reference/template.h"
#include "daemon/model/schema/definition.h"
#include "daemon/model/schema/json_text.h"
#include "daemon/model/schema/value_syntax.h"
#include "daemon/model/secret/secret.h"
#include "protocol/scalars.h"

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

/* As a file has it, but for the layout of a list. */
static void print_text(const struct schema *schema, const struct value *value, struct buffer *out)
{
	struct span text = value_data(value);
	struct property room;

	if (value->kind == VALUE_UNKNOWN) {
		size_t skipped = strnlen(text.data, text.size);

		skipped += skipped < text.size;
		buffer_append(out, text.data + skipped, text.size - skipped);
	} else if (value->form == FORM_PLAIN && value->kind == VALUE_PROPERTY) {
		value_print_lines(value_property(schema, value, &room), value->type, text, out);
	} else if (value->form == FORM_SEALED) {
		text_append_hex(out, text);
	} else {
		buffer_append(out, text.data, text.size);
	}
}

static bool print_alike(const struct schema *schema, const struct value *a, const struct value *b)
{
	CLEANUP(buffer_deinit) struct buffer one = { .secret = true };
	CLEANUP(buffer_deinit) struct buffer other = { .secret = true };

	print_text(schema, a, &one);
	print_text(schema, b, &other);
	return span_equal(buffer_span(&one), buffer_span(&other));
}

bool value_same_text(const struct conversion *conversion, const struct value *old,
		     const struct value *value)
{
	if (value_is_null(old) || value_is_null(value))
		return old->form == value->form;
	if (old->is_reference != value->is_reference)
		return false;

	/* Reading a file seals the text of a value whose definition is SECURE on only one side. */
	const struct value *sealed = old->form == FORM_SEALED ? old : value;
	const struct value *other = sealed == old ? value : old;
	struct error unused;
	CLEANUP(value_release)
	struct value *opened =
		conversion->keyring && sealed->form == FORM_SEALED && other->form != FORM_SEALED
			? secret_open(conversion->keyring, sealed, &unused)
			: NULL;

	return print_alike(conversion->schema, old, value) ||
	       (opened && print_alike(conversion->schema, other, opened));
}

/* A string that is JSON already stays as it is, unless a guess widens, which keeps each meaning. */
static void json_from_value(const struct value *value, bool is_guessed, struct buffer *out)
{
	struct error unused;
	bool truth = false;

	if (data_type_is_list(value->type))
		value_print_json(SYNTAX_MULTISZ, value_data(value), true, out, &unused);
	else if (value->syntax == SYNTAX_BOOLEAN && boolean_parse(value_data(value), &truth))
		buffer_append_string(out, truth ? "true" : "false");
	else if (is_guessed && (value->syntax == SYNTAX_INT || value->syntax == SYNTAX_FLOAT))
		number_append_json(out, value_data(value));
	else if (!(is_guessed && value->syntax == SYNTAX_STRING) &&
		 json_check(value_data(value), true, &unused))
		buffer_append(out, value->data, value->size);
	else
		json_append_string(out, value_data(value));
}

/* JSON has quotes of its own, so the same text would say something else. */
static bool changes_json(const struct property *property, const struct value *value)
{
	/* A reference that only names its source takes that one's type. */
	if (value->is_reference && value->form == FORM_PLAIN &&
	    value->type == syntax_data_type(property->syntax) && template_only_names(value))
		return false;
	return value->is_scoped &&
	       (value->syntax == SYNTAX_JSON) != (property->syntax == SYNTAX_JSON) &&
	       (data_type_is_text(value->type) || data_type_is_list(value->type));
}

static bool reread_json(const struct property *property, const struct value *value,
			struct buffer *data, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer text = { .secret = true };
	enum data_type type = syntax_data_type(property->syntax);

	if (property->syntax == SYNTAX_JSON) {
		json_from_value(value, property->is_guessed, data);
		return true;
	}
	if (data_type_is_list(type))
		return json_to_data(value_data(value), true, data, error);
	if (!json_to_data(value_data(value), false, &text, error))
		return false;
	buffer_string(&text);
	return value_parse(property, type, &(struct span){ text.data, text.size }, 1,
			   property_is_secret(property), data, error);
}

static bool is_only_text(const struct value *value)
{
	return value->kind == VALUE_UNKNOWN || value->form == FORM_UNREADABLE;
}

/* Appends the plain data that the text of a value, which is not sealed, has under `property`. */
static bool reread(const struct property *property, const struct schema *schema,
		   const struct value *value, struct buffer *data, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer printed = { .secret = true };
	enum data_type type = syntax_data_type(property->syntax);
	bool is_plain = !is_only_text(value) && value->form == FORM_PLAIN;

	if (is_plain && changes_json(property, value))
		return reread_json(property, value, data, error);
	if (is_plain && data_type_is_list(value->type) != data_type_is_list(type))
		return REFUSE("it holds %s; unset it first",
			      data_type_is_list(type) ? "one value, which cannot become a list"
						      : "a list, which cannot become one value");
	/* Not by lines, since an item may have a line end or start with a space. */
	if (is_plain && data_type_is_list(type)) {
		buffer_append(data, value->data, value->size);
		return true;
	}
	print_text(schema, value, &printed);
	buffer_string(&printed);
	return value_parse_lines(property, type, buffer_span(&printed),
				 property_is_secret(property), data, error);
}

/* Then a secret needs no key, since it is sealed with its data type alone. */
static bool keeps_data(const struct property *property, const struct value *value)
{
	if (value_is_null(value))
		return true;
	if (is_only_text(value) || value->type != syntax_data_type(property->syntax))
		return false;
	return value->form == FORM_FORGOTTEN ||
	       (value_is_secret(value) == property_is_secret(property) &&
		!changes_json(property, value));
}

static bool check_attributes(const struct conversion *conversion, const struct property *property,
			     const struct value *value, struct error *error)
{
	if (value_is_secret(value) && !property_is_secret(property) && !conversion->may_unseal)
		return REFUSE("a secret becomes a plain value only with --force");
	if ((value->attributes ^ property->attributes) & ATTRIBUTE_VOLATILE)
		return REFUSE("VOLATILE cannot change while it has a value; unset it first");
	if (!keeps_data(property, value) &&
	    ((property_is_secret(property) && !conversion->keyring) ||
	     (value_is_secret(value) && value->form != FORM_SEALED)))
		return REFUSE("the secret cannot be carried over; unset it first");
	return true;
}

/* A file may have the sealed text of a secret under a name that was not defined yet. */
static struct value *take_sealed_text(const struct conversion *conversion,
				      const struct property *property, const struct value *value)
{
	CLEANUP(buffer_deinit) struct buffer text = { .secret = true };

	if (!is_only_text(value) || !property_is_secret(property))
		return NULL;
	print_text(conversion->schema, value, &text);
	if (!secret_text_is_sealed(buffer_span(&text)))
		return NULL;
	return secret_seal_text(conversion->keyring, property_header(property), buffer_span(&text));
}

/* It held the place of a value, and the first real one has now decided the type. */
static bool becomes_null(const struct property *property, const struct value *value)
{
	return property->is_guessed && property->syntax != SYNTAX_JSON &&
	       value->syntax == SYNTAX_JSON && text_is(text_trim(value_data(value)), "null");
}

static struct value *convert(const struct conversion *conversion, const struct property *property,
			     const struct value *value, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer data = { .secret = true };
	CLEANUP(value_release) struct value *opened = NULL;
	struct value_header header = property_header(property);
	const struct keyring *keyring = conversion->keyring;

	if (!check_attributes(conversion, property, value, error))
		return NULL;
	header.spelling = value_spelling(value);
	header.is_reference = value->is_reference;
	if (value->is_reference && !data_type_is_text(header.type) &&
	    !data_type_is_list(header.type)) {
		error_format(error, STATUS_INVALID_DATA,
			     "a %s cannot be a reference; unset it first",
			     data_type_name(header.type));
		return NULL;
	}
	if (keeps_data(property, value)) {
		header.form = value->form;
		return value_new(header, value_data(value));
	}

	struct value *sealed = take_sealed_text(conversion, property, value);

	if (sealed)
		return sealed;
	if (value->form == FORM_SEALED && !(opened = secret_open(keyring, value, error)))
		return NULL;
	if (becomes_null(property, opened ? opened : value))
		return property_null(property);
	if (!reread(property, conversion->schema, opened ? opened : value, &data, error))
		return NULL;
	if (!property_is_secret(property))
		return value_new(header, buffer_span(&data));
	return (opened ? secret_seal : secret_seal_text)(keyring, header, buffer_span(&data));
}

/* A name that the old schema had too stays text: the file had a reason to keep it so. */
static const struct property *find_newly_defined(const struct conversion *conversion,
						 const struct value *unknown)
{
	struct span name = span_of(unknown->data);
	const struct flag *flag = NULL;

	if (name.size >= unknown->size ||
	    schema_property_named(conversion->old_schema, name, &flag))
		return NULL;
	return schema_property_called(conversion->schema, name);
}

/* A value that departed from its old definition, as a Custom element may, goes on doing so. */
static bool find_redefined(const struct conversion *conversion, const struct value *value,
			   const struct property **target, struct error *error)
{
	const struct property *old = schema_property(conversion->old_schema, value->id);
	const struct property *new = schema_property(conversion->schema, value->id);
	const struct property *same_name =
		old ? schema_property_called(conversion->schema, span_of(old->name)) : NULL;

	if (value->form == FORM_UNREADABLE) {
		*target = old && new && old->syntax != new->syntax ? new : NULL;
		return true;
	}
	if (!new)
		return !old || REFUSE("it has a value here, but would no longer be defined");
	if (same_name && same_name != new)
		return REFUSE("its id would change, and the value would pass to another property");
	if (old && !property_describes(old, value))
		return true;
	if (syntax_data_type(new->syntax) != value->type)
		return REFUSE("the value here has another type");
	if ((new->attributes ^ value->attributes) & (ATTRIBUTE_SECURE | ATTRIBUTE_VOLATILE))
		return REFUSE("SECURE or VOLATILE cannot change while it has a value: unset it "
			      "first, and set it again afterwards");
	*target = old && !property_describes(new, value) ? new : NULL;
	return true;
}

struct value *value_convert(const struct conversion *conversion, const struct key *scope,
			    const struct value *value, struct error *error)
{
	const struct property *target = NULL;
	struct property room;

	if (!definitions_admit((struct definitions){ conversion->schema, scope }, value, error)) {
		struct span name = span_of(value_lookup_name(conversion->schema, value));

		if (!scope_property_called(scope, name, &room))
			return NULL;
		target = &room;
	} else if (conversion->old_schema && value->kind == VALUE_UNKNOWN) {
		target = find_newly_defined(conversion, value);
	} else if (conversion->old_schema && value_is_global(value) &&
		   !find_redefined(conversion, value, &target, error)) {
		return NULL;
	}
	return target ? convert(conversion, target, value, error) : value_ref(value);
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

static bool keeps_heirs(const char *path, const struct key *key, const struct value *before,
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

struct value *value_convert_at(const struct conversion *conversion, const struct key *scope,
			       const char *path, const struct key *key, const struct value *value,
			       struct error *error)
{
	CLEANUP(value_release) struct value *new = value_convert(conversion, scope, value, error);

	if (!new || !keeps_heirs(path, key, value, new, error))
		return NULL;
	if (new == value || value_compare_slot(value, new) == 0 || !key_slot(key, new))
		return value_ref(new);
	error_format(error, STATUS_INVALID_DATA, "the key would have two values of this name");
	return NULL;
}

struct walk {
	const struct conversion *conversion;
	const struct key *scope;
	struct key **root;
};

static bool convert_key(void *context, const char *path, const struct key *key)
{
	const struct walk *walk = context;
	struct key *converted = NULL;
	struct error unused;

	for (size_t i = 0; i < key->value_count && key->values[i]->kind != VALUE_DEFINITION; i++) {
		const struct value *old = key->values[i];
		CLEANUP(value_release)
		struct value *new = value_convert_at(walk->conversion, walk->scope, path,
						     converted ? converted : key, old, &unused);

		if (!new || new == old)
			continue;
		converted = tree_edit(walk->root, path);
		key_unset(converted, old);
		key_set(converted, new);
	}
	return true;
}

void values_convert(struct key **root, const char *path, const struct conversion *conversion)
{
	CLEANUP(key_release) struct key *before = key_ref(*root);
	struct walk walk = { conversion, scope_find(before, path), root };
	const struct key *top = tree_find(before, path);

	if (top && (walk.scope || conversion->old_schema))
		tree_walk(top, path, convert_key, &walk);
}
