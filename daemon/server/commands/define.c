/* SETSCHEMA: definitions from a request's words, as one transaction. */
#include "daemon/base/memory.h"
#include "daemon/model/free_ids.h"
#include "daemon/model/schema_migrate.h"
#include "daemon/server/commands/definition_words.h"
#include "daemon/server/commands/planned_change.h"
#include "daemon/server/commands/schema.h"
#include "daemon/server/commands/steps.h"

struct definer {
	struct call *call;
	struct schema *schema;
	struct words words;
	bool describes;
	struct memberships old_index, index; /* of the two schemas, if it describes */
	uint32_t next_id;
};

static void definer_deinit(struct definer *definer)
{
	words_deinit(&definer->words);
	memberships_deinit(&definer->old_index);
	memberships_deinit(&definer->index);
	schema_unref(definer->schema);
}

static uint32_t new_id(struct definer *definer)
{
	return free_id_take(&definer->next_id, definer->schema, definer->call->snapshot->tree);
}

static bool add_to_class(struct definer *definer, struct span class_name, uint32_t id)
{
	const struct key_type *known = schema_key_type(definer->schema, class_name);

	if (!known)
		return schema_unknown_key_type(definer->schema, class_name, &definer->call->error);
	return schema_add_member(definer->schema, known, id, &definer->call->error);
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
	free_id_pass(&definer->next_id, property->id);
	return true;
}

static bool define_property(struct definer *definer)
{
	CLEANUP(draft_property_deinit) struct draft_property draft = { 0 };
	struct error *error = &definer->call->error;

	if (!words_take_property(&definer->words, false, &draft))
		return false;

	bool defined = assign_ids(definer, &draft) &&
		       property_check_default(&draft.property, error) &&
		       schema_put_property(definer->schema, &draft.property, error);

	for (size_t at = 0; defined && at < draft.classes.size; at += sizeof(struct span)) {
		struct span class_name;

		memcpy(&class_name, draft.classes.data + at, sizeof(class_name));
		defined = add_to_class(definer, class_name, draft.property.id);
	}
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

	if (!words_take_string(&definer->words, &name))
		return false;

	const struct key_type *earlier = schema_key_type(definer->schema, span_of(name));
	struct key_type key_type =
		earlier ? *earlier : (struct key_type){ name, NULL, &key_type_id, 1 };

	if ((words_accept(&definer->words, "DESCRIPTION") &&
	     !words_take_string(&definer->words, &key_type.description)) ||
	    !schema_put_key_type(definer->schema, &key_type, error))
		return false;
	while (words_accept(&definer->words, "HAS")) {
		if (!words_take(&definer->words, &word))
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
	if (words_accept(&definer->words, "PROPERTY"))
		return define_property(definer);
	if (words_accept(&definer->words, "CLASS"))
		return define_class(definer);
	return words_refuse(&definer->words, "PROPERTY or CLASS");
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

static bool plan_schema(struct call *call)
{
	CLEANUP(definer_deinit)
	struct definer definer = { .call = call,
				   .schema = schema_copy(call->snapshot->schema),
				   .words = { call, .next = call_has(call, OPTION_DRYRUN) } };
	CLEANUP(problems_deinit) struct problems broken = { 0 };
	CLEANUP(buffer_deinit) struct buffer names = { 0 };

	definer.describes = words_accept(&definer.words, "DESCRIBE");
	while (definer.words.next < call->count)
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

	CLEANUP(key_release) struct key *after = key_ref(call->snapshot->tree);

	changes_apply(plan_changes(call), &after, 0, 0);

	struct admission admission = call_admission(call, after, ORIGIN_REQUEST);

	admit(&admission, &broken);
	return broken.errors == 0 || refuse_broken(&broken, &call->error);
}

/* It locks the root, so that no draft can hold a value that only the old schema allowed. */
bool run_set_schema(struct call *call)
{
	if (text_is(call->arguments[0], "DRYRUN"))
		call->given |= 1U << OPTION_DRYRUN;
	return plan_target(call, span_of("/")) &&
	       plan_start(call, ROUTE_SCHEMA, plan_schema, call_send_offloaded);
}
