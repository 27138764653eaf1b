/* Changing values: in a handle's working copy, or with PUT in a transaction of their own. */
#include "daemon/server/commands/change/conditions.h"
#include "daemon/server/commands/change/operations.h"
#include "daemon/server/commands/data/assignment.h"
#include "daemon/server/commands/data/working_copy.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/commit/guard.h"
#include "daemon/server/commit/pipeline.h"
#include "daemon/server/commit/result_stage.h"

static bool find_lineage(struct call *call, const struct key *root, struct lineage *lineage)
{
	lineage_find(lineage, root, call->target.path.data);
	return lineage->complete || refuse_missing_key(call, call->target.path.data);
}

static bool assign(struct call *call, struct assignment assignment)
{
	return working_copy_assign(call, &assignment) && call_ok(call);
}

bool run_set_data(struct call *call)
{
	return assign(call, assignment_at(call, 2, false));
}

bool run_set_record(struct call *call)
{
	return assign(call, assignment_at(call, 2, true));
}

bool run_set_null(struct call *call)
{
	struct span name = call->arguments[2];
	struct property property;
	struct lineage lineage;

	if (!find_lineage(call, call->target.root, &lineage))
		return false;

	const struct key *scope = scope_of(&lineage, NULL);

	if (!scope)
		return call_fail(call, STATUS_INVALID_DATA,
				 "%s is in no scope, and only a scope's values can be hidden",
				 call->target.path.data);
	if (!scope_property_called(scope, name, &property))
		return refuse_unknown_name(call, scope, name);

	const struct value *held = key_property(lineage.keys[lineage.count - 1], property.id);

	/* A file in git has a blank where the secret goes. */
	if (call->operations && call->operations->is_folder && value_is_secret(held) &&
	    !value_is_null(held)) {
		operation_spare_value(call, call->target.path.data, property.id);
		return call_ok(call);
	}

	CLEANUP(value_release) struct value *null = property_null(&property);

	return (call->operations || call_admit_value(call, &lineage, null)) &&
	       working_copy_set(call, &call->target, null) && call_ok(call);
}

/*
 * Makes the call's transaction. A PUT in a MULTI changes the working copy instead. A PUT of the
 * value that is there needs none, except in a share, where etcd may have a newer one, and if it
 * is on trial.
 */
static bool plan_put(struct call *call, struct assignment assignment, const struct lineage *lineage)
{
	CLEANUP(value_release) struct value *value = assignment_value(call, &assignment, lineage);

	if (!value)
		return false;

	const struct value *current = key_slot(lineage->keys[lineage->count - 1], value);

	if (value_equal(current, value) || call->working_copy)
		call_note_value(call, &call->commit.written, call->target.path.data, value);
	if (value_equal(current, value)) {
		if (!value_is_volatile(value))
			call_note_write(call, call->target.path.data);
		if ((call->commit.written.share || call->commit.written.on_trial) &&
		    !call->working_copy)
			call_begin(call, ROUTE_API);
		return true;
	}
	if (!call_admit_value(call, lineage, value))
		return false;
	if (call->working_copy) {
		key_set(tree_edit(call->working_copy, call->target.path.data), value);
		return true;
	}
	lineage_path(lineage, lineage->count - 1, &call->target.path);
	changes_add(&call_begin(call, ROUTE_API)->changes,
		    (struct change){ .path = call->target.path.data,
				     .before = (struct value *)current,
				     .after = value });
	return true;
}

static call_step put_value, put_if_unchanged, put_alone;

static bool put(struct call *call, struct assignment assignment)
{
	bool is_pipelined = call->handle && call->handle->lock.shared;
	struct lineage lineage;

	if (!call_require(call, call->target.path.data, RIGHT_WRITE) ||
	    !find_lineage(call, call->snapshot->tree, &lineage))
		return false;

	if (call->handle && !is_pipelined)
		call_allow_replan(call, call->command->id == COMMAND_put_if ? put_if_unchanged
									    : put_value);

	bool saw_ahead = is_pipelined && pipeline_look_ahead(call, &lineage);
	bool planned = plan_put(call, assignment, &lineage);

	if (call->commit.transaction && is_pipelined &&
	    (call->commit.written.on_trial ||
	     result_stage_concerns(call->services->results, call->commit.transaction))) {
		call_start_over(call);
		return put_alone(call);
	}
	if (call->commit.transaction)
		return is_pipelined ? pipeline_commit(call) : call_commit(call, call_ok);
	return saw_ahead ? pipeline_answer_later(call, planned) : planned && call_ok(call);
}

