/* GETSCHEMA and GETSCOPE, and definitions in the replies of other commands. */
#include "daemon/server/commands/schema/describe.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/definition.h"
#include "daemon/model/schema/lookup.h"
#include "daemon/model/schema/text_rules.h"
#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/steps.h"

struct membership {
	uint32_t id, key_type; /* the second is for schema_key_type_at */
};

/* The key types that list each property, for a reply that has many properties. */
struct memberships {
	struct membership *items; /* by id, and then in the schema's order */
	size_t count;
};

static int compare_memberships(const void *a, const void *b)
{
	const struct membership *one = a, *other = b;

	if (one->id != other->id)
		return one->id < other->id ? -1 : 1;
	return (one->key_type > other->key_type) - (one->key_type < other->key_type);
}

static void memberships_init(struct memberships *memberships, const struct schema *schema)
{
	const struct key_type *key_type;
	struct membership *items = NULL;
	size_t count = 0;

	for (uint32_t i = 0; (key_type = schema_key_type_at(schema, i)); i++) {
		for (size_t j = 0; j < key_type->id_count; j++) {
			items = memory_extend(items, count, sizeof(*items));
			items[count++] = (struct membership){ key_type->ids[j], i };
		}
	}
	if (count > 1)
		qsort(items, count, sizeof(*items), compare_memberships);
	*memberships = (struct memberships){ items, count };
}

static void memberships_deinit(struct memberships *memberships)
{
	free(memberships->items);
}

