/*
 * SETSCHEMA and SETSCOPE: definitions from a request's words. They differ in where a definition is
 * kept, and in when it is committed: a scope's goes into a working copy like any other value.
 */
#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/change/read_set.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/lookup.h"
#include "daemon/server/commands/change/operations.h"
#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/data/working_copy.h"
#include "daemon/server/commands/schema/definition_words.h"
#include "daemon/server/commands/schema/describe.h"
#include "daemon/server/commands/steps.h"

/* Exactly one of `schema` and `scope` is set, and may be changed. */
struct definer {
	struct call *call;
	struct words words;
	struct schema *schema;
	uint32_t *next_id;
	struct key *scope;
	uint64_t *next_order; /* plus 1; or 0 until it is needed, since that takes a pass */
	struct key *unwanted; /* the scope's definitions that REMOVE has named */
};

static uint32_t new_id(struct definer *definer)
{
	return free_id_take(definer->next_id, definer->schema, definer->call->snapshot->tree);
}

static bool add_to_class(struct definer *definer, struct span class_name, uint32_t id,
			 struct error *error)
{
	const struct key_type *known = schema_key_type(definer->schema, class_name);

	if (!known)
		return schema_unknown_key_type(definer->schema, class_name, error);
	return schema_add_member(definer->schema, known, id, error);
}

