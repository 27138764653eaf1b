#include "daemon/model/schema_migrate.h"

#include "daemon/model/children.h"
#include "daemon/model/merge.h"
#include "daemon/model/value_text.h"

struct refit {
	const struct schema *old, *new;
	const struct keyring *keyring;
	struct changes *changes;
	struct problems *broken;
	const char *path;
	const struct key *key;
	bool disinherits;
};

static void report(struct refit *refit, const struct property *property, const char *cause)
{
	problems_add(
		refit->broken, SEVERITY_ERROR,
		(struct place){ .path = refit->path, .property = property ? property->name : NULL },
		"%s", cause);
}

/* The keys that get a value from `key`: those below it, down to one that has its own. */
static size_t count_heirs(const struct key *key, uint32_t id, const struct key **first)
{
	struct cursor cursor;
	size_t count = 0;

	for (const struct key *child = cursor_first(&cursor, key); child;
	     child = cursor_next(&cursor)) {
		if (key_property(child, id))
			continue;
		if (!*first)
			*first = child;
		count += 1 + count_heirs(child, id, first);
	}
	return count;
}

static bool refuse_disinheriting(struct refit *refit, const struct value *before,
				 const struct value *after)
{
	CLEANUP(buffer_deinit) struct buffer cause = { 0 };
	const struct key *first = NULL;
	size_t heirs = 0;

	if (before->kind == VALUE_PROPERTY &&
	    (before->attributes & ~after->attributes & ATTRIBUTE_INHERIT))
		heirs = count_heirs(refit->key, before->id, &first);
	if (!first)
		return false;
	buffer_printf(&cause, "without INHERIT, %s/%s", refit->path[1] ? refit->path : "",
		      first->name);
	if (heirs > 1)
		buffer_printf(&cause, " and %zu more %s", heirs - 1, heirs == 2 ? "key" : "keys");
	buffer_append_string(&cause, " would lose the value inherited from here; keep the property "
				     "inheritable, or unset this value first");
	report(refit, schema_property(refit->new, after->id), buffer_string(&cause));
	refit->disinherits = true;
	return true;
}

static void replace(struct refit *refit, const struct value *before, struct value *after)
{
	struct change change = { .path = refit->path, .before = (struct value *)before };

	if (refuse_disinheriting(refit, before, after))
		return;
	if (value_compare_slot(before, after) != 0) {
		changes_add(refit->changes, change);
		change.before = NULL;
	}
	change.after = after;
	changes_add(refit->changes, change);
}

static void adopt_text(struct refit *refit, const struct value *kept, struct span text,
		       const struct property *property)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };
	CLEANUP(value_release) struct value *value = NULL;
	struct value_header header = property_header(property);
	bool secret = header.attributes & ATTRIBUTE_SECURE;
	struct error error;

	if (header.attributes & ATTRIBUTE_VOLATILE) {
		report(refit, property,
		       "the file has a value, which a VOLATILE property would lose");
		return;
	}
	if (secret && secret_text_is_sealed(text) && text_from_hex(text, &data)) {
		header.form = FORM_SEALED;
		value = value_new(header, buffer_span(&data));
	} else if (value_parse_lines(property, header.type, text, secret, &data, &error)) {
		value = secret ? secret_seal(refit->keyring, header, buffer_span(&data))
			       : value_new(header, buffer_span(&data));
	}
	if (value && value_check_opened(refit->new, refit->keyring, value, &widest_limits, &error))
		replace(refit, kept, value);
	else
		report(refit, property, error.text);
}

static void refit_unknown(struct refit *refit, const struct key *key, const struct value *value)
{
	const struct flag *flag = NULL;
	struct span name = span_of(value->data);
	const struct property *property = schema_property_named(refit->new, name, &flag);
	const struct flag *old_flag = NULL;

	if (!property || flag || name.size >= value->size ||
	    schema_property_named(refit->old, name, &old_flag))
		return;
	if (key_property(key, property->id))
		report(refit, property, "the key has both this name and its id");
	else
		adopt_text(refit, value,
			   (struct span){ name.data + name.size + 1, value->size - name.size - 1 },
			   property);
}

static void follow_definition(struct refit *refit, const struct value *value,
			      const struct property *new)
{
	struct value_header header = property_header(new);

	header.form = value->form;

	CLEANUP(value_release) struct value *refitted = value_new(header, value_data(value));

	replace(refit, value, refitted);
}

static void refit_property(struct refit *refit, const struct value *value)
{
	const struct property *old = schema_property(refit->old, value->id);
	const struct property *new = schema_property(refit->new, value->id);
	const struct property *namesake =
		old ? schema_property_called(refit->new, span_of(old->name)) : NULL;
	bool described = property_describes(old, value);
	struct error error;

	if (value->form == FORM_UNREADABLE) {
		if (old && new && old->syntax != new->syntax)
			adopt_text(refit, value, value_data(value), new);
	} else if (!new) {
		if (old)
			report(refit, old, "its definition would be gone");
	} else if (namesake && namesake != new) {
		report(refit, old,
		       "its id would change, and the value would pass to another property");
	} else if ((described || !old) && syntax_data_type(new->syntax) != value->type) {
		report(refit, new, "it has another type");
	} else if ((described || !old) && ((new->attributes ^ value->attributes) &
					   (ATTRIBUTE_SECURE | ATTRIBUTE_VOLATILE))) {
		report(refit, new,
		       "it differs in being SECURE or VOLATILE, so unset it first and set it again "
		       "afterwards");
	} else if (!value_check_opened(refit->new, refit->keyring, value, &widest_limits, &error)) {
		struct error before;

		if (value_check_opened(refit->old, refit->keyring, value, &widest_limits, &before))
			report(refit, new, error.text);
	} else if (described && !property_describes(new, value)) {
		follow_definition(refit, value, new);
	}
}

static bool refit_key(void *context, const char *path, const struct key *key)
{
	struct refit *refit = context;

	refit->path = path;
	refit->key = key;
	for (size_t i = 0; i < key->value_count; i++) {
		if (key->values[i]->kind == VALUE_PROPERTY)
			refit_property(refit, key->values[i]);
		else if (key->values[i]->kind == VALUE_UNKNOWN)
			refit_unknown(refit, key, key->values[i]);
	}
	return true;
}

bool refit_values(const struct snapshot *snapshot, const struct schema *schema,
		  const struct keyring *keyring, struct changes *changes, struct problems *broken)
{
	struct refit refit = { snapshot->schema, schema, keyring, changes, .broken = broken };

	tree_walk(snapshot->tree, "/", refit_key, &refit);
	return !refit.disinherits;
}

bool refit_refuse(const struct problems *broken, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer list = { 0 };
	size_t named = 0;

	for (; named < broken->count && list.size < sizeof(error->text) / 2; named++) {
		buffer_append_string(&list, named ? "; " : "");
		problem_print(&broken->items[named], NULL, &list);
	}
	if (named < broken->errors)
		buffer_printf(&list, "; and %zu more", broken->errors - named);
	return error_set(error, STATUS_INVALID_DATA, "the schema change would break %s",
			 buffer_string(&list));
}
