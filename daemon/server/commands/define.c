/* SETSCHEMA: definitions from a request's words, as one transaction. */
#include "daemon/base/memory.h"
#include "daemon/model/schema_migrate.h"
#include "daemon/model/text_rules.h"
#include "daemon/server/commands/planned_change.h"
#include "daemon/server/commands/schema.h"
#include "daemon/server/commands/steps.h"

/* New ids come from here, well above those that IIS reserves. */
static const uint32_t first_own_id = 1000000, last_own_id = INT32_MAX;

struct definer {
	struct call *call;
	struct schema *schema;
	size_t next; /* argument */
	bool describes;
	struct memberships old_index, index; /* of the two schemas, if it describes */
	uint32_t next_id;
	char **strings; /* copies of the words, which a definition borrows */
	size_t string_count;
};

static void definer_deinit(struct definer *definer)
{
	while (definer->string_count > 0)
		free(definer->strings[--definer->string_count]);
	free(definer->strings);
	memberships_deinit(&definer->old_index);
	memberships_deinit(&definer->index);
	schema_unref(definer->schema);
}

static bool take_keyword(struct definer *definer, const char *keyword)
{
	const struct call *call = definer->call;
	bool found =
		definer->next < call->count && text_is(call->arguments[definer->next], keyword);

	definer->next += found;
	return found;
}

static bool take(struct definer *definer, struct span *word)
{
	struct call *call = definer->call;

	if (definer->next == call->count)
		return call_fail(call, STATUS_ERR, "the last definition is incomplete");
	*word = call->arguments[definer->next++];
	return text_check(*word, &call->error);
}

static bool take_string(struct definer *definer, const char **text)
{
	struct span word;

	if (!take(definer, &word))
		return false;
	definer->strings = memory_extend(definer->strings, definer->string_count, sizeof(char *));
	*text = definer->strings[definer->string_count++] = memory_string(word);
	return true;
}

static bool take_dword(struct definer *definer, uint32_t *number)
{
	struct span word;

	return take(definer, &word) &&
	       (dword_parse(word, number) || call_fail(definer->call, STATUS_INVALID_DATA,
						       "\"%.*s\" is not a number", QUOTE(word)));
}

static void pass_id(struct definer *definer, uint32_t id)
{
	if (id >= definer->next_id && id < last_own_id - first_own_id)
		definer->next_id = id + 1;
}

static bool pass_ids_of_key(void *context, const char *path, const struct key *key)
{
	(void)path;
	for (size_t i = 0; i < key->value_count; i++)
		if (key->values[i]->kind == VALUE_PROPERTY)
			pass_id(context, key->values[i]->id);
	return true;
}

static void pass_ids_of_property(struct definer *definer, const struct property *property)
{
	pass_id(definer, property->id);
	for (size_t i = 0; i < property->flag_count; i++)
		pass_id(definer, property->flags[i].id);
}

/* Above every id that the schema or any value has, so that none is given a new meaning. */
static uint32_t new_id(struct definer *definer)
{
	if (definer->next_id == 0) {
		definer->next_id = first_own_id;
		tree_walk(definer->call->snapshot->tree, "/", pass_ids_of_key, definer);
		for (size_t i = 0; schema_property_at(definer->schema, i); i++)
			pass_ids_of_property(definer, schema_property_at(definer->schema, i));
	}
	return definer->next_id++;
}

static bool add_to_class(struct definer *definer, struct span class_name, uint32_t id)
{
	const struct key_type *known = schema_key_type(definer->schema, class_name);

	if (!known)
		return schema_unknown_key_type(definer->schema, class_name, &definer->call->error);
	return schema_add_member(definer->schema, known, id, &definer->call->error);
}

struct draft_property {
	struct property property;
	bool has_id;
	struct flag flags[SCHEMA_MOST_FLAGS];
	struct buffer classes; /* of struct span */
	struct buffer choices;
};

static bool take_flag(struct definer *definer, struct draft_property *draft)
{
	struct flag *flag = &draft->flags[draft->property.flag_count];

	if (draft->property.flag_count++ == SCHEMA_MOST_FLAGS)
		return call_fail(definer->call, STATUS_LIMIT_EXCEEDED,
				 "a property has at most %d flags", SCHEMA_MOST_FLAGS);
	return take_string(definer, &flag->name) && take_dword(definer, &flag->mask);
}