static bool assign_ids(struct definer *definer, struct property_builder *builder)
{
	struct property *property = &builder->property;
	const struct property *earlier =
		schema_property_called(definer->schema, span_of(property->name));

	if (earlier && builder->has_id && earlier->id != property->id)
		return call_fail(definer->call, STATUS_INVALID_DATA,
				 "it has the id %u, which cannot change", earlier->id);
	if (!builder->has_id)
		property->id = earlier ? earlier->id : new_id(definer);
	for (size_t i = 0; i < property->flag_count; i++) {
		const struct flag *known = NULL;

		schema_property_named(definer->schema, span_of(builder->flags[i].name), &known);
		do
			builder->flags[i].id = known ? known->id : new_id(definer);
		while (!known && builder->flags[i].id == property->id);
	}
	free_id_pass(definer->next_id, property->id);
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

static bool put_in_schema(struct definer *definer, struct property_builder *builder, bool replaces)
{
	const struct property *property = &builder->property;
	struct error *error = &definer->call->error;
	bool defined = assign_ids(definer, builder) &&
		       (replaces || is_new_or_same(definer, property, error)) &&
		       property_check_default(property, error) &&
		       schema_put_property(definer->schema, property, error);

	for (size_t i = 0; defined && i < builder->class_count; i++)
		defined = add_to_class(definer, builder->classes[i], property->id, error);
	if (defined)
		operation_name_value(definer->call, "/", VALUE_DEFINITION, property->id);
	else if (!strstr(error->text, property->name))
		error_format_prefix(error, "%s: ", property->name);
	return defined;
}

/* Gives the scope's definition of that name, if any, and traces its problems to this operation. */
static const struct value *name_in_scope(struct definer *definer, struct span name)
{
	const struct value *definition = scope_definition_called(definer->scope, name);

	if (definition)
		operation_name_value(definer->call, definer->call->target.path.data,
				     VALUE_DEFINITION, definition->id);
	return definition;
}

static uint32_t take_order(struct definer *definer)
{
	uint64_t *next = definer->next_order;

	if (*next == 0)
		*next = (uint64_t)scope_next_order(definer->scope) + 1;
	return *next == 1 ? 0 : (uint32_t)((*next)++ - 1);
}

/* How a name is printed came from an application's file, and outlasts a new definition. */
static void keep_printing(struct property *property, const struct property *old)
{
	property->order = old->order;
	if (!property->layout)
		property->layout = old->layout;
	if (!property->parts && !property->is_flat)
		property->parts = old->parts;
}

static bool put_in_scope(struct definer *definer, const struct property *given, bool replaces)
{
	/* The property may point into the definition that it replaces. */
	CLEANUP(memory_release) char *name = memory_string(span_of(given->name));
	struct property property = *given, old;
	bool is_new = !scope_property_called(definer->scope, span_of(name), &old) ||
		      strcmp(old.name, name) != 0;

	if (is_new)
		property.order = take_order(definer);
	else
		keep_printing(&property, &old);
	if ((replaces || is_new) &&
	    !scope_define(definer->scope, &property, definer->call->limits, &definer->call->error))
		return false;

	const struct value *definition = name_in_scope(definer, span_of(name));
	const struct target *target = &definer->call->target;

	key_unset(definer->unwanted, definition);
	if (replaces)
		call_note_value(definer->call, &target->handle->written, target->path.data,
				definition);
	return true;
}

static bool define_property(struct definer *definer, bool replaces)
{
	CLEANUP(property_builder_deinit) struct property_builder builder = { 0 };

	if (!words_take_property(&definer->words, definer->scope != NULL, &builder))
		return false;
	return definer->scope ? put_in_scope(definer, &builder.property, replaces)
			      : put_in_schema(definer, &builder, replaces);
}

static bool define_class(struct definer *definer)
{
	static const uint32_t key_type_id = ID_KEY_TYPE;
	struct words *words = &definer->words;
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

static bool make_secret(struct definer *definer)
{
	struct property property;
	struct span name;

	if (!words_take(&definer->words, &name))
		return false;
	if (!scope_property_called(definer->scope, name, &property))
		return refuse_unknown_name(definer->call, definer->scope, name);
	property.attributes |= ATTRIBUTE_SECURE;
	return put_in_scope(definer, &property, true);
}

/* It names the old type too, since the new one was chosen to hold that one's values. */
static bool guess_again(struct definer *definer)
{
	struct words *words = &definer->words;
	struct span name, old_type, new_type;
	struct property property;
	enum syntax syntax;

	if (!words_take(words, &name) || !words_take(words, &old_type) ||
	    !words_take(words, &new_type))
		return false;
	if (!scope_property_called(definer->scope, name, &property))
		return refuse_unknown_name(definer->call, definer->scope, name);
	if (!scope_syntax_parse(new_type, &syntax))
		return call_fail(definer->call, STATUS_INVALID_DATA, "a type is %s, not \"%.*s\"",
				 scope_syntax_choices().text, QUOTE(new_type));
	if (syntax != property.syntax &&
	    (!property.is_guessed || !text_is(old_type, scope_syntax_name(property.syntax))))
		return call_fail(definer->call, STATUS_CONFLICT,
				 "%s does not have the guessed type %.*s", property.name,
				 QUOTE(old_type));
	property.syntax = syntax;
	return put_in_scope(definer, &property, true);
}

static bool note_unwanted(struct definer *definer)
{
	struct span name;

	if (!words_take(&definer->words, &name))
		return false;

	const struct value *definition = name_in_scope(definer, name);

	if (definition)
		key_set(definer->unwanted, definition);
	return true;
}

static bool define(struct definer *definer)
{
	struct words *words = &definer->words;

	if (words_accept(words, "PROPERTY"))
		return define_property(definer, true);
	if (words_accept(words, "NEW"))
		return define_property(definer, false);
	if (definer->schema && words_accept(words, "CLASS"))
		return define_class(definer);
	if (definer->scope && words_accept(words, "SECURE"))
		return make_secret(definer);
	if (definer->scope && words_accept(words, "RETYPE"))
		return guess_again(definer);
	if (definer->scope && words_accept(words, "REMOVE"))
		return note_unwanted(definer);
	return words_refuse(words, definer->scope ? "PROPERTY, NEW, SECURE, RETYPE or REMOVE"
						  : "PROPERTY, NEW or CLASS");
}

/* Takes the arguments from `first` on. */
static bool define_all(struct definer definer, size_t first)
{
	bool defined = true;

	definer.words = (struct words){ definer.call, .next = first };
	definer.unwanted = key_new(span_of(""));
	while (defined && definer.words.next < definer.call->count)
		defined = define(&definer);
	/* Removals wait for the end, so that one walk of the subtree serves them all. */
	if (defined && definer.scope)
		scope_remove_unused(definer.scope, definer.unwanted);
	key_unref(definer.unwanted);
	words_deinit(&definer.words);
	return defined;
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

static bool admit_schema(struct call *call, const struct schema *schema)
{
	CLEANUP(problems_deinit) struct problems broken = { 0 };
	CLEANUP(key_release) struct key *after = key_ref(call->snapshot->tree);
	struct conversion conversion = { schema, call->keyring,
					 .old_schema = call->snapshot->schema };

	values_convert(&after, "/", &conversion);
	diff_trees(call->snapshot->tree, after, plan_changes(call));
	read_set_add_key(plan_reads(call), "/", READ_PRESENCE); /* the new schema says the rest */

	struct admission admission = call_admission(call, after, ORIGIN_REQUEST);

	return admit(&admission, &broken) || refuse_broken(&broken, &call->error);
}

static bool plan_schema(struct call *call)
{
	CLEANUP(schema_release) struct schema *schema = schema_copy(call->snapshot->schema);
	struct words options = { call, .next = call_has(call, OPTION_DRYRUN) };
	bool describes = words_accept(&options, "DESCRIBE");
	uint32_t next_id = 0;

	if (!define_all((struct definer){ call, .schema = schema, .next_id = &next_id },
			options.next))
		return false;
	if (schema_equal(schema, call->snapshot->schema)) {
		resp_array(call->out, 0);
		return true;
	}
	call->commit.transaction->schema = schema_ref(schema);
	return render_definition_changes(call, schema, &(struct changes){ 0 }, describes) &&
	       admit_schema(call, schema);
}

static bool define_as_operation(struct call *call)
{
	struct operations *operations = call->operations;
	struct schema *committed = operations->call->snapshot->schema;

	if (operations->state.schema == committed) {
		operations->state.schema = schema_copy(committed);
		schema_unref(committed);
	}
	operations->is_unsettled = true;
	return define_all((struct definer){ call, .schema = operations->state.schema,
					    .next_id = &operations->next_id },
			  0);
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

static bool render_changes(struct call *call, const struct changes *changes)
{
	return render_definition_changes(call, NULL, changes, true);
}

static bool define_in_scope(struct call *call)
{
	struct key *scope = tree_edit(&call->target.handle->root, call->target.path.data);
	uint64_t unknown = 0;
	uint64_t *next_order =
		call->operations
			? &tree_make(&call->operations->scopes, call->target.path.data)->time
			: &unknown;

	return define_all((struct definer){ call, .scope = scope, .next_order = next_order }, 2);
}

bool run_set_scope(struct call *call)
{
	struct handle *handle = call->target.handle;

	if (!target_key(call, &call->target))
		return false;
	if (call->operations) {
		operation_note_redefinition(call, call->target.path.data);
		return define_in_scope(call);
	}

	CLEANUP(key_release) struct key *before = key_ref(handle->root);

	if (define_in_scope(call))
		return working_copy_review(call, handle, before, true, render_changes);
	key_unref(handle->root);
	handle->root = key_ref(before);
	return false;
}
