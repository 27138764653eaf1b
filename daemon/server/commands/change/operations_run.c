/*
 * Runs the operations of a CHANGE on a working copy, and has the result admitted as a whole.
 *
 * One that fails is noted and passed over, so that a single answer has every problem. Values follow
 * new definitions only when a later operation is about to see them, since doing so for each of
 * thousands of definitions would walk the scope as often.
 */
#include "daemon/server/commands/change/operations_run.h"

#include "daemon/model/change/diff.h"
#include "daemon/model/change/read_set.h"
#include "daemon/model/schema/convert.h"
#include "daemon/server/commands/change/conditions.h"
#include "daemon/server/commands/change/drift.h"
#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/change/prune.h"
#include "daemon/server/commands/change/trials.h"
#include "daemon/server/commands/data/working_copy.h"
#include "daemon/server/commands/dispatch.h"
#include "daemon/server/commands/steps.h"
#include "protocol/request.h"

static bool prepare(struct call *call)
{
	const struct command *command = call->command;

	if (!command || !(command->traits & (CHANGES_WORKING_COPY | IS_OPERATION)))
		return call_fail(call, STATUS_ERR, "'%.*s' is not an operation",
				 QUOTE(call->arguments[-1]));
	return command_check_role(call) && command_prepare(call);
}

bool operations_each(struct operations *operations, struct span text, call_step *visit)
{
	struct call *call = operations->call;
	CLEANUP(request_deinit) struct request request = { .text.secret = true };
	CLEANUP(buffer_deinit) struct buffer replies = { 0 };
	CLEANUP(call_deinit)
	struct call inner =
		call_within(call, &operations->state, &operations->working_copy->root, &replies);
	uint64_t began_ns = uv_hrtime();

	inner.operations = operations;
	inner.handle = operations->working_copy;
	for (operations->number = 0; text.size > 0; request_reset(&request)) {
		enum request_state state = request_parse(&request, text, text.size);

		if (state != REQUEST_READY)
			return call_fail(call, STATUS_ERR, "operation %zu cannot be read: %s",
					 operations->number + 1,
					 state == REQUEST_MALFORMED
						 ? request.problem
						 : "it is cut short, or lacks its line end");
		text = (struct span){ text.data + request.size, text.size - request.size };
		if (request_count(&request) == 0)
			continue;
		if (!call_is_in_time(call, began_ns))
			return false;
		operations->number++;
		call_take_words(&inner, request_words(&request), request_count(&request));
		inner.broken_rule = RULE_NONE;
		replies.size = 0;
		if (!prepare(&inner) || !visit(&inner))
			operations_refuse(operations, inner.broken_rule, &inner.error);
	}
	return true;
}

static bool settle_scope(void *context, const char *path, const struct key *scope)
{
	struct operations *operations = context;
	struct conversion conversion = call_conversion(operations->call);

	conversion.schema = operations->state.schema;
	if (scope->implied) {
		values_convert(&operations->working_copy->root, path, &conversion);
		tree_edit(&operations->scopes, path)->implied = false;
	}
	return true;
}

static void settle_schema(struct operations *operations)
{
	struct conversion conversion = { operations->state.schema, operations->call->keyring,
					 .old_schema = operations->settled_schema };

	values_convert(&operations->working_copy->root, "/", &conversion);
	schema_unref(operations->settled_schema);
	operations->settled_schema = schema_copy(operations->state.schema);
}

static void settle(struct operations *operations)
{
	if (!operations->is_unsettled)
		return;

	CLEANUP(key_release) struct key *scopes = key_ref(operations->scopes);

	if (!schema_equal(operations->settled_schema, operations->state.schema))
		settle_schema(operations);
	tree_walk(scopes, "/", settle_scope, operations);
	operations->is_unsettled = false;
}

/* How much of its keys an operation reads, besides the values that it names. */
static enum read_extent extent_of(const struct call *call)
{
	switch (call->command->id) {
	case COMMAND_set_data:
	case COMMAND_set_record:
	case COMMAND_set_null:
	case COMMAND_set_reference:
	case COMMAND_delete_data:
	case COMMAND_load_data:
	case COMMAND_keep_data:
	case COMMAND_add_key:
	case COMMAND_make_key:
	case COMMAND_set_scope:
	case COMMAND_prune:
	case COMMAND_from_folder:
	case COMMAND_if_key:
	case COMMAND_if_no_key:
	case COMMAND_if_data:
	case COMMAND_if_no_data:
		return READ_PRESENCE;
	case COMMAND_if_unchanged:
		return call_has(call, OPTION_SUBTREE) ? READ_SUBTREE : READ_KEY;
	case COMMAND_delete_all_data:
	case COMMAND_set_last_change_time:
		return READ_KEY;
	default:
		return READ_SUBTREE;
	}
}