static bool take_bound(struct definer *definer, enum syntax syntax, const char **text,
		       uint32_t *number)
{
	return syntax_has(syntax, TAKES_BOUNDS) ? take_string(definer, text)
						: take_dword(definer, number);
}

static bool take_choice(struct definer *definer, struct draft_property *draft)
{
	struct span word;

	if (!take(definer, &word) || !choices_append(&draft->choices, word, &definer->call->error))
		return false;
	draft->property.choices = buffer_string(&draft->choices);
	return true;
}

/* Sets `*more` unless the definition ends here. */
static bool take_property_part(struct definer *definer, struct draft_property *draft, bool *more)
{
	struct property *property = &draft->property;
	struct span word;

	if (take_keyword(definer, "ID")) {
		draft->has_id = true;
		return take_dword(definer, &property->id);
	}
	if (take_keyword(definer, "USERTYPE"))
		return take(definer, &word) &&
		       argument_user_type(definer->call, word, &property->user_type);
	if (take_keyword(definer, "ATTRIBUTES"))
		return take(definer, &word) &&
		       argument_attributes(definer->call, word, &property->attributes);
	if (take_keyword(definer, "MIN"))
		return take_bound(definer, property->syntax, &property->minimum_text,
				  &property->minimum);
	if (take_keyword(definer, "MAX"))
		return take_bound(definer, property->syntax, &property->maximum_text,
				  &property->maximum);
	if (take_keyword(definer, "CHOICE"))
		return take_choice(definer, draft);
	if (take_keyword(definer, "PATTERN"))
		return take_string(definer, &property->pattern);
	if (take_keyword(definer, "DEFAULT"))
		return take_string(definer, &property->default_text);
	if (take_keyword(definer, "DESCRIPTION"))
		return take_string(definer, &property->description);
	if (take_keyword(definer, "FLAG"))
		return take_flag(definer, draft);
	*more = take_keyword(definer, "IN");
	if (*more && !take(definer, &word))
		return false;
	buffer_append(&draft->classes, &word, *more ? sizeof(word) : 0);
	return true;
}

static bool assign_ids(struct definer *definer, struct draft_property *draft)
{
	struct property *property = &draft->property;
	const struct property *earlier =
		schema_property_called(definer->schema, span_of(property->name));

	if (earlier && draft->has_id && earlier->id != property->id)
		return call_fail(definer->call, STATUS_INVALID_DATA,
				 "it has the id %u, which cannot change", earlier->id);
	if (!draft->has_id)
		property->id = earlier ? earlier->id : new_id(definer);
	for (size_t i = 0; i < property->flag_count; i++) {
		const struct flag *known = NULL;

		schema_property_named(definer->schema, span_of(draft->flags[i].name), &known);
		do
			draft->flags[i].id = known ? known->id : new_id(definer);
		while (!known && draft->flags[i].id == property->id);
	}
	if (definer->next_id)
		pass_id(definer, property->id);
	return true;
}

static bool read_property(struct definer *definer, struct draft_property *draft)
{
	struct error *error = &definer->call->error;
	struct property *property = &draft->property;
	struct span word;

	if (!take(definer, &word))
		return false;
	if (!syntax_parse(word, &property->syntax))
		return error_set(error, STATUS_INVALID_DATA, "a type is %s, not \"%.*s\"",
				 syntax_choices().text, QUOTE(word));
	for (bool more = true; more;)
		if (!take_property_part(definer, draft, &more))
			return false;
	return assign_ids(definer, draft) && property_check_default(property, error);
}

static bool define_property(struct definer *definer)
{
	struct draft_property draft = { .property = { .user_type = USER_TYPE_SERVER,
						      .flags = draft.flags } };
	struct error *error = &definer->call->error;

	if (!take_string(definer, &draft.property.name))
		return false;

	bool defined = read_property(definer, &draft) &&
		       schema_put_property(definer->schema, &draft.property, error);

	for (size_t at = 0; defined && at < draft.classes.size; at += sizeof(struct span)) {
		struct span class_name;

		memcpy(&class_name, draft.classes.data + at, sizeof(class_name));
		defined = add_to_class(definer, class_name, draft.property.id);
	}
	buffer_deinit(&draft.classes);
	buffer_deinit(&draft.choices);
	return defined || strstr(error->text, draft.property.name)
		       ? defined
		       : error_prefix(error, "%s: ", draft.property.name);
}

