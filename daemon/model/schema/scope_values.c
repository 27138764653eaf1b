/* Checks values against the scope that they lie in, and converts them when it changes. */
#include "daemon/model/schema/scope_values.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/json_convert.h"
#include "daemon/model/schema/schema_migrate.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/tree/children.h"

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

const char *scope_name_of(const struct schema *schema, const struct value *value)
{
	if (value->kind == VALUE_UNKNOWN)
		return value->data;
	if (value->kind != VALUE_PROPERTY || value->id == ID_KEY_TYPE)
		return NULL;
	if (value->is_scoped)
		return value_name(value);

	const struct property *property = schema_property(schema, value->id);

	return property ? property->name : NULL;
}

static bool describes(const struct property *property, const struct value *value)
{
	return value->is_scoped && value->id == property->id && value->syntax == property->syntax &&
	       strcmp(value_name(value), property->name) == 0 &&
	       property_describes(property, value);
}

static bool is_secure(uint8_t attributes)
{
	return attributes & ATTRIBUTE_SECURE;
}

bool scope_admits(const struct key *scope, const struct schema *schema, const struct value *value,
		  struct error *error)
{
	const char *name = scope || value->is_scoped ? scope_name_of(schema, value) : NULL;
	struct property property;

	if (!name)
		return true;
	if (!scope_property_called(scope, span_of(name), &property))
		return !value->is_scoped ||
		       REFUSE("the name is from %s scope, and is not defined here",
			      scope ? "another" : "a");
	if (describes(&property, value))
		return true;
	if (!value->is_scoped)
		return REFUSE("the name means something else here, where a scope defines %s as %s",
			      property.name, scope_syntax_name(property.syntax));
	if (value->syntax != property.syntax)
		return REFUSE("the name means something else here: its type is %s, not %s",
			      scope_syntax_name(property.syntax), scope_syntax_name(value->syntax));
	return REFUSE("the name means something else here: the definition of %s has another "
		      "spelling or other attributes",
		      property.name);
}

bool scope_accepts(const struct key *scope, const struct schema *schema, const struct value *value,
		   struct error *error)
{
	struct property property;

	return scope_admits(scope, schema, value, error) &&
	       (value->kind != VALUE_PROPERTY || !value->is_scoped || value->form != FORM_PLAIN ||
		!scope_property(scope, value->id, &property) ||
		data_check(&property, value_data(value), value_is_secret(value), error));
}

/* As a file has it, but for the layout of a list. */
static void print_text(const struct schema *schema, const struct value *value, struct buffer *out)
{
	struct span text = value_data(value);
	struct property room;

	if (value->kind == VALUE_UNKNOWN) {
		size_t skipped = strnlen(text.data, text.size);

		skipped += skipped < text.size;
		buffer_append(out, text.data + skipped, text.size - skipped);
	} else if (value->form == FORM_PLAIN) {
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

bool scope_same_text(const struct scope_rules *rules, const struct value *old,
		     const struct value *value)
{
	/* Reading a file seals the text of a value whose definition is SECURE on only one side. */
	const struct value *sealed = old->form == FORM_SEALED ? old : value;
	const struct value *other = sealed == old ? value : old;
	struct error unused;
	CLEANUP(value_release)
	struct value *opened =
		rules->keyring && sealed->form == FORM_SEALED && other->form != FORM_SEALED
			? secret_open(rules->keyring, sealed, &unused)
			: NULL;

	return print_alike(rules->schema, old, value) ||
	       (opened && print_alike(rules->schema, other, opened));
}

/* JSON has quotes of its own, so the same text would say something else. */
static bool changes_json(const struct property *property, const struct value *value)
{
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
		json_from_value(value, data);
		return true;
	}
	if (data_type_is_list(type))
		return json_to_data(value_data(value), true, data, error);
	if (!json_to_data(value_data(value), false, &text, error))
		return false;
	buffer_string(&text);
	return value_parse(property, type, &(struct span){ text.data, text.size }, 1,
			   is_secure(property->attributes), data, error);
}

/* Appends the plain data that the text of a value, which is not sealed, has under `property`. */
static bool reread(const struct property *property, const struct schema *schema,
		   const struct value *value, struct buffer *data, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer printed = { .secret = true };
	enum data_type type = syntax_data_type(property->syntax);
	bool is_plain = value->kind != VALUE_UNKNOWN && value->form == FORM_PLAIN;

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
				 is_secure(property->attributes), data, error);
}