static bool run_operation(struct call *call)
{
	enum command_id id = call->command->id;

	if (call->command->path >= 0)
		read_set_add_key(call->operations->reads, call->target.path.data, extent_of(call));
	if (call->command->to_path >= 0)
		read_set_add_key(call->operations->reads, call->destination.path.data,
				 extent_of(call));
	if (call->operations->is_unsettled && id != COMMAND_set_scope && id != COMMAND_set_schema &&
	    id != COMMAND_make_key) {
		settle(call->operations);
		arguments_resolve(call); /* the working copy has a new root */
	}
	return command_run(call);
}

static size_t operation_naming(const struct key *named, const struct change *change)
{
	const struct key *key =
		change && change->kind == CHANGE_VALUE ? tree_find(named, change->path) : NULL;
	const struct value *mark = key ? key_slot(key, change_value(change)) : NULL;

	return mark ? value_dword(mark) : 0;
}

/* The one that named the value, else its definition, else the nearest key. */
static size_t blame(void *context, const struct change *cause, const struct change *definition,
		    enum severity severity)
{
	const struct operations *operations = context;
	size_t number = operation_naming(operations->named, cause);
	struct lineage lineage;

	(void)severity;
	if (!number)
		number = operation_naming(operations->named, definition);
	if (number || !cause)
		return number;
	lineage_find(&lineage, operations->named, cause->path);
	while (!number && lineage.count > 0)
		number = lineage.keys[--lineage.count]->changed;
	return number;
}

static void warn_of_lost_switch(struct operations *operations)
{
	if (snapshot_settings(operations->call->snapshot).live_editing &&
	    !tree_find(operations->working_copy->root, "/LM"))
		problems_add(&operations->problems, SEVERITY_WARNING, (struct place){ 0 },
			     "removing /LM turns live editing of MetaBase.xml off; to turn it on "
			     "again: mbctl add /LM IIsComputer && mbctl set /LM "
			     "EnableEditWhileRunning 1");
}

bool operations_plan(struct operations *operations, struct span text, bool is_traced)
{
	struct call *call = operations->call;
	struct transaction *transaction = call->commit.transaction;
	struct diff_options options = { .lists_resets = call_drafts_blindly(call, "/"),
					.most_bytes = call->limits->transaction_bytes };

	operations->reads = plan_reads(call);
	if (is_traced)
		operations->named = key_new(span_of(""));
	if (!operations_each(operations, text, run_operation) || !operations_check_log(operations))
		return false;
	settle(operations);
	operations_prune(operations);
	if (operations->is_folder) {
		transaction->route = ROUTE_FOLDER;
		operations_spare_trials(operations);
	}
	if (!schema_equal(operations->state.schema, call->snapshot->schema)) {
		transaction->schema = schema_ref(operations->state.schema);
		transaction->route = ROUTE_SCHEMA;
	}
	written_shares_add_all(&call->commit.written, &operations->working_copy->written);

	bool is_whole = diff_keys(call->snapshot->tree, operations->working_copy->root, "/",
				  options, &transaction->changes);
	struct admission admission =
		call_admission(call, operations->working_copy->root, ORIGIN_REQUEST);

	working_copy_add_notes(call, operations->working_copy);
	admission.blame = is_traced ? blame : NULL;
	admission.context = operations;
	(is_whole ? admit : admit_whole)(&admission, &operations->problems);
	if (is_traced && is_whole && transaction->route == ROUTE_FOLDER)
		operations_check_drift(operations, &admission);
	if (is_traced)
		warn_of_lost_switch(operations);
	read_set_add_changes(operations->reads, &transaction->changes);
	return true;
}

bool run_make_key(struct call *call)
{
	return working_copy_make_key(call, &call->target) && call_ok(call);
}

bool run_keep_data(struct call *call)
{
	struct named_property named;
	struct lineage lineage;

	lineage_find(&lineage, call->target.root, call->target.path.data);
	/* A dump names each secret this way, and has to apply where one is not defined too. */
	if (argument_property(call, &lineage, call->arguments[1], &named))
		operation_spare_value(call, call->target.path.data, named.id);
	return call_ok(call);
}
