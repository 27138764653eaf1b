/* Changing the shape of the tree, in a handle's working copy. */
#include "daemon/base/memory.h"
#include "daemon/server/commands/change/operations.h"
#include "daemon/server/commands/data/assignment.h"
#include "daemon/server/commands/data/working_copy.h"
#include "daemon/server/commands/steps.h"

static bool refuse_existing(struct call *call, const char *path)
{
	return call_fail(call, STATUS_ALREADY_EXISTS, "the key %s exists already", path);
}

bool run_add_key(struct call *call)
{
	struct target *target = &call->target;
	struct assignment key_type = { span_of("KeyType"), NULL, &call->arguments[2], 1,
				       .is_global = true };

	if (tree_find(target->root, target->path.data))
		return refuse_existing(call, target->path.data);
	if (!working_copy_make_key(call, target))
		return false;
	if (call->count < 3 || call->arguments[2].size == 0 ||
	    text_is(call->arguments[2], "IIsConfigObject"))
		return call_ok(call);
	return working_copy_assign(call, &key_type) && call_ok(call);
}

static const struct key *removable_key(struct call *call)
{
	const struct target *target = &call->target;

	if (*target_relative(target, target->path.data))
		return target_key(call, target);
	error_format(&call->error, STATUS_INVALID_DATA,
		     "the path must name a key below the handle, and not the handle's own key %s",
		     target->path.data);
	return NULL;
}

/* A handle above the key has shown the right to its parent. The working copy of a CHANGE has not.
 */
static bool may_delete(struct call *call)
{
	const struct target *target = &call->target;
	bool is_itself =
		target->handle->covers_itself && !*target_relative(target, target->path.data);

	if (!is_itself && !call->operations)
		return removable_key(call);

	CLEANUP(memory_release) char *parent = path_parent(target->path.data);

	return call_require(call, parent, RIGHT_WRITE) &&
	       (is_itself ? target_key(call, target) : removable_key(call));
}

bool run_delete_key(struct call *call)
{
	if (!may_delete(call))
		return false;
	if (call_has(call, OPTION_LEAF) && key_child_count(target_key(call, &call->target)) > 0)
		return call_fail(call, STATUS_CONFLICT, "%s has keys below it",
				 call->target.path.data);
	operation_name_key(call, call->target.path.data, false);
	tree_remove(&call->target.handle->root, call->target.path.data);
	return call_ok(call);
}

bool run_delete_child_keys(struct call *call)
{
	if (!target_key(call, &call->target))
		return false;
	operation_name_key(call, call->target.path.data, false);
	key_remove_children(tree_edit(&call->target.handle->root, call->target.path.data));
	return call_ok(call);
}

static bool may_copy_key(void *context, const char *path, const struct key *key)
{
	for (size_t i = 0; i < key->value_count; i++)
		if (!working_copy_may_copy(context, key->values[i], path))
			return false;
	return true;
}

/* The checks on putting the target's subtree at another path. */
static bool may_place(struct call *call, const struct key *source, struct handle *handle,
		      const char *path)
{
	const char *from = call->target.path.data;
	struct tree_size size = tree_measure(source, path);

	return (call_may_subtree(call, from, RIGHT_SECRETS) ||
		tree_walk(source, from, may_copy_key, call)) &&
	       depth_check(size.depth, call->limits, &call->error) &&
	       working_copy_charge(call, handle, size.bytes);
}

/* A trial follows its key only to a new path, and its values would otherwise stay for good. */
static bool may_move_trials(struct call *call, const char *from, const char *to)
{
	return !trials_at(call->snapshot->stored, from) || !tree_find(call->snapshot->tree, to) ||
	       call_fail(call, STATUS_CONFLICT,
			 "%s has something on trial, and so cannot replace %s; confirm or undo the "
			 "trial first",
			 from, to);
}

struct placing {
	struct call *call;
	struct handle *handle;
};

