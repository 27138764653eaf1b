/*
 * PRUNE: removes what no operation of a CHANGE has named.
 *
 * It never removes a secret. A file in git has none, and without its own, production would inherit
 * the password of development. VOLATILE values are no file's either, and go only with their key.
 */
#include "daemon/server/commands/change/prune.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/read_set.h"
#include "daemon/model/tree/children.h"
#include "daemon/server/commands/steps.h"

enum {
	MOST_REPORTED = 100 /* of what is kept, so that the warnings fit in any reply */
};

bool run_prune(struct call *call)
{
	static const char *const kinds[] = { "KEYS", "SETTINGS", "VALUES", "DEFINITIONS" };
	struct operations *operations = call->operations;

	for (unsigned kind = 0; kind < COUNT_OF(kinds); kind++) {
		if (!text_is(call->arguments[1], kinds[kind]))
			continue;
		if (kind != PRUNE_VALUES &&
		    !call_require_subtree(call, call->target.path.data, RIGHT_WRITE))
			return false;
		operations->prunings = memory_extend(
			operations->prunings, operations->pruning_count, sizeof(struct pruning));
		operations->prunings[operations->pruning_count++] =
			(struct pruning){ memory_string(buffer_span(&call->target.path)), kind,
					  operations->number };
		operation_name_key(call, call->target.path.data, false);
		if (kind == PRUNE_KEYS || kind == PRUNE_SETTINGS)
			read_set_add_key(operations->reads, call->target.path.data, READ_NAMES);
		return call_ok(call);
	}
	return call_fail(call, STATUS_ERR,
			 "PRUNE takes KEYS, SETTINGS, VALUES or DEFINITIONS, not \"%.*s\"",
			 QUOTE(call->arguments[1]));
}

struct pruner {
	struct operations *operations;
	const struct pruning *pruning;
	struct buffer path;
	size_t kept;
};

static void report_kept(struct pruner *pruner, const struct value *value, const char *why)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };
	struct error error;

	if (pruner->kept++ >= MOST_REPORTED)
		return;
	if (value->is_scoped)
		buffer_append_string(&name, value_name(value));
	else
		value_print_name(pruner->operations->state.schema, value, &name);
	error_format(&error, STATUS_INVALID_DATA, "it is kept, since %s", why);
	operations_report(
		pruner->operations, pruner->pruning->number, SEVERITY_WARNING,
		(struct place){ .path = pruner->path.data, .property = buffer_string(&name) },
		&error);
}

/* On a key that stays. A folder seldom has all the secrets, so there they are worth no warning. */
static bool is_spared(const struct pruner *pruner, const struct value *value)
{
	return value_is_volatile(value) ||
	       (pruner->pruning->kind != PRUNE_KEYS && !value->is_scoped) ||
	       (pruner->operations->is_folder && value_is_secret(value) && !value_is_null(value));
}

/* True if it has kept a secret. */
static bool prune_values(struct pruner *pruner, const struct key *key, const struct key *named)
{
	bool has_secret = false;

	for (size_t i = 0; i < key->value_count && key->values[i]->kind == VALUE_PROPERTY; i++) {
		const struct value *value = key->values[i];

		if (named && (key_property(named, value->id) || is_spared(pruner, value)))
			continue;
		if (value_is_secret(value) && !value_is_null(value)) {
			has_secret = true;
			report_kept(pruner, value, "it is a secret");
		} else {
			key_unset(tree_edit(&pruner->operations->working_copy->root,
					    pruner->path.data),
				  value);
		}
	}
	return has_secret;
}

/* True if the key stays. */
static bool prune_keys(struct pruner *pruner, const struct key *key, const struct key *named)
{
	struct cursor cursor;

	if (named && named->implied)
		return true;

	bool stays = prune_values(pruner, key, named) || named;

	for (const struct key *child = cursor_first(&cursor, key); child;
	     child = cursor_next(&cursor)) {
		size_t size = path_push(&pruner->path, key_name(child));

		if (prune_keys(pruner, child, named ? key_child(named, key_name(child)) : NULL))
			stays = true;
		else
			tree_remove(&pruner->operations->working_copy->root, pruner->path.data);
		path_pop(&pruner->path, size);
	}
	return stays;
}

static void prune_definitions(struct pruner *pruner, const struct key *key, const struct key *named)
{
	CLEANUP(key_release) struct key *unwanted = key_new(span_of(""));
	struct operations *operations = pruner->operations;
	struct key *scope = tree_edit(&operations->working_copy->root, pruner->path.data);

	for (size_t count = scope_definition_count(key); count > 0; count--) {
		const struct value *definition = key->values[key->value_count - count];

		if (key_slot(named, definition))
			continue;
		if (!definition_is_secret(definition))
			key_set(unwanted, definition);
		else if (!operations->is_folder)
			report_kept(pruner, definition, "it is a secret");
	}
	scope_remove_unused(scope, unwanted);
	for (size_t i = 0; i < unwanted->value_count; i++)
		if (key_slot(scope, unwanted->values[i]))
			report_kept(pruner, unwanted->values[i], "a key has a value for it");
	tree_make(&operations->scopes, pruner->path.data)->changed = pruner->pruning->number;
}

static void prune(struct operations *operations, const struct pruning *pruning)
{
	struct pruner pruner = { operations, pruning, .kept = 0 };
	CLEANUP(key_release) struct key *unpruned = key_ref(operations->working_copy->root);
	const struct key *top = tree_spell(unpruned, pruning->path, &pruner.path);
	const struct key *named = tree_find(operations->named, pruning->path);

	if (top && (pruning->kind == PRUNE_KEYS || pruning->kind == PRUNE_SETTINGS))
		prune_keys(&pruner, top, named);
	else if (top && pruning->kind == PRUNE_VALUES)
		prune_values(&pruner, top, named);
	else if (top)
		prune_definitions(&pruner, top, named);
	buffer_deinit(&pruner.path);
}

/* Definitions go last, once the values that used them have gone. */
void operations_prune(struct operations *operations)
{
	for (size_t i = 0; i < operations->pruning_count; i++)
		if (operations->prunings[i].kind != PRUNE_DEFINITIONS)
			prune(operations, &operations->prunings[i]);
	for (size_t i = 0; i < operations->pruning_count; i++)
		if (operations->prunings[i].kind == PRUNE_DEFINITIONS)
			prune(operations, &operations->prunings[i]);
}
