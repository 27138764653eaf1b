/*
 * A change that a later trial has built on is not undone, but handed to that trial, which then goes
 * back further. So trials end at the original state in any order.
 *
 * The rest is undone on a copy of the tree. If admission refuses a part, as it does the removal of
 * a definition that has since been used, that part stays and the undo is planned again.
 */
#include "daemon/model/trial/undo.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/model/change/admission.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/change/stored_plan.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/trial/amendments.h"
#include "daemon/model/trial/trial.h"

#include <inttypes.h>

enum {
	MOST_PLANS = 20
};

struct undoing {
	const struct stored_change *trial;
	const struct snapshot *before;
	struct conversion conversion;
	struct changes own; /* that are not handed on, with this host's ids */
	struct key *root;
	struct key *staying, *stayed; /* marks of what was refused: so far, and before this plan */
	bool has_refusals;	      /* that are new in this plan */
	struct problems unfit;	      /* the old values that this plan could not use */
};

static bool uses_definition(const struct stored_change *trial, const struct change *definition)
{
	for (size_t i = 0; i < trial->changes.count; i++) {
		const struct change *change = &trial->changes.items[i];

		if (change->kind == CHANGE_VALUE && change_value(change)->is_scoped &&
		    change_value(change)->id == change_value(definition)->id &&
		    path_below(definition->path, change->path))
			return true;
	}
	return false;
}

static bool builds_on(const struct stored_change *later, const struct key *slots,
		      const struct change *change)
{
	return slots_have(slots, change) ||
	       (change->kind == CHANGE_ADD && slots_are_near(slots, change->path)) ||
	       (change_is_definition(change) && uses_definition(later, change));
}

/* Gives the number of those that it has handed on. */
static size_t hand_to(const struct undoing *undoing, const struct stored_change *later,
		      bool *is_handed, struct transaction *transaction)
{
	CLEANUP(key_release) struct key *slots = NULL;
	const struct stored_change *trial = undoing->trial;
	struct amending amending = { .trial = later };
	size_t count = 0;

	slots_add_trial(&slots, later, undoing->before->schema);
	for (size_t i = 0; i < trial->changes.count; i++) {
		CLEANUP(trial_change_deinit)
		struct trial_change mine = trial_change_at(trial, i, undoing->before->schema);

		if (is_handed[i] || !mine.is_known || !builds_on(later, slots, &mine.change))
			continue;
		is_handed[i] = amending_add(&amending, trial, trial->changes.items[i]);
		count += is_handed[i];
	}
	amending_finish(&amending, transaction);
	return count;
}

/* The lowest trial above `last` that may have to do with this one, or NULL. */
static const struct stored_change *next_above(const struct undoing *undoing,
					      const struct stored_change *last)
{
	const struct stored_change *next = NULL;
	const char *path = undoing->trial->path;

	EACH_TRIAL (item, undoing->before->stored)
		if (trial_is_below(last, item->change) &&
		    (!next || trial_is_below(item->change, next)) &&
		    (path_below(path, item->change->path) || path_below(item->change->path, path)))
			next = item->change;
	return next;
}

static void hand_on(struct undoing *undoing, struct transaction *transaction)
{
	const struct stored_change *trial = undoing->trial, *later = trial;
	CLEANUP(memory_release) bool *is_handed = memory_zeroed(trial->changes.count + 1);

	for (size_t left = trial->changes.count; left > 0 && (later = next_above(undoing, later));)
		left -= hand_to(undoing, later, is_handed, transaction);
	for (size_t i = 0; i < trial->changes.count; i++) {
		CLEANUP(trial_change_deinit)
		struct trial_change mine = trial_change_at(trial, i, undoing->before->schema);

		if (!is_handed[i] && mine.is_known)
			changes_add(&undoing->own, mine.change);
	}
}

/* A write takes a value off trial. This is for a tree that a start has had to take from a file. */
static bool is_as_left(const struct undoing *undoing, const struct change *change)
{
	const struct value *present = change_slot_in(change, undoing->before->tree);
	struct conversion conversion = undoing->conversion;

	conversion.may_unseal = true;
	return value_equal(present, change->after) ||
	       (present && change->after && present->kind == VALUE_PROPERTY &&
		value_same_text(&conversion, change->after, present));
}

static void undo_value(struct undoing *undoing, const struct change *change)
{
	struct error error;

	if (!is_as_left(undoing, change))
		return;
	if (!change->before) {
		if (change_slot_in(change, undoing->root))
			key_unset(tree_edit(&undoing->root, change->path), change->after);
		return;
	}

	CLEANUP(value_release)
	struct value *old = change_is_definition(change)
				    ? value_ref(change->before)
				    : value_convert(&undoing->conversion,
						    scope_find(undoing->root, change->path),
						    change->before, &error);

	if (old)
		key_set(tree_make(&undoing->root, change->path), old);
	else
		value_report(&undoing->unfit, SEVERITY_WARNING, undoing->before->schema,
			     change->path, change->before,
			     "the old value does not fit its new definition");
}

/* A key that has gained something stays, and keeps its type. */
static void undo_addition(struct undoing *undoing, const struct change *change)
{
	const struct key *key = tree_find(undoing->root, change->path);
	const struct key *old = tree_find(undoing->before->tree, change->path);
	const struct value *type = old ? key_property(old, ID_KEY_TYPE) : NULL;

	if (key && !key_has_content(key))
		tree_remove(&undoing->root, change->path);
	else if (key && type && !key_slot(key, type))
		key_set(tree_edit(&undoing->root, change->path), type);
}