static bool put_value(struct call *call)
{
	return put(call, assignment_at(call, 1, call->command->id == COMMAND_put_record));
}

static bool put_if_unchanged(struct call *call)
{
	return key_is_unchanged(call, call->arguments[0], &(uint64_t){ 0 }) &&
	       put(call, assignment_at(call, 2, false));
}

/* A guard, etcd or a dependent may refuse a write, so nothing can be built on it until then. */
static bool put_alone(struct call *call)
{
	if (call->handle)
		handle_close(call->handle);
	call->handle = NULL;
	if (!list_empty(&call->session->pending_writes))
		return call_queue(call, put_alone);
	return call_lock(call, call->target.path.data, true, call->session->timeout_ms, put_value);
}

/* The guard or the share may have come while it waited for its lock. */
static bool put_unless_guarded(struct call *call)
{
	const char *path = call->target.path.data;

	return guards_are_near(call->services->guards, path) ||
			       shares_containing(call->snapshot->shares, path)
		       ? put_alone(call)
		       : put_value(call);
}

/* In a MULTI, EXEC holds the lock. */
bool run_put(struct call *call)
{
	return call->working_copy ? put_value(call) : call_lock_shared(call, put_unless_guarded);
}

bool run_put_record(struct call *call)
{
	return run_put(call);
}

/* Its lock is not shared, since the writes under way have no change number yet. */
bool run_put_if(struct call *call)
{
	return call->working_copy ? put_if_unchanged(call)
				  : call_lock(call, call->target.path.data, true,
					      call->session->timeout_ms, put_if_unchanged);
}

bool run_delete_data(struct call *call)
{
	struct span off = span_of("FALSE");
	struct named_property named;
	struct lineage lineage;

	if (!find_lineage(call, call->target.root, &lineage) ||
	    !argument_property(call, &lineage, call->arguments[2], &named))
		return false;

	const struct value *value = key_property(lineage.keys[lineage.count - 1], named.id);

	if (!value)
		return refuse_missing_value(call, call->arguments[2]);
	if (named.flag)
		return assign(call, (struct assignment){ call->arguments[2], NULL, &off, 1,
							 .is_global = true });
	operation_name_value(call, call->target.path.data, VALUE_PROPERTY, named.id);
	key_unset(tree_edit(&call->target.handle->root, call->target.path.data), value);
	return call_ok(call);
}

static void unset_matching(struct call *call, const struct value_filter *filter)
{
	struct key *key = tree_edit(&call->target.handle->root, call->target.path.data);

	for (size_t i = key->value_count; i-- > 0;)
		if (filter_passes(filter, key->values[i]))
			key_unset(key, key->values[i]);
}

bool run_delete_all_data(struct call *call)
{
	struct value_filter filter;

	if (!option_filter(call, &filter) || !target_key(call, &call->target))
		return false;
	unset_matching(call, &filter);
	return call_ok(call);
}

/* The values that COPYDATA takes, on a key of their own. */
static bool choose_values(struct call *call, const struct value_filter *filter, struct key *chosen)
{
	CLEANUP(buffer_deinit) struct buffer origin_path = { 0 };
	struct lineage lineage;

	if (!find_lineage(call, call->target.root, &lineage))
		return false;
	if (call_has(call, OPTION_INHERIT))
		lineage_gather(&lineage, chosen);
	else
		key_share_values(chosen, lineage.keys[lineage.count - 1]);
	for (size_t i = chosen->value_count; i-- > 0;) {
		const struct value *value = chosen->values[i];
		size_t origin = 0;

		if (!filter_passes(filter, value)) {
			key_unset(chosen, value);
			continue;
		}
		lineage_inherit(&lineage, value->id, &origin);
		lineage_path(&lineage, origin, &origin_path);
		if (!working_copy_may_copy(call, value, origin_path.data))
			return false;
	}
	return true;
}

bool run_copy_data(struct call *call)
{
	CLEANUP(key_release) struct key *chosen = key_new(span_of(""));
	const struct target *destination = &call->destination;
	struct value_filter filter;

	if (!option_filter(call, &filter) || !choose_values(call, &filter, chosen) ||
	    !target_key(call, destination) || !working_copy_note_copy(call))
		return false;

	CLEANUP(key_release) struct key *before = key_ref(destination->handle->root);

	if (call_has(call, OPTION_MOVE))
		unset_matching(call, &filter);
	for (size_t i = 0; i < chosen->value_count; i++)
		if (!working_copy_set(call, destination, chosen->values[i]))
			return false;
	return working_copy_review(call, destination->handle, before, false, NULL);
}
