/* Checks values against the scope that they lie in, and converts them when it changes. */
#include "daemon/model/scope_values.h"

#include "daemon/base/memory.h"
#include "daemon/model/json_convert.h"
#include "daemon/model/schema_migrate.h"
#include "daemon/model/value_text.h"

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

static bool passes(const struct property *property, const struct keyring *keyring,
		   const struct value *value, struct error *error)
{
	CLEANUP(value_release)
	struct value *opened =
		keyring && value->form == FORM_SEALED ? secret_open(keyring, value, error) : NULL;

	value = opened ? opened : value;
	return value->form != FORM_PLAIN ||
	       data_check(property, value_data(value), is_secure(value->attributes), error);
}

bool scope_accepts(const struct key *scope, const struct scope_rules *rules,
		   const struct value *value, struct error *error)
{
	struct property property;

	return scope_admits(scope, rules->schema, value, error) &&
	       (value->kind != VALUE_PROPERTY || !value->is_scoped ||
		!scope_property(scope, value->id, &property) ||
		passes(&property, rules->keyring, value, error));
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
	struct error unused;
	/* Reading a file seals the text of a value whose definition has become SECURE. */
	CLEANUP(value_release)
	struct value *opened =
		rules->keyring && old->form != FORM_SEALED && value->form == FORM_SEALED
			? secret_open(rules->keyring, value, &unused)
			: NULL;

	return print_alike(rules->schema, old, value) ||
	       (opened && print_alike(rules->schema, old, opened));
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

	if (is_secure(value->attributes) && !secure) {
		error_format(error, STATUS_INVALID_DATA,
			     "a secret cannot become a plain value; unset it first");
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
	    (value->form != FORM_SEALED || !changes_json(property, value))) {
		header.form = value->form;
		return value_new(header, value_data(value));
	}
	if (secure &&
	    (!rules->keyring || (is_secure(value->attributes) && value->form != FORM_SEALED))) {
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

	CLEANUP(buffer_deinit) struct buffer sealed = { 0 };

	if (value->kind != VALUE_UNKNOWN || !secret_text_is_sealed(buffer_span(&data)) ||
	    !text_from_hex(buffer_span(&data), &sealed))
		return secret_seal(rules->keyring, header, buffer_span(&data));
	header.form = FORM_SEALED;
	return value_new(header, buffer_span(&sealed));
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

/* One scope's subtree, as its definitions change. */
struct review {
	const struct key *scope, *old; /* either may be NULL */
	const struct key *top;
	const char *path;	  /* of the top */
	const struct key *before; /* the earlier tree, in a check */
	const struct scope_rules *rules;
	struct changes conversions;
	struct error *error;
};

static bool refuse_value(const struct schema *schema, const char *path, const struct value *value,
			 struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };

	value_print_name(schema, value, &name);
	return error_prefix(error, "%s: %s: ", path, buffer_string(&name));
}

static bool check_place(const struct key *root, const char *path, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer outer = { 0 };
	struct lineage lineage;
	size_t depth = 0;

	lineage_find(&lineage, root, path);
	if (!key_is_scope(lineage.keys[lineage.count - 1]))
		return true;
	if (!scope_of(&lineage, &depth))
		return REFUSE("the root cannot be a scope; choose a key such as /apps/NAME");
	lineage_path(&lineage, depth, &outer);
	return depth + 1 == lineage.count ||
	       REFUSE("%s cannot be a scope, because it is inside the scope %s", path, outer.data);
}

static bool check_not_nested(struct review *review, const char *path, const struct key *key)
{
	struct error *error = review->error;

	return key == review->top || !key_is_scope(key) ||
	       REFUSE("%s is a scope, so no key above it can be one", path);
}

/* A value that broke its old definition too is no reason to refuse the new one. */
static bool still_passes(struct review *review, const struct value *old, const struct value *value)
{
	struct error unused;

	if (value == old && value->is_scoped && review->old) {
		const struct value like = { .kind = VALUE_DEFINITION, .id = value->id };

		if (value_equal(key_slot(review->old, &like), key_slot(review->scope, &like)))
			return true;
	}
	return scope_accepts(review->scope, review->rules, value, review->error) ||
	       (value == old && !scope_accepts(review->old, review->rules, old, &unused));
}

static bool settle_value(struct review *review, const char *path, const struct key *key,
			 const struct value *old)
{
	CLEANUP(value_release)
	struct value *value = scope_convert(review->scope, review->rules, old, review->error);
	struct error *error = review->error;

	if (!value || !still_passes(review, old, value))
		return false;
	if (value == old)
		return true;
	if (!value_keeps_heirs(path, key, old, value, error))
		return false;
	if (value_compare_slot(old, value) != 0) {
		if (key_slot(key, value))
			return REFUSE("the key would have two values of this name");
		changes_add(&review->conversions,
			    (struct change){ .path = path, .before = (struct value *)old });
	}
	changes_add(&review->conversions, (struct change){ .path = path, .after = value });
	return true;
}

static bool settle_key(void *context, const char *path, const struct key *key)
{
	struct review *review = context;

	if (!check_not_nested(review, path, key))
		return false;
	for (size_t i = 0; i < key->value_count && key->values[i]->kind != VALUE_DEFINITION; i++)
		if (!settle_value(review, path, key, key->values[i]))
			return refuse_value(review->rules->schema, path, key->values[i],
					    review->error) ||
			       error_prefix(review->error, "the definitions would break ");
	return true;
}

bool scope_settle(struct key **root, const char *path, const struct key *old,
		  const struct scope_rules *rules, struct error *error)
{
	struct review review = { scope_find(*root, path), old,
				 tree_find(*root, path),  path,
				 .rules = rules,	  .error = error };

	if (!review.top || !review.scope)
		return true;

	bool settled =
		check_place(*root, path, error) && tree_walk(review.top, path, settle_key, &review);

	for (size_t i = 0; settled && i < review.conversions.count; i++) {
		const struct change *change = &review.conversions.items[i];
		struct key *key = tree_edit(root, change->path);

		if (change->after)
			key_set(key, change->after);
		else
			key_unset(key, change->before);
	}
	changes_deinit(&review.conversions);
	return settled;
}

static bool check_key(void *context, const char *path, const struct key *key)
{
	struct review *review = context;
	const struct key *before = tree_find(review->before, path);
	const struct schema *schema = review->rules->schema;
	const struct key *scope = review->scope;

	if (scope && !check_not_nested(review, path, key))
		return false;
	/* Where a scope has gone, another may have come below it. That has a review of its own. */
	if (!scope && scope_find(review->top, path_below(review->path, path)))
		return true;
	for (size_t i = 0; i < key->value_count && key->values[i]->kind != VALUE_DEFINITION; i++) {
		const struct value *value = key->values[i];
		bool was_left = before && value_equal(key_slot(before, value), value);

		if (was_left && !(scope_admits(scope, schema, value, review->error) &&
				  (!scope || still_passes(review, value, value))))
			return refuse_value(schema, path, value, review->error);
	}
	return true;
}

static bool check_redefinition(const struct key *before, const struct key *after, const char *path,
			       const struct scope_rules *rules, struct error *error)
{
	struct review review = { scope_find(after, path),
				 scope_find(before, path),
				 tree_find(after, path),
				 path,
				 before,
				 rules,
				 .error = error };

	return !review.top ||
	       (check_place(after, path, error) && tree_walk(review.top, path, check_key, &review));
}

bool scopes_check(const struct key *before, const struct changes *changes, const struct key *after,
		  const struct scope_rules *rules, struct error *error)
{
	const struct key *scope = NULL;
	const char *path = NULL;

	for (size_t i = 0; changes->redefines && i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (!change_is_definition(change) || change->path == path)
			continue;
		path = change->path;
		if (!check_redefinition(before, after, path, rules, error))
			return false;
	}
	path = NULL;
	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (!change->after)
			continue;
		scope = change->path == path ? scope : scope_find(after, change->path);
		path = change->path;
		if (!scope_admits(scope, rules->schema, change->after, error))
			return refuse_value(rules->schema, path, change->after, error);
	}
	return true;
}

bool scope_unknown_property(const struct key *scope, const struct schema *schema, struct span name,
			    struct error *error)
{
	struct suggestion suggestion = { .typed = name };

	for (size_t count = scope_definition_count(scope); count > 0; count--)
		suggestion_offer(&suggestion,
				 value_name(scope->values[scope->value_count - count]));
	return suggestion.best ? suggestion_refuse(&suggestion, "property", error)
			       : schema_unknown_property(schema, name, error);
}