static void undo_all(struct undoing *undoing)
{
	CLEANUP(changes_deinit) struct changes wanted = { 0 };

	for (size_t i = 0; i < undoing->own.count; i++)
		if (!change_is_marked(undoing->staying, &undoing->own.items[i]))
			changes_add(&wanted, undoing->own.items[i]);
	for (size_t i = 0; i < wanted.count; i++) {
		const struct change *change = &wanted.items[i];

		if (change->kind == CHANGE_DELETE)
			tree_make(&undoing->root, change->path);
		else if (change->kind == CHANGE_RENAME && tree_find(undoing->root, change->from))
			tree_respell(&undoing->root, change->from);
		else if (change_is_definition(change))
			undo_value(undoing, change);
	}
	for (size_t i = 0; i < wanted.count; i++)
		if (wanted.items[i].kind == CHANGE_VALUE && !change_is_definition(&wanted.items[i]))
			undo_value(undoing, &wanted.items[i]);
	values_follow_definitions(&undoing->root, &wanted, &undoing->conversion);
	for (size_t i = wanted.count; i-- > 0;)
		if (wanted.items[i].kind == CHANGE_ADD)
			undo_addition(undoing, &wanted.items[i]);
}

/* A value may fit once its definition stays, so that is given up first. */
static size_t note_refusal(void *context, const struct change *cause,
			   const struct change *definition, enum severity severity)
{
	struct undoing *undoing = context;
	const struct change *refused =
		definition && !change_is_marked(undoing->stayed, definition) ? definition : cause;

	if (severity == SEVERITY_ERROR && refused && !change_is_marked(undoing->staying, refused)) {
		change_mark(&undoing->staying, refused);
		undoing->has_refusals = true;
	}
	return 0;
}

static bool plan(struct undoing *undoing, struct transaction *transaction,
		 const struct policy *policy, struct problems *problems)
{
	key_unref(undoing->root);
	key_unref(undoing->stayed);
	problems_deinit(&undoing->unfit);
	changes_deinit(&transaction->changes);
	undoing->root = key_ref(undoing->before->tree);
	undoing->stayed = key_ref(undoing->staying);
	undoing->has_refusals = false;
	undo_all(undoing);
	diff_trees(undoing->before->tree, undoing->root, &transaction->changes);
	return admit(&(struct admission){ .before = undoing->before,
					  .changes = &transaction->changes,
					  .after = undoing->root,
					  .policy = *policy,
					  .results = &transaction->results,
					  .blame = note_refusal,
					  .context = undoing },
		     problems);
}

static void warn_of(struct problems *warnings, const struct problems *problems, bool only_errors)
{
	for (size_t i = 0; i < problems->count; i++) {
		const struct problem *problem = &problems->items[i];

		if (!only_errors || problem->severity == SEVERITY_ERROR)
			problems_add(warnings, SEVERITY_WARNING,
				     (struct place){ .path = problem->path,
						     .property = problem->property },
				     "not undone: %s", problem->message);
	}
}

static void undoing_deinit(struct undoing *undoing)
{
	changes_deinit(&undoing->own);
	problems_deinit(&undoing->unfit);
	key_unref(undoing->root);
	key_unref(undoing->staying);
	key_unref(undoing->stayed);
}

bool trial_plan_undo(struct transaction *transaction, const struct stored_item *item,
		     const struct snapshot *before, const struct policy *policy,
		     struct problems *warnings, struct error *error)
{
	CLEANUP(undoing_deinit)
	struct undoing undoing = { .trial = item->change,
				   .before = before,
				   .conversion = { .schema = before->schema,
						   .keyring = policy->keyring },
				   .staying = key_new(span_of("")) };

	hand_on(&undoing, transaction);
	trial_note_end(transaction, item, TRIAL_UNDOES);
	for (unsigned plans = 1;; plans++) {
		CLEANUP(problems_deinit) struct problems problems = { 0 };

		if (plan(&undoing, transaction, policy, &problems))
			break;

		enum rule rule = problems_first_error(&problems)->rule;

		/* Rights, room and shares can be mended, and are no reason to give anything up. */
		if (!undoing.has_refusals || plans == MOST_PLANS || rule == RULE_RIGHT ||
		    rule == RULE_LIMIT || rule == RULE_SHARE)
			return problems_to_error(&problems, NULL, error);
		warn_of(warnings, &problems, true);
	}
	warn_of(warnings, &undoing.unfit, false);
	return true;
}

struct transaction *trial_plan_expiry(const struct stored_item *item, const struct snapshot *before,
				      const struct policy *policy, const struct author *self,
				      const char *cause, struct problems *warnings,
				      struct error *error)
{
	CLEANUP(transaction_release)
	struct transaction *transaction = transaction_new(ROUTE_ROLLBACK, self, NULL);
	struct buffer message = { 0 };

	if (!trial_plan_undo(transaction, item, before, policy, warnings, error))
		return NULL;
	/* The reasons may name keys that a reader of this message cannot see. */
	buffer_printf(&message, "%s%s", cause,
		      warnings->count > 0 ? "; later changes keep a part of it from being undone, "
					    "as the event log explains"
					  : "");
	transaction->message = message.data;
	return transaction_ref(transaction);
}

void trial_log_expiry(const struct transaction *transaction, const struct problems *warnings)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };

	buffer_printf(&name, "the trial of change %" PRIu64, transaction->stored.trial.number);
	log_event(EVENT_TRIAL_ENDED, "change %" PRIu64 " has undone %s at %s: %s",
		  transaction->number, name.data, transaction->stored.trial.path,
		  transaction->message);
	log_problems(EVENT_TRIAL_KEPT, EVENT_TRIAL_KEPT, name.data, warnings);
}
