/* SETSCHEMA: definitions from a request's words, as one transaction. */
#include "daemon/server/commands/schema/define.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/free_ids.h"
#include "daemon/model/schema/schema_migrate.h"
#include "daemon/server/commands/change/operations.h"
#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/schema/definition_words.h"
#include "daemon/server/commands/schema/schema.h"
#include "daemon/server/commands/steps.h"

static uint32_t new_id(struct definer *definer, const struct call *call)
{
	return free_id_take(&definer->next_id, definer->schema, call->snapshot->tree);
}

static bool add_to_class(struct definer *definer, struct span class_name, uint32_t id,
			 struct error *error)
{
	const struct key_type *known = schema_key_type(definer->schema, class_name);

	if (!known)
		return schema_unknown_key_type(definer->schema, class_name, error);
	return schema_add_member(definer->schema, known, id, error);
}

static bool assign_ids(struct definer *definer, struct call *call, struct property_builder *builder)
{
	struct property *property = &builder->property;
	const struct property *earlier =
		schema_property_called(definer->schema, span_of(property->name));

	if (earlier && builder->has_id && earlier->id != property->id)
		return call_fail(call, STATUS_INVALID_DATA, "it has the id %u, which cannot change",
				 earlier->id);
	if (!builder->has_id)
		property->id = earlier ? earlier->id : new_id(definer, call);
	for (size_t i = 0; i < property->flag_count; i++) {
		const struct flag *known = NULL;

		schema_property_named(definer->schema, span_of(builder->flags[i].name), &known);
		do
			builder->flags[i].id = known ? known->id : new_id(definer, call);
		while (!known && builder->flags[i].id == property->id);
	}
	free_id_pass(&definer->next_id, property->id);
	return true;
}

static bool is_new_or_same(const struct definer *definer, const struct property *property,
			   struct error *error)
{
	const struct property *earlier = schema_property(definer->schema, property->id);

	if (!earlier || strcasecmp(earlier->name, property->name) != 0)
		return true;

	CLEANUP(memory_release) struct property *stored = property_checked_copy(property, error);

	return stored && (property_equal(earlier, stored) ||
			  error_set(error, STATUS_ALREADY_EXISTS,
				    "%s already has a different definition", property->name));
}

static bool define_property(struct definer *definer, struct words *words, bool replaces)
{
	CLEANUP(property_builder_deinit) struct property_builder builder = { 0 };
	struct error *error = &words->call->error;

	if (!words_take_property(words, false, &builder))
		return false;

	bool defined = assign_ids(definer, words->call, &builder) &&
		       (replaces || is_new_or_same(definer, &builder.property, error)) &&
		       property_check_default(&builder.property, error) &&
		       schema_put_property(definer->schema, &builder.property, error);

	for (size_t at = 0; defined && at < builder.classes.size; at += sizeof(struct span)) {
		struct span class_name;

		memcpy(&class_name, builder.classes.data + at, sizeof(class_name));
		defined = add_to_class(definer, class_name, builder.property.id, error);
	}
	if (defined)
		operation_name_value(words->call, "/", VALUE_DEFINITION, builder.property.id);
	return defined || strstr(error->text, builder.property.name)
		       ? defined
		       : error_prefix(error, "%s: ", builder.property.name);
}

static bool define_class(struct definer *definer, struct words *words)
{
	static const uint32_t key_type_id = ID_KEY_TYPE;
	struct error *error = &words->call->error;
	const char *name = NULL;
	struct span word;

	if (!words_take_string(words, &name))
		return false;

	const struct key_type *earlier = schema_key_type(definer->schema, span_of(name));
	struct key_type key_type =
		earlier ? *earlier : (struct key_type){ name, NULL, &key_type_id, 1 };

	if ((words_accept(words, "DESCRIPTION") &&
	     !words_take_string(words, &key_type.description)) ||
	    !schema_put_key_type(definer->schema, &key_type, error))
		return false;
	while (words_accept(words, "HAS")) {
		if (!words_take(words, &word))
			return false;

		const struct property *property = schema_property_called(definer->schema, word);

		if (!(property ? add_to_class(definer, span_of(name), property->id, error)
			       : schema_unknown_property(definer->schema, word, error)))
			return error_prefix(error, "%s: ", name);
	}
	return true;
}

static bool define(struct definer *definer, struct words *words)
{
	if (words_accept(words, "PROPERTY"))
		return define_property(definer, words, true);
	if (words_accept(words, "NEW"))
		return define_property(definer, words, false);
	if (words_accept(words, "CLASS"))
		return define_class(definer, words);
	return words_refuse(words, "PROPERTY, NEW or CLASS");
}

static bool define_all(struct definer *definer, struct words *words)
{
	while (words->next < words->call->count)
		if (!define(definer, words))
			return false;
	return true;
}