static bool define_class(struct definer *definer)
{
	static const uint32_t key_type_id = ID_KEY_TYPE;
	struct error *error = &definer->call->error;
	const char *name = NULL;
	struct span word;

	if (!take_string(definer, &name))
		return false;

	const struct key_type *earlier = schema_key_type(definer->schema, span_of(name));
	struct key_type key_type =
		earlier ? *earlier : (struct key_type){ name, NULL, &key_type_id, 1 };

	if ((take_keyword(definer, "DESCRIPTION") &&
	     !take_string(definer, &key_type.description)) ||
	    !schema_put_key_type(definer->schema, &key_type, error))
		return false;
	while (take_keyword(definer, "HAS")) {
		if (!take(definer, &word))
			return false;

		const struct property *property = schema_property_called(definer->schema, word);

		if (!(property ? add_to_class(definer, span_of(name), property->id)
			       : schema_unknown_property(definer->schema, word, error)))
			return error_prefix(error, "%s: ", name);
	}
	return true;
}

static bool define(struct definer *definer)
{
	if (take_keyword(definer, "PROPERTY"))
		return define_property(definer);
	if (take_keyword(definer, "CLASS"))
		return define_class(definer);
	return call_fail(
		definer->call, STATUS_ERR,
		"\"%.*s\" neither continues a definition nor starts one with PROPERTY or CLASS",
		QUOTE(definer->call->arguments[definer->next]));
}

static void render_changed(const struct definer *definer, const char *name)
{
	struct call *call = definer->call;

	if (!definer->describes) {
		resp_string(call->out, name);
		return;
	}
	render_map(call, 3);
	entry_string(call, "name", name);
	resp_string(call->out, "old");
	render_definition(call, call->snapshot->schema, &definer->old_index, name);
	resp_string(call->out, "new");
	render_definition(call, definer->schema, &definer->index, name);
}

static size_t render_changed_names(const struct definer *definer, struct buffer *names)
{
	struct call *call = definer->call;
	const struct schema *old = call->snapshot->schema, *schema = definer->schema;
	const struct property *property;
	const struct key_type *key_type;
	size_t count = 0;

	for (size_t i = 0; (property = schema_property_at(schema, i)); i++) {
		if (!property_equal(property, schema_property(old, property->id))) {
			render_changed(definer, property->name);
			buffer_printf(names, "%s%s", count++ ? ", " : "", property->name);
		}
	}
	for (size_t i = 0; (key_type = schema_key_type_at(schema, i)); i++) {
		if (!key_type_equal(key_type, schema_key_type(old, span_of(key_type->name)))) {
			render_changed(definer, key_type->name);
			buffer_printf(names, "%s%s", count++ ? ", " : "", key_type->name);
		}
	}
	resp_wrap_array(call->out, 0, count);
	return count;
}

static bool plan_schema(struct call *call)
{
	CLEANUP(definer_deinit)
	struct definer definer = { .call = call,
				   .schema = schema_copy(call->snapshot->schema),
				   .next = call_has(call, OPTION_DRYRUN) };
	CLEANUP(problems_deinit) struct problems broken = { 0 };
	CLEANUP(buffer_deinit) struct buffer names = { 0 };

	definer.describes = take_keyword(&definer, "DESCRIBE");
	while (definer.next < call->count)
		if (!define(&definer))
			return false;
	if (definer.describes) {
		memberships_init(&definer.old_index, call->snapshot->schema);
		memberships_init(&definer.index, definer.schema);
	}
	if (render_changed_names(&definer, &names) == 0)
		return true;
	/* Found out any later, this would be a refusal of what has been committed. */
	if (call->out->size > call->limits->output_bytes)
		return call_fail(
			call, STATUS_LIMIT_EXCEEDED,
			"the reply would outgrow limits.output_bytes; define fewer at once");
	schema_migrate_values(call->snapshot, definer.schema, call->keyring, plan_changes(call),
			      &broken);
	call->commit.transaction->schema = schema_ref(definer.schema);
	plan_describe(call, "define %.*s", QUOTE(names));
	return broken.errors == 0 || schema_migrate_refuse(&broken, &call->error);
}

/* It locks the root, so that no draft can hold a value that only the old schema allowed. */
bool run_set_schema(struct call *call)
{
	if (text_is(call->arguments[0], "DRYRUN"))
		call->given |= 1U << OPTION_DRYRUN;
	return plan_target(call, span_of("/")) &&
	       plan_start(call, ROUTE_SCHEMA, plan_schema, call_send_offloaded);
}
