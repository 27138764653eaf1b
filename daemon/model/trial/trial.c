/* Begins a trial, and finds one. */
#include "daemon/model/trial/trial.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/change/stored_plan.h"

bool trial_is_below(const struct stored_change *lower, const struct stored_change *upper)
{
	return lower->rank != upper->rank ? lower->rank < upper->rank : lower->id < upper->id;
}

static void note_step(struct transaction *transaction, const struct stored_change *trial,
		      enum trial_step step, uint64_t number)
{
	stored_edits_note_trial(
		&transaction->stored,
		&(struct trial_note){ step, trial->id, number, trial->seconds, trial->path });
}

void trial_note_end(struct transaction *transaction, const struct stored_item *item,
		    enum trial_step step)
{
	stored_edits_end(&transaction->stored, item->change->id);
	note_step(transaction, item->change, step, item->number);
}

struct repeats {
	const struct snapshot *before;
	const struct key *changed, *on_trial; /* slots */
	struct changes *changes;
};

/* A value that is on trial, and is set to what it is, is on this trial too. */
static bool add_repeats(void *context, const char *path, const struct key *rewritten)
{
	const struct repeats *repeats = context;
	const struct key *key = tree_find(repeats->before->tree, path);

	for (size_t i = 0; key && i < rewritten->value_count; i++) {
		struct value *value = (struct value *)key_slot(key, rewritten->values[i]);
		struct change repeat = {
			.path = path, .before = value, .after = value, .implied = true
		};

		if (value && !slots_have(repeats->changed, &repeat) &&
		    slots_have(repeats->on_trial, &repeat))
			changes_add(repeats->changes, repeat);
	}
	return true;
}

static void list_slots(const struct transaction *transaction, const struct snapshot *before,
		       const struct key *rewritten, struct changes *changes)
{
	CLEANUP(key_release) struct key *changed = NULL;
	CLEANUP(key_release) struct key *on_trial = NULL;

	for (size_t i = 0; i < transaction->changes.count; i++) {
		struct change change = transaction->changes.items[i];

		if (rewritten)
			slots_add(&changed, &change);
		change.implied = false;
		if (value_is_volatile(change.before))
			change.before = NULL;
		if (!change_is_missed_by_diff(&change) &&
		    (change.kind != CHANGE_VALUE || change_value(&change)))
			changes_add(changes, change);
	}
	if (!rewritten)
		return;
	EACH_TRIAL (item, before->stored)
		if (tree_find(rewritten, item->change->path))
			slots_add_trial(&on_trial, item->change, before->schema);
	tree_walk(rewritten, "/", add_repeats,
		  &(struct repeats){ before, changed, on_trial, changes });
}

bool trial_begin(struct transaction *transaction, const struct snapshot *before,
		 const struct key *rewritten, uint64_t seconds, uint64_t now, struct error *error)
{
	CLEANUP(transaction_release)
	struct transaction *tried =
		transaction_new(transaction->route, &transaction->author, transaction->message);
	struct snapshot named = *before;

	if (transaction->schema && transaction->route == ROUTE_SCHEMA)
		return error_set(error, STATUS_INVALID_DATA,
				 "the global schema is never rolled back, so a change to it cannot "
				 "be on trial; a scope's definitions can");
	list_slots(transaction, before, rewritten, &tried->changes);
	if (tried->changes.count == 0)
		return true;
	changes_sort(&tried->changes);
	/* The global definitions that a restore brings back stay. */
	named.schema = transaction->schema ? transaction->schema : before->schema;

	CLEANUP(stored_change_release)
	struct stored_change *trial = stored_change_take(tried, &named, STORED_TRIAL, error);

	if (!trial)
		return false;
	trial->time = now;
	trial->seconds = seconds;
	EACH_TRIAL (item, before->stored)
		if (item->change->rank >= trial->rank)
			trial->rank = item->change->rank + 1;
	stored_list_put(&transaction->stored.added, (struct stored_item){ .change = trial });
	note_step(transaction, trial, TRIAL_BEGINS, 0);
	return true;
}

static bool is_inherited(const struct value *value)
{
	return value && (value->attributes & ATTRIBUTE_INHERIT);
}

bool change_reaches_key(const struct change *change, const struct key *tree, const char *key)
{
	const char *rest = path_below(change->path, key);
	struct lineage lineage;

	if (!rest || change->kind != CHANGE_VALUE)
		return rest;

	const struct value *value = change_value(change);

	if (value->kind != VALUE_PROPERTY && value->kind != VALUE_DEFINITION)
		return false;
	if (path_depth(rest) == 0)
		return true;
	if (value->kind == VALUE_PROPERTY && !is_inherited(change->before) &&
	    !is_inherited(change->after))
		return false;
	lineage_find(&lineage, tree, key);
	for (size_t i = path_depth(change->path) + 1; i < lineage.count; i++)
		if (key_property(lineage.keys[i], value->id))
			return false;
	return true;
}