struct comparison {
	struct call *call;
	bool describes;
	struct memberships old_index, index; /* of the two schemas, if it describes */
	struct buffer names;
	size_t count;
};

static void render_changed(struct comparison *comparison, const char *name)
{
	struct call *call = comparison->call;

	buffer_printf(&comparison->names, "%s%s", comparison->count++ ? ", " : "", name);
	if (!comparison->describes) {
		resp_string(call->out, name);
		return;
	}
	render_map(call, 3);
	entry_string(call, "name", name);
	resp_string(call->out, "old");
	render_definition(call, call->snapshot->schema, &comparison->old_index, name);
	resp_string(call->out, "new");
	render_definition(call, call->commit.transaction->schema, &comparison->index, name);
}

size_t render_schema_changes(struct call *call, bool describes)
{
	const struct schema *old = call->snapshot->schema,
			    *schema = call->commit.transaction->schema;
	struct comparison comparison = { call, describes, .count = 0 };
	const struct property *property;
	const struct key_type *key_type;

	if (describes) {
		memberships_init(&comparison.old_index, old);
		memberships_init(&comparison.index, schema);
	}
	for (size_t i = 0; (property = schema_property_at(schema, i)); i++)
		if (!property_equal(property, schema_property(old, property->id)))
			render_changed(&comparison, property->name);
	for (size_t i = 0; (key_type = schema_key_type_at(schema, i)); i++)
		if (!key_type_equal(key_type, schema_key_type(old, span_of(key_type->name))))
			render_changed(&comparison, key_type->name);
	plan_describe(call, "define %.*s", QUOTE(comparison.names));
	memberships_deinit(&comparison.old_index);
	memberships_deinit(&comparison.index);
	buffer_deinit(&comparison.names);
	return comparison.count;
}

/* Names as many of the values as fit. */
static bool refuse_broken(struct problems *broken, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer list = { 0 };
	size_t named = 0;

	problems_drop_warnings(broken);
	for (; named < broken->count && list.size < sizeof(error->text) / 2; named++) {
		buffer_append_string(&list, named ? "; " : "");
		problem_print(&broken->items[named], NULL, &list);
	}
	if (named < broken->errors)
		buffer_printf(&list, "; and %zu more", broken->errors - named);
	return error_set(error, broken->items->status, "%s", buffer_string(&list));
}

static bool admit_schema(struct call *call)
{
	CLEANUP(problems_deinit) struct problems broken = { 0 };
	CLEANUP(key_release) struct key *after = key_ref(call->snapshot->tree);

	schema_migrate_values(call->snapshot, call->commit.transaction->schema, call->keyring,
			      plan_changes(call), &broken);
	changes_apply(plan_changes(call), &after, 0, 0);

	struct admission admission = call_admission(call, after, ORIGIN_REQUEST);

	admit(&admission, &broken);
	return broken.errors == 0 || refuse_broken(&broken, &call->error);
}

static bool plan_schema(struct call *call)
{
	CLEANUP(schema_release) struct schema *schema = schema_copy(call->snapshot->schema);
	CLEANUP(words_deinit) struct words words = { call, .next = call_has(call, OPTION_DRYRUN) };
	bool describes = words_accept(&words, "DESCRIBE");

	if (!define_all(&(struct definer){ .schema = schema }, &words))
		return false;
	if (schema_equal(schema, call->snapshot->schema)) {
		resp_array(call->out, 0);
		return true;
	}
	call->commit.transaction->schema = schema_ref(schema);
	resp_wrap_array(call->out, 0, render_schema_changes(call, describes));
	/* Found out any later, this would be a refusal of what has been committed. */
	if (call->out->size > call->limits->output_bytes)
		return call_fail(
			call, STATUS_LIMIT_EXCEEDED,
			"the reply would outgrow limits.output_bytes; define fewer at once");
	return admit_schema(call);
}

static bool define_as_operation(struct call *call)
{
	CLEANUP(words_deinit) struct words words = { call, .next = 0 };
	struct operations *operations = call->operations;

	if (!operations->definer.schema) {
		operations->definer.schema = schema_copy(operations->state.schema);
		schema_unref(operations->state.schema);
		operations->state.schema = schema_ref(operations->definer.schema);
	}
	operations->is_unsettled = true;
	return define_all(&operations->definer, &words);
}

/* It locks the root, so that no working copy can hold a value that only the old schema allowed. */
bool run_set_schema(struct call *call)
{
	if (call->operations)
		return define_as_operation(call);
	if (text_is(call->arguments[0], "DRYRUN"))
		call->given |= 1ULL << OPTION_DRYRUN;
	return plan_target(call, span_of("/")) &&
	       plan_start(call, ROUTE_SCHEMA, plan_schema, call_send_offloaded);
}