static bool note_values(void *context, const char *path, const struct key *key)
{
	const struct placing *placing = context;
	bool is_on_trial = trials_at(placing->call->snapshot->stored, path);

	for (size_t i = 0; is_on_trial && i < key->value_count; i++)
		call_note_value(placing->call, &placing->handle->written, path, key->values[i]);
	return true;
}

/* What arrives where something is on trial is written, even if it is the same. */
static void note_placed(struct placing placing, const struct key *source, const char *path)
{
	if (trials_at(placing.call->snapshot->stored, path))
		tree_walk(source, path, note_values, &placing);
}

bool run_rename_key(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer renamed = { 0 };
	CLEANUP(buffer_deinit) struct buffer from = { 0 };
	CLEANUP(key_release) struct key *key = key_ref(removable_key(call));
	struct handle *handle = call->target.handle;
	struct span name = call->arguments[2];
	struct lineage lineage;

	if (!key || !name_check(name, call->limits, &call->error))
		return false;
	lineage_find(&lineage, handle->root, call->target.path.data);
	lineage_path(&lineage, lineage.count - 1, &from);
	lineage_path(&lineage, lineage.count - 2, &renamed);
	path_push(&renamed, name);
	operation_name_key(call, from.data, false);
	operation_name_key(call, renamed.data, true);
	if (name_compare(name, key_name(key)) == 0) {
		tree_respell(&handle->root, renamed.data);
		return call_ok(call);
	}
	if (tree_find(handle->root, renamed.data))
		return refuse_existing(call, renamed.data);
	if (!may_move_trials(call, from.data, renamed.data) ||
	    !may_place(call, key, handle, renamed.data))
		return false;
	note_placed((struct placing){ call, handle }, key, renamed.data);
	tree_remove(&handle->root, from.data);
	tree_put(&handle->root, renamed.data, key);
	changes_add(
		&handle->notes,
		(struct change){ .kind = CHANGE_RENAME, .path = renamed.data, .from = from.data });
	return call_ok(call);
}

bool run_copy_key(struct call *call)
{
	const struct target *destination = &call->destination;
	const char *from = call->target.path.data, *to = destination->path.data;
	bool move = call_has(call, OPTION_MOVE);
	CLEANUP(key_release)
	struct key *source = key_ref(move ? removable_key(call) : target_key(call, &call->target));

	if (!source)
		return false;
	if (call_has(call, OPTION_NEW) && tree_find(destination->handle->root, to))
		return refuse_existing(call, to);
	if (move && path_below(from, to))
		return call_fail(call, STATUS_INVALID_DATA, "%s cannot be moved into itself", from);
	if ((move && !may_move_trials(call, from, to)) ||
	    !may_place(call, source, destination->handle, to) ||
	    !working_copy_charge_path(call, destination) || !working_copy_note_copy(call))
		return false;

	CLEANUP(key_release) struct key *before = key_ref(destination->handle->root);
	CLEANUP(key_release) struct key *copied = key_ref(before);
	void (*place)(struct key **, const char *, const struct key *) =
		call_has(call, OPTION_OVERWRITE) ? tree_put : tree_overlay;

	place(&copied, to, source);
	if (!copy_keeps_secrets(call, before, copied, to))
		return false;
	operation_name_key(call, to, true);
	note_placed((struct placing){ call, destination->handle }, source, to);
	if (move) {
		operation_name_key(call, from, false);
		tree_remove(&call->target.handle->root, from);
	}
	place(&destination->handle->root, to, source);
	return working_copy_review(call, destination->handle, before, false, NULL);
}

bool run_set_last_change_time(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer spelt = { 0 };
	struct handle *handle = call->target.handle;
	const struct key *key = target_key(call, &call->target);
	struct change touch = { .kind = CHANGE_TOUCH };

	if (!key || !argument_number(call, call->arguments[2], "the time", &touch.time) ||
	    !working_copy_charge(call, handle, KEY_BYTES + call->target.path.size))
		return false;
	tree_edit(&handle->root, call->target.path.data)->time = touch.time;
	tree_spell(handle->root, call->target.path.data, &spelt);
	touch.path = spelt.data;
	changes_add(&handle->notes, touch);
	return call_ok(call);
}
