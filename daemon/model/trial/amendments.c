/* Finds the slots that a transaction takes off trial, or moves. */
#include "daemon/model/trial/amendments.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/change/move.h"
#include "daemon/model/change/stored_plan.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/lookup.h"
#include "daemon/model/secret/secrecy.h"
#include "daemon/model/trial/trial.h"

static struct stored_change *amendment_of(struct amending *amending)
{
	if (!amending->amendment) {
		struct stored_change *amendment = amending->amendment = stored_change_new();

		amendment->id = amending->trial->id;
		amendment->kind = STORED_AMENDMENT;
		memcpy(amendment->share, amending->trial->share, sizeof(amendment->share));
		amendment->definitions = schema_copy(amending->trial->definitions);
	}
	return amending->amendment;
}

static void withdraw(struct amending *amending, struct change change)
{
	change.implied = true;
	changes_add(&amendment_of(amending)->changes, change);
}

bool amending_add(struct amending *amending, const struct stored_change *source,
		  struct change change)
{
	struct stored_change *amendment = amendment_of(amending);

	schema_add_used(amendment->definitions, source->definitions, change_value(&change));

	CLEANUP(value_release)
	struct value *before = stored_value_in(source, amendment->definitions, change.before);
	CLEANUP(value_release)
	struct value *after = stored_value_in(source, amendment->definitions, change.after);

	if (!before != !change.before || !after != !change.after)
		return false;
	change.before = before;
	change.after = after;
	change.implied = false;
	changes_add(&amendment->changes, change);
	return true;
}

static void finish_into(struct amending *amending, struct stored_list **added)
{
	CLEANUP(stored_change_release) struct stored_change *amendment = amending->amendment;

	amending->amendment = NULL;
	if (!amendment || amendment->changes.count == 0)
		return;
	stored_change_find_path(amendment);
	stored_list_put(added, (struct stored_item){ .change = amendment });
}

void amending_finish(struct amending *amending, struct transaction *transaction)
{
	finish_into(amending, &transaction->stored.added);
}

struct writing {
	const struct snapshot *before;
	const struct requester *requester;
	const struct key *rewritten;
	struct key *slots;
	struct moves moves;
};

/* Where that slot's key has gone with the nearest that existed, or NULL. The caller frees it. */
static char *find_destination(const struct writing *writing, const char *path)
{
	CLEANUP(buffer_deinit) struct buffer source = { 0 };
	struct buffer destination = { 0 };

	if (writing->moves.count == 0)
		return NULL;

	struct lineage lineage;

	lineage_find(&lineage, writing->before->tree, path);
	lineage_path(&lineage, lineage.count - 1, &source);

	const struct move_end *end = moves_end(&writing->moves, source.data);
	const char *rest = path_below(source.data, path);

	if (!end || !end->destination || tree_find(writing->moves.edited, source.data))
		return NULL;
	buffer_append_string(&destination, end->destination);
	for (struct span name; path_next(&rest, &name);)
		path_push(&destination, name);
	buffer_string(&destination);
	return destination.data;
}

/* The undo would put the old secret where the mover has chosen. */
static bool may_move(const struct writing *writing, const struct change *change)
{
	const struct requester *requester = writing->requester;

	return !requester ||
	       (access_rights(requester->access, requester->credentials, change->path) &
		RIGHT_SECRETS) ||
	       !(value_is_secret(change->before) ||
		 secrecy_covers(writing->before, change->path, change->before, ANY_AGE));
}

/* An editor that only moves a value removes at the source just what it adds at the destination. */
static bool is_written_anew(const struct writing *writing, const struct change *source,
			    const struct change *moved)
{
	const struct value *written =
		writing->rewritten ? change_slot_in(moved, writing->rewritten) : NULL;

	return written && !value_equal(written, change_slot_in(source, writing->rewritten));
}

static void follow_move(const struct writing *writing, struct amending *amending,
			struct change theirs, struct change mine)
{
	CLEANUP(memory_release) char *destination = find_destination(writing, mine.path);

	if (!destination || mine.kind == CHANGE_RENAME || !may_move(writing, &mine))
		return;

	struct change moved = mine;

	theirs.path = moved.path = destination;
	if (value_equal(change_slot_in(&mine, writing->before->tree),
			change_slot_in(&moved, writing->moves.edited)) &&
	    !is_written_anew(writing, &mine, &moved))
		amending_add(amending, amending->trial, theirs);
}

static void withdraw_written(const struct writing *writing, const struct stored_change *trial,
			     struct stored_list **added)
{
	struct amending amending = { .trial = trial };

	if (!slots_are_near(writing->slots, trial->path))
		return;
	for (size_t i = 0; i < trial->changes.count; i++) {
		CLEANUP(trial_change_deinit)
		struct trial_change mine = trial_change_at(trial, i, writing->before->schema);

		if (!mine.is_known || !slots_have(writing->slots, &mine.change))
			continue;
		withdraw(&amending, trial->changes.items[i]);
		follow_move(writing, &amending, trial->changes.items[i], mine.change);
	}
	finish_into(&amending, added);
}

