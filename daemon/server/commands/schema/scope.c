/* GETSCOPE and SETSCOPE: the definitions of a scope. */
#include "daemon/server/commands/schema/scope.h"

#include "daemon/base/memory.h"
#include "daemon/server/commands/change/operations.h"
#include "daemon/server/commands/data/working_copy.h"
#include "daemon/server/commands/schema/definition_words.h"
#include "daemon/server/commands/schema/schema.h"
#include "daemon/server/commands/steps.h"

/* A definition to report: as it is, or before and after a change. */
struct listed {
	const char *name;
	const struct value *before, *after;
};

static int compare_listed(const void *left, const void *right)
{
	const struct listed *a = left, *b = right;

	return strcmp(a->name, b->name);
}

static void render_listed_change(struct call *call, const struct listed *listed)
{
	render_map(call, 3);
	entry_string(call, "name", listed->name);
	resp_string(call->out, "old");
	render_scope_definition(call, listed->before);
	resp_string(call->out, "new");
	render_scope_definition(call, listed->after);
}

static bool render_by_name(struct call *call, struct listed *list, size_t count, bool as_changes)
{
	size_t start = call->out->size;

	if (count > 0)
		qsort(list, count, sizeof(*list), compare_listed);
	for (size_t i = 0; i < count; i++) {
		if (as_changes)
			render_listed_change(call, &list[i]);
		else
			render_scope_definition(call, list[i].after);
		if (!call_reply_fits(call, call->out->size - start))
			return false;
	}
	return true;
}

bool run_get_scope(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	CLEANUP(memory_release) struct listed *list = NULL;
	struct lineage lineage;
	size_t depth = 0;

	lineage_find(&lineage, call->target.root, call->target.path.data);

	const struct key *scope = scope_of(&lineage, &depth);
	size_t count = scope_definition_count(scope);

	for (size_t i = 0; i < count; i++) {
		const struct value *definition = scope->values[scope->value_count - count + i];

		list = memory_extend(list, i, sizeof(*list));
		list[i] = (struct listed){ value_name(definition), .after = definition };
	}
	render_map(call, 2);
	resp_string(call->out, "scope");
	if (scope) {
		lineage_path(&lineage, depth, &path);
		resp_bulk(call->out, buffer_span(&path));
	} else {
		resp_null(call->out, call->version);
	}
	resp_string(call->out, "properties");
	resp_array(call->out, count);
	return render_by_name(call, list, count, false);
}

static void keep_definition(struct call *call, const struct value *definition, struct key *unwanted)
{
	operation_name_value(call, call->target.path.data, VALUE_DEFINITION, definition->id);
	key_unset(unwanted, definition);
}

static bool define(struct words *words, bool replaces, struct key *scope, struct key *unwanted)
{
	CLEANUP(property_builder_deinit) struct property_builder builder = { 0 };
	struct call *call = words->call;

	if (!words_take_property(words, true, &builder))
		return false;

	struct span name = span_of(builder.property.name);
	const struct value *old = scope_definition_called(scope, name);

	if ((replaces || !old || strcmp(value_name(old), name.data) != 0) &&
	    !scope_define(scope, &builder.property, call->limits, &call->error))
		return false;
	keep_definition(call, scope_definition_called(scope, name), unwanted);
	return true;
}

static bool make_secret(struct words *words, struct key *scope, struct key *unwanted)
{
	struct call *call = words->call;
	struct property property;
	struct span name;

	if (!words_take(words, &name))
		return false;
	if (!scope_property_called(scope, name, &property))
		return refuse_unknown_name(call, scope, name);
	property.attributes |= ATTRIBUTE_SECURE;
	if (!scope_define(scope, &property, call->limits, &call->error))
		return false;
	keep_definition(call, scope_definition_called(scope, name), unwanted);
	return true;
}

static bool note_unwanted(struct words *words, const struct key *scope, struct key *unwanted)
{
	struct span name;

	if (!words_take(words, &name))
		return false;

	const struct value *definition = scope_definition_called(scope, name);

	if (definition) {
		operation_name_value(words->call, words->call->target.path.data, VALUE_DEFINITION,
				     definition->id);
		key_set(unwanted, definition);
	}
	return true;
}

static bool apply_word(struct words *words, struct key *scope, struct key *unwanted)
{
	if (words_accept(words, "PROPERTY"))
		return define(words, true, scope, unwanted);
	if (words_accept(words, "NEW"))
		return define(words, false, scope, unwanted);
	if (words_accept(words, "SECURE"))
		return make_secret(words, scope, unwanted);
	if (words_accept(words, "REMOVE"))
		return note_unwanted(words, scope, unwanted);
	return words_refuse(words, "PROPERTY, NEW, SECURE or REMOVE");
}

/* Removals wait for the end, so that one walk of the subtree serves them all. */
static bool apply_words(struct call *call, struct key *scope)
{
	CLEANUP(words_deinit) struct words words = { call, .next = 2 };
	CLEANUP(key_release) struct key *unwanted = key_new(span_of(""));

	while (words.next < call->count)
		if (!apply_word(&words, scope, unwanted))
			return false;
	scope_remove_unused(scope, unwanted);
	return true;
}

bool render_scope_changes(struct call *call, const struct changes *changes, size_t *total)
{
	CLEANUP(memory_release) struct listed *list = NULL;
	size_t count = 0;

	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (!change_is_definition(change))
			continue;
		list = memory_extend(list, count, sizeof(*list));
		list[count++] = (struct listed){ value_name(change_value(change)), change->before,
						 change->after };
	}
	*total += count;
	return render_by_name(call, list, count, true);
}

static bool render_changes(struct call *call, const struct changes *changes)
{
	size_t start = call->out->size, count = 0;

	if (!render_scope_changes(call, changes, &count))
		return false;
	resp_wrap_array(call->out, start, count);
	return true;
}

bool run_set_scope(struct call *call)
{
	struct handle *handle = call->target.handle;
	const char *path = call->target.path.data;

	if (!target_key(call, &call->target))
		return false;
	if (call->operations) {
		operation_note_redefinition(call, path);
		return apply_words(call, tree_edit(&handle->root, path));
	}

	CLEANUP(key_release) struct key *before = key_ref(handle->root);

	if (apply_words(call, tree_edit(&handle->root, path)))
		return working_copy_review(call, handle, before, true, render_changes);
	key_unref(handle->root);
	handle->root = key_ref(before);
	return false;
}