/* The index of the first item whose id is not below this one. */
static size_t memberships_find(const struct memberships *memberships, uint32_t id)
{
	size_t low = 0;

	for (size_t high = memberships->count; low < high;) {
		size_t middle = low + (high - low) / 2;

		if (memberships->items[middle].id < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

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

static void render_scoped_fields(struct call *call, const struct property *property)
{
	entry_string(call, "parts", property->parts);
	entry_number(call, "guessed", property->is_guessed);
	entry_number(call, "required", property->is_required);
	entry_number(call, "order", property->order);
	resp_string(call->out, "layout");
	if (property->layout)
		resp_string(call->out, property->layout);
	else
		resp_null(call->out, call->version);
}

/* For one property alone, an index is not worth making, and is NULL. */
static void render_property(struct call *call, const struct property *property,
			    const struct memberships *index)
{
	CLEANUP(value_release) struct value *standard = property_default(property);

	render_map(call, property->is_scoped ? 21 : 16);
	entry_string(call, "name", property->name);
	entry_number(call, "id", property->id);
	entry_string(call, "type", property_type_name(property));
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
	if (property->is_scoped)
		render_scoped_fields(call, property);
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

static bool refuse_unknown(struct call *call, struct span name)
{
	const struct schema *schema = call->snapshot->schema;
	struct suggestion suggestion = { .typed = name };

	for (size_t i = 0; schema_property_at(schema, i); i++)
		suggestion_consider(&suggestion, schema_property_at(schema, i)->name);
	for (size_t i = 0; schema_key_type_at(schema, i); i++)
		suggestion_consider(&suggestion, schema_key_type_at(schema, i)->name);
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

/* A definition wherever it is kept: packed by a scope, or else under its name in a schema. */
struct source {
	const struct value *packed;
	struct schema *schema; /* both are NULL for no definition */
	const struct memberships *index;
};

static void render_definition(struct call *call, const char *name, struct source source)
{
	const struct snapshot *present = call->snapshot;
	struct snapshot view = *present;
	const struct property *property = NULL;
	const struct key_type *key_type = NULL;
	struct property room;

	if (source.schema) {
		property = schema_property_called(source.schema, span_of(name));
		key_type = schema_key_type(source.schema, span_of(name));
		view.schema = source.schema; /* it names the defaults and the members */
	} else if (source.packed && definition_unpack(source.packed, &room)) {
		property = &room;
	}
	call->snapshot = &view;
	if (property)
		render_property(call, property, source.index);
	else if (key_type)
		render_class(call, key_type);
	else
		resp_null(call->out, call->version);
	call->snapshot = present;
}

/* A definition to report: as it is, or before and after a change. */
struct listed {
	const char *name;
	struct source before, after;
};

struct listing {
	struct listed *items;
	size_t count;
};

static void listing_deinit(struct listing *listing)
{
	free(listing->items);
}

static void listing_add(struct listing *listing, struct listed listed)
{
	listing->items = memory_extend(listing->items, listing->count, sizeof(listed));
	listing->items[listing->count++] = listed;
}

static int compare_listed(const void *left, const void *right)
{
	const struct listed *a = left, *b = right;

	return strcmp(a->name, b->name);
}

static void listing_sort(struct listing *listing, size_t first)
{
	if (listing->count > first)
		qsort(listing->items + first, listing->count - first, sizeof(struct listed),
		      compare_listed);
}

static bool render_listing(struct call *call, const struct listing *listing,
			   void (*render)(struct call *, const struct listed *))
{
	size_t start = call->out->size;

	resp_array(call->out, listing->count);
	for (size_t i = 0; i < listing->count; i++) {
		render(call, &listing->items[i]);
		if (!call_reply_fits(call, call->out->size - start))
			return false;
	}
	return true;
}

static void render_listed_name(struct call *call, const struct listed *listed)
{
	resp_string(call->out, listed->name);
}

static void render_listed_definition(struct call *call, const struct listed *listed)
{
	render_definition(call, listed->name, listed->after);
}

static void render_listed_change(struct call *call, const struct listed *listed)
{
	render_map(call, 3);
	entry_string(call, "name", listed->name);
	resp_string(call->out, "old");
	render_definition(call, listed->name, listed->before);
	resp_string(call->out, "new");
	render_definition(call, listed->name, listed->after);
}

static bool describe_global(struct call *call)
{
	CLEANUP(memberships_deinit) struct memberships index = { 0 };
	const struct schema *schema = call->snapshot->schema;
	size_t count = 0;

	memberships_init(&index, schema);
	render_map(call, 2);
	resp_string(call->out, "scope");
	resp_null(call->out, call->version);
	resp_string(call->out, "properties");

	size_t start = call->out->size;

	for (; schema_property_at(schema, count); count++)
		render_property(call, schema_property_at(schema, count), &index);
	resp_wrap_array(call->out, start, count);
	return true;
}

bool run_get_scope(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	CLEANUP(listing_deinit) struct listing listing = { 0 };
	struct lineage lineage;
	size_t depth = 0;

	lineage_find(&lineage, call->target.root, call->target.path.data);

	const struct key *scope = scope_of(&lineage, &depth);
	const struct share *share =
		shares_containing(call->snapshot->shares, call->target.path.data);

	if (!scope && call_has(call, OPTION_GLOBAL))
		return call_offload(call, WORKER_QUERIES, describe_global, NULL);
	EACH_DEFINITION (definition, scope)
		listing_add(&listing,
			    (struct listed){ value_name(definition), .after.packed = definition });
	listing_sort(&listing, 0);
	render_map(call, 3);
	entry_string(call, "share", share ? share->name : "");
	resp_string(call->out, "scope");
	if (scope) {
		lineage_path(&lineage, depth, &path);
		resp_bulk(call->out, buffer_span(&path));
	} else {
		resp_null(call->out, call->version);
	}
	resp_string(call->out, "properties");
	return render_listing(call, &listing, render_listed_definition);
}

static void list_schema_changes(struct listing *listing, struct source old, struct source new)
{
	const struct property *property;
	const struct key_type *key_type;

	for (size_t i = 0; (property = schema_property_at(new.schema, i)); i++)
		if (!property_equal(property, schema_property(old.schema, property->id)))
			listing_add(listing, (struct listed){ property->name, old, new });
	for (size_t i = 0; (key_type = schema_key_type_at(new.schema, i)); i++)
		if (!key_type_equal(key_type, schema_key_type(old.schema, span_of(key_type->name))))
			listing_add(listing, (struct listed){ key_type->name, old, new });
}

static void list_scope_changes(struct listing *listing, const struct changes *changes)
{
	size_t first = listing->count;

	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (change_is_definition(change))
			listing_add(listing, (struct listed){ value_name(change_value(change)),
							      .before.packed = change->before,
							      .after.packed = change->after });
	}
	listing_sort(listing, first);
}

/* The log has no changes to show for global definitions, so the message names them. */
static void name_in_message(struct call *call, const struct listing *listing)
{
	CLEANUP(buffer_deinit) struct buffer names = { 0 };

	for (size_t i = 0; i < listing->count; i++)
		buffer_printf(&names, "%s%s", i > 0 ? ", " : "", listing->items[i].name);
	plan_describe(call, "define %.*s", QUOTE(names));
}

bool render_definition_changes(struct call *call, struct schema *schema,
			       const struct changes *changes, bool describes)
{
	CLEANUP(memberships_deinit) struct memberships old_index = { 0 };
	CLEANUP(memberships_deinit) struct memberships new_index = { 0 };
	CLEANUP(listing_deinit) struct listing listing = { 0 };
	struct source old = { .schema = call->snapshot->schema, .index = &old_index };
	struct source new = { .schema = schema, .index = &new_index };

	if (schema) {
		list_schema_changes(&listing, old, new);
		name_in_message(call, &listing);
	}
	if (schema && describes) {
		memberships_init(&old_index, old.schema);
		memberships_init(&new_index, new.schema);
	}
	list_scope_changes(&listing, changes);
	return render_listing(call, &listing,
			      describes ? render_listed_change : render_listed_name);
}