/* A value that has only followed its definition was written by nobody. */
static bool is_conversion(const struct change *change, const struct conversion *conversion)
{
	const struct value *old = change->before, *new = change->after;

	return change->kind == CHANGE_VALUE && old && new &&new->kind == VALUE_PROPERTY &&
	       (old->syntax != new->syntax || old->attributes != new->attributes) &&
	       value_same_text(conversion, old, new);
}

bool trials_may_reach(const struct snapshot *before, const char *path)
{
	return trials_at(before->stored, path) ||
	       (trials_at(before->stored, "/") && !tree_find(before->tree, path));
}

/* A trial may have given the value another type than the buffer has. */
static bool holds_in(const struct change *change, const struct key *tree,
		     const struct conversion *conversion)
{
	const struct value *present = change->after ? change_slot_in(change, tree) : NULL;

	return change_is_held(change, tree) ||
	       (present && present->kind == VALUE_PROPERTY &&
		value_same_text(conversion, change->after, present));
}

void trials_note_edit(struct key **rewritten, const struct changes *differences,
		      const struct snapshot *before, const struct key *after,
		      const struct keyring *keyring)
{
	struct conversion conversion = { before->schema, keyring, .may_unseal = true };

	for (size_t i = 0; i < differences->count; i++) {
		const struct change *change = &differences->items[i];

		if (trials_may_reach(before, change->path) &&
		    holds_in(change, after, &conversion) && !is_conversion(change, &conversion))
			slots_add(rewritten, change);
	}
}

static bool is_off_trial(void *trials, const char *path, const struct key *slots)
{
	return (slots->value_count == 0 && !slots->changed) || !trials_at(trials, path);
}

/* The log would otherwise not say who has made a value stay. */
static void note_keeping(struct transaction *transaction, const struct stored_list *trials)
{
	EACH_STORED(added, transaction->stored.added)
	{
		const struct stored_change *amendment = added->change;

		if (amendment->kind != STORED_AMENDMENT)
			continue;
		stored_edits_note_trial(
			&transaction->stored,
			&(struct trial_note){ TRIAL_KEEPS, amendment->id,
					      stored_list_find(trials, amendment->id)->number,
					      .path = amendment->path });
		return;
	}
}

void trials_follow(struct transaction *transaction, const struct snapshot *before,
		   const struct key *rewritten, const struct policy *policy)
{
	const struct changes *changes = &transaction->changes;
	struct conversion conversion = { transaction->schema ? transaction->schema : before->schema,
					 policy->keyring, .may_unseal = true };
	bool redefines = changes->redefines || transaction->schema;
	bool adds = false, deletes = false;

	if (!trials_at(before->stored, "/") || transaction->stored.trial.step != TRIAL_NONE ||
	    stored_list_count(transaction->stored.added, STORED_AMENDMENT) > 0)
		return;

	struct writing writing = { before, policy->requester, rewritten, .slots = NULL };

	if (rewritten && !tree_walk(rewritten, "/", is_off_trial, before->stored))
		writing.slots = key_ref(rewritten);
	for (const struct change *change = changes->items; change < changes->items + changes->count;
	     change++) {
		adds |= change->kind == CHANGE_ADD;
		if (!trials_at(before->stored, change->path) ||
		    (redefines && is_conversion(change, &conversion)))
			continue;
		deletes |= change->kind == CHANGE_DELETE;
		slots_add(&writing.slots, change);
	}
	if (!writing.slots)
		return;
	if (adds && deletes) {
		moves_find(&writing.moves, before->tree, changes);
		moves_follow_listed(&writing.moves, trials_at(before->stored, "/"));
	}
	EACH_TRIAL (item, before->stored)
		withdraw_written(&writing, item->change, &transaction->stored.added);
	if (changes->count == 0)
		note_keeping(transaction, before->stored);
	moves_deinit(&writing.moves);
	key_unref(writing.slots);
}

void trial_confirm(struct transaction *transaction, const struct stored_item *item,
		   const struct snapshot *before)
{
	struct writing writing = { .before = before };

	slots_add_trial(&writing.slots, item->change, before->schema);
	EACH_TRIAL (other, before->stored)
		if (trial_is_below(other->change, item->change))
			withdraw_written(&writing, other->change, &transaction->stored.added);
	key_unref(writing.slots);
	trial_note_end(transaction, item, TRIAL_CONFIRMS);
}

void trials_give_way(struct stored_list **list, const struct share *share,
		     const struct schema *schema)
{
	struct writing writing = { .before = &(struct snapshot){
					   .schema = (struct schema *)schema } };
	CLEANUP(stored_edits_deinit) struct stored_edits edits = { 0 };

	slots_add(&writing.slots, &(struct change){ .kind = CHANGE_DELETE, .path = share->path });
	EACH_TRIAL (item, *list)
		withdraw_written(&writing, item->change, &edits.added);
	key_unref(writing.slots);
	stored_edits_apply(&edits, list, (struct stored_item){ 0 });
}