static struct value *convert(const struct property *property, const struct scope_rules *rules,
			     const struct value *value, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer data = { .secret = true };
	CLEANUP(value_release) struct value *opened = NULL;
	struct value_header header = property_header(property);
	bool secure = is_secure(header.attributes);

	if (value_is_secret(value) && !secure && !rules->may_unseal) {
		error_format(error, STATUS_INVALID_DATA,
			     "a secret becomes a plain value only with --force");
		return NULL;
	}
	if ((value->attributes ^ header.attributes) & ATTRIBUTE_VOLATILE) {
		error_format(error, STATUS_INVALID_DATA,
			     "VOLATILE cannot change while it has a value; unset it first");
		return NULL;
	}
	/* A secret is sealed with its data type alone, so it needs no key if that stays. */
	if (value->form != FORM_PLAIN && value->form != FORM_UNREADABLE &&
	    value->type == header.type &&
	    (value->form != FORM_SEALED || (secure && !changes_json(property, value)))) {
		header.form = value->form;
		return value_new(header, value_data(value));
	}
	if ((secure && !rules->keyring) || (value_is_secret(value) && value->form != FORM_SEALED)) {
		error_format(error, STATUS_INVALID_DATA,
			     "the secret cannot be carried over; unset it first");
		return NULL;
	}
	if (value->form == FORM_SEALED && !(opened = secret_open(rules->keyring, value, error)))
		return NULL;
	if (!reread(property, rules->schema, opened ? opened : value, &data, error))
		return NULL;
	if (!secure)
		return value_new(header, buffer_span(&data));
	return (opened ? secret_seal : secret_seal_text)(rules->keyring, header,
							 buffer_span(&data));
}

struct value *scope_convert(const struct key *scope, const struct scope_rules *rules,
			    const struct value *value, struct error *error)
{
	struct property property;

	if (scope_admits(scope, rules->schema, value, error))
		return value_ref(value);
	return scope_property_called(scope, span_of(scope_name_of(rules->schema, value)), &property)
		       ? convert(&property, rules, value, error)
		       : NULL;
}

/* What `old` becomes on its key, or NULL. */
static struct value *carry_over(const struct key *scope, const struct scope_rules *rules,
				const char *path, const struct key *key, const struct value *old,
				struct error *error)
{
	CLEANUP(value_release) struct value *value = scope_convert(scope, rules, old, error);

	if (!value || !value_keeps_heirs(path, key, old, value, error))
		return NULL;
	if (value_compare_slot(old, value) == 0 || !key_slot(key, value))
		return value_ref(value);
	error_format(error, STATUS_INVALID_DATA, "the key would have two values of this name");
	return NULL;
}

void scope_explain_misfit(const struct key *scope, const struct schema *schema,
			  const struct keyring *keyring, const char *path, const struct key *key,
			  const struct value *value, struct error *error)
{
	struct error cause = *error;
	CLEANUP(value_release)
	struct value *converted =
		carry_over(scope, &(struct scope_rules){ schema, keyring, .may_unseal = false },
			   path, key, value, &cause);

	if (!converted)
		*error = cause;
}

struct settling {
	const struct key *scope;
	const struct scope_rules *rules;
	struct key **root;
	bool is_whole;
};

static bool settle_key(void *context, const char *path, const struct key *key)
{
	struct settling *settling = context;
	struct error unused;

	for (size_t i = 0; i < key->value_count && key->values[i]->kind != VALUE_DEFINITION; i++) {
		const struct value *old = key->values[i];

		if (scope_admits(settling->scope, settling->rules->schema, old, &unused))
			continue;

		struct key *settled = tree_edit(settling->root, path);
		CLEANUP(value_release)
		struct value *value =
			carry_over(settling->scope, settling->rules, path, settled, old, &unused);

		settling->is_whole &= value != NULL;
		if (value) {
			key_unset(settled, old);
			key_set(settled, value);
		}
	}
	return true;
}

bool scope_settle(struct key **root, const char *path, const struct scope_rules *rules)
{
	CLEANUP(key_release) struct key *unsettled = key_ref(*root);
	struct settling settling = { scope_find(unsettled, path), rules, root, true };
	const struct key *top = tree_find(unsettled, path);

	if (top && settling.scope)
		tree_walk(top, path, settle_key, &settling);
	return settling.is_whole;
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

bool scope_unknown_property(const struct key *scope, const struct schema *schema, struct span name,
			    struct error *error)
{
	struct suggestion suggestion = { .typed = name };

	if (!scope)
		return schema_unknown_property(schema, name, error);
	for (size_t count = scope_definition_count(scope); count > 0; count--)
		suggestion_offer(&suggestion,
				 value_name(scope->values[scope->value_count - count]));
	return suggestion_refuse(&suggestion, "property", error);
}
