/* Describing the schema. */
#include "daemon/server/commands/schema/schema.h"

#include "daemon/model/schema/scope_definition.h"
#include "daemon/model/schema/text_rules.h"
#include "daemon/server/commands/steps.h"

static void render_flags(struct call *call, const struct property *property)
{
	resp_array(call->out, property->flag_count);
	for (size_t i = 0; i < property->flag_count; i++) {
		render_map(call, 3);
		entry_string(call, "name", property->flags[i].name);
		entry_number(call, "id", property->flags[i].id);
		entry_number(call, "mask", property->flags[i].mask);
	}
}

static void render_classes_by_index(struct call *call, uint32_t id, const struct memberships *index)
{
	size_t first = memberships_find(index, id), end = first;

	while (end < index->count && index->items[end].id == id)
		end++;
	resp_array(call->out, end - first);
	for (size_t i = first; i < end; i++)
		resp_string(
			call->out,
			schema_key_type_at(call->snapshot->schema, index->items[i].key_type)->name);
}

static void render_classes_by_search(struct call *call, uint32_t id)
{
	const struct key_type *key_type;
	size_t start = call->out->size, count = 0;

	for (size_t i = 0; (key_type = schema_key_type_at(call->snapshot->schema, i)); i++) {
		if (key_type_lists(key_type, id)) {
			resp_string(call->out, key_type->name);
			count++;
		}
	}
	resp_wrap_array(call->out, start, count);
}

static void render_rules(struct call *call, const struct property *property)
{
	const char *rest = property->choices;
	size_t start, count = 0;

	entry_string(call, "min_text", property->minimum_text);
	entry_string(call, "max_text", property->maximum_text);
	resp_string(call->out, "choices");
	start = call->out->size;
	for (struct span choice; choices_next(&rest, &choice); count++)
		resp_bulk(call->out, choice);
	resp_wrap_array(call->out, start, count);
	entry_string(call, "pattern", property->pattern);
	entry_number(call, "flat", property->is_flat);
}

/* For one property alone, an index is not worth making, and is NULL. */
static void render_property(struct call *call, const struct property *property,
			    const struct memberships *index)
{
	CLEANUP(value_release) struct value *standard = property_default(property);

	render_map(call, 16);
	entry_string(call, "name", property->name);
	entry_number(call, "id", property->id);
	entry_string(call, "type",
		     (property->is_scoped ? scope_syntax_name : syntax_name)(property->syntax));
	entry_number(call, "user_type", property->user_type);
	entry_number(call, "attributes", property->attributes);
	entry_number(call, "min", property->minimum);
	entry_number(call, "max", property->maximum);
	resp_string(call->out, "default");
	if (standard)
		render_record(
			call,
			(struct record){ .value = standard, .path = "/", .marks = MARK_DEFAULT });
	else
		resp_null(call->out, call->version);
	entry_string(call, "description", property->description);
	resp_string(call->out, "flags");
	render_flags(call, property);
	resp_string(call->out, "classes");
	if (property->is_scoped)
		resp_array(call->out, 0);
	else if (index)
		render_classes_by_index(call, property->id, index);
	else
		render_classes_by_search(call, property->id);
	render_rules(call, property);
}

void render_scope_definition(struct call *call, const struct value *definition)
{
	struct property property;

	if (definition && definition_unpack(definition, &property))
		render_property(call, &property, NULL);
	else
		resp_null(call->out, call->version);
}

static void render_class(struct call *call, const struct key_type *key_type)
{
	render_map(call, 3);
	entry_string(call, "name", key_type->name);
	entry_string(call, "description", key_type->description);
	resp_string(call->out, "properties");
	resp_array(call->out, key_type->id_count);
	for (size_t i = 0; i < key_type->id_count; i++)
		resp_string(call->out,
			    schema_property(call->snapshot->schema, key_type->ids[i])->name);
}

void render_definition(struct call *call, struct schema *schema, const struct memberships *index,
		       const char *name)
{
	const struct property *property = schema_property_called(schema, span_of(name));
	const struct key_type *key_type = schema_key_type(schema, span_of(name));
	const struct snapshot *present = call->snapshot;
	struct snapshot view = *present;

	/* Defaults and members are named by the call's schema. */
	view.schema = schema;
	call->snapshot = &view;
	if (property)
		render_property(call, property, index);
	else if (key_type)
		render_class(call, key_type);
	else
		resp_null(call->out, call->version);
	call->snapshot = present;
}

static bool refuse_unknown(struct call *call, struct span name)
{
	const struct schema *schema = call->snapshot->schema;
	struct suggestion suggestion = { .typed = name };

	for (size_t i = 0; schema_property_at(schema, i); i++)
		suggestion_offer(&suggestion, schema_property_at(schema, i)->name);
	for (size_t i = 0; schema_key_type_at(schema, i); i++)
		suggestion_offer(&suggestion, schema_key_type_at(schema, i)->name);
	suggestion_refuse(&suggestion, "property or key type", &call->error);
	call->error.status = STATUS_DATA_NOT_FOUND;
	return false;
}

bool run_get_schema(struct call *call)
{
	CLEANUP(memberships_deinit) struct memberships index = { 0 };
	const struct schema *schema = call->snapshot->schema;
	const struct key_type *only_class =
		call->count ? schema_key_type(schema, call->arguments[0]) : NULL;
	struct named_property only = { 0 };
	size_t start, count = 0;

	if (call->count && !only_class &&
	    (!argument_property(call, NULL, call->arguments[0], &only) || !only.property))
		return refuse_unknown(call, call->arguments[0]);
	if (!call->count)
		memberships_init(&index, schema);
	render_map(call, 2);
	resp_string(call->out, "properties");
	start = call->out->size;
	for (size_t i = 0; schema_property_at(schema, i); i++) {
		if (!call->count || schema_property_at(schema, i) == only.property) {
			render_property(call, schema_property_at(schema, i),
					call->count ? NULL : &index);
			count++;
		}
	}
	resp_wrap_array(call->out, start, count);
	resp_string(call->out, "classes");
	start = call->out->size;
	count = 0;
	for (size_t i = 0; schema_key_type_at(schema, i); i++) {
		if (!call->count || schema_key_type_at(schema, i) == only_class) {
			render_class(call, schema_key_type_at(schema, i));
			count++;
		}
	}
	resp_wrap_array(call->out, start, count);
	return true;
}
