/* Taking back one transaction, unless a later one has built on it. */
#include "daemon/model/change/merge.h"
#include "daemon/model/change/read_set.h"
#include "daemon/model/secret/secrecy.h"
#include "daemon/model/tree/children.h"
#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/change/trials.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/journal/journal_read.h"

#include "daemon/base/memory.h"
#include "daemon/model/trial/undo.h"
#include <inttypes.h>

struct undoing {
	struct call *call;
	struct transaction *transaction;
	struct key *touched; /* its values and keys; `changed` is set on those that it added or
				deleted */
	bool conflict, schema_changed;
};

static uint64_t undone_number(const struct call *call)
{
	return checked_number(call, 0);
}

static void undoing_deinit(struct undoing *undoing)
{
	transaction_unref(undoing->transaction);
	key_unref(undoing->touched);
}

static const struct changes *changes_to_undo(const struct undoing *undoing)
{
	const struct transaction *transaction = undoing->transaction;

	return call_has(undoing->call, OPTION_MERGE) ? &transaction->edit.reading
						     : &transaction->changes;
}

static void note_touched(struct undoing *undoing, const struct changes *changes)
{
	undoing->touched = key_new(span_of(""));
	changes_mark(&undoing->touched, changes);
}

static bool collides(const struct key *touched, const struct change *later)
{
	struct lineage lineage;

	lineage_find(&lineage, touched, later->path);

	const struct key *key = lineage.keys[lineage.count - 1];

	if (later->kind == CHANGE_TOUCH)
		return false;
	if (key->changed)
		return true;
	return lineage.complete &&
	       (later->kind == CHANGE_DELETE ||
		(later->kind == CHANGE_VALUE && key_slot(key, change_value(later))));
}

static bool take_first(void *context, const struct transaction *transaction)
{
	((struct undoing *)context)->transaction = transaction_ref(transaction);
	return false;
}

/* A write of the value that is on trial shows only as an amendment. A confirmation is no write. */
static const char *find_rewritten(const struct undoing *undoing, const struct transaction *later)
{
	const struct trial_note *undone = &undoing->transaction->stored.trial;
	enum trial_step step = later->stored.trial.step;
	const struct stored_item *amendment =
		undone->step == TRIAL_BEGINS && (step == TRIAL_NONE || step == TRIAL_KEEPS)
			? stored_list_find(later->stored.added, undone->id)
			: NULL;

	return amendment ? undone->path : NULL;
}

static bool check_later(void *context, const struct transaction *later)
{
	struct undoing *undoing = context;
	const char *path = NULL;

	undoing->schema_changed |= later->schema != NULL;
	for (size_t i = 0; !path && i < later->changes.count; i++)
		if (collides(undoing->touched, &later->changes.items[i]))
			path = later->changes.items[i].path;
	if (!path && !(path = find_rewritten(undoing, later)))
		return true;
	undoing->conflict = true;
	return call_fail(undoing->call, STATUS_CONFLICT,
			 "change %" PRIu64 " cannot be undone, because change %" PRIu64
			 " came later and changed the same values of %s",
			 undoing->transaction->number, later->number, path);
}

static bool scan_log(struct undoing *undoing, uint64_t since, transaction_visitor *visit)
{
	struct call *call = undoing->call;
	struct journal_scan scan = { .since = since,
				     .until = call->snapshot->number,
				     .visit = visit,
				     .context = undoing,
				     .stop_at_gap = true };

	if (!journal_read(call->folder, &scan, &call->error) || undoing->conflict)
		return false;
	return (!scan.gap && undoing->transaction &&
		undoing->transaction->number == undone_number(call)) ||
	       call_fail(call, STATUS_VERSION_NOT_FOUND, "the log has no change %" PRIu64,
			 undone_number(call));
}

static bool is_forgotten(const struct change *change)
{
	return change->after && change->after->form == FORM_FORGOTTEN;
}

/* Definitions are values of their own, so a later change to one is no collision, and shows here. */
static bool admit_undo(struct call *call)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(key_release) struct key *root = key_ref(call->snapshot->tree);

	changes_apply(plan_changes(call), &root, 0, 0);

	struct admission admission = call_admission(call, root, ORIGIN_PAST);

	if (admit(&admission, &problems))
		return plan_conclude(call, &problems, NULL) && plan_add_fallbacks(call);

	enum rule rule = problems_first_error(&problems)->rule;

	problems_to_error(&problems, NULL, &call->error);
	if (rule == RULE_TYPE || rule == RULE_SCOPE)
		call->error.status = STATUS_CONFLICT;
	return error_prefix(&call->error,
			    "change %" PRIu64 " cannot be undone: ", undone_number(call));
}

/* The value would pass as one with attributes of its own, which is not what it was. */
static bool keeps_its_definition(struct call *call, const struct change *change)
{
	const struct value *value = change->after;
	const struct property *property =
		value && value->kind == VALUE_PROPERTY
			? schema_property(call->snapshot->schema, value->id)
			: NULL;

	return !property || property_describes(property, value) ||
	       call_fail(call, STATUS_CONFLICT,
			 "change %" PRIu64
			 " cannot be undone, because the old %s of %s no longer fits the schema",
			 undone_number(call), property->name, change->path);
}

/* Whoever could bring a secret back could choose one that they have once known. */
static bool may_undo(const struct call *call, const struct change *change, uint64_t number)
{
	bool restores_secret =
		value_is_secret(change->before) ||
		secrecy_covers(call->snapshot, change->path, change->before, number - 1);

	return call_may(call, change->path, RIGHT_WRITE | (restores_secret ? RIGHT_SECRETS : 0));
}

/* This comes before any other answer, which could name keys that the user may not read. */
static bool check_rights(struct call *call, const struct changes *changes)
{
	bool may = call->session->peer.administrator;

	for (size_t i = 0; !call->session->peer.administrator && i < changes->count; i++)
		if (!(may = may_undo(call, &changes->items[i], undone_number(call))))
			break;
	return may || call_fail(call, STATUS_ACCESS_DENIED,
				"user %s may not undo change %" PRIu64
				": that takes `write` on all that it changed, and `secrets` to "
				"bring a secret back",
				call->session->author.user, undone_number(call));
}

static bool plan_undo(struct call *call)
{
	CLEANUP(undoing_deinit) struct undoing undoing = { .call = call };
	CLEANUP(changes_deinit) struct changes inverse = { 0 };

	if (!scan_log(&undoing, undone_number(call) - 1, take_first) ||
	    !check_rights(call, changes_to_undo(&undoing)))
		return false;
	note_touched(&undoing, changes_to_undo(&undoing));
	if (!scan_log(&undoing, undone_number(call), check_later))
		return false;
	changes_invert(changes_to_undo(&undoing), &inverse);
	read_set_add_edit(plan_reads(call), &inverse);
	for (size_t i = 0; i < inverse.count; i++) {
		struct change change = inverse.items[i];
		const struct key *key = tree_find(call->snapshot->tree, change.path);

		/* The log does not know what a VOLATILE value was: the best is to unset it. */
		if (change.kind == CHANGE_VALUE)
			change.before =
				key ? (struct value *)key_slot(key, change_value(&change)) : NULL;
		if (is_forgotten(&change))
			change.after = NULL;
		if (undoing.schema_changed && !keeps_its_definition(call, &change))
			return false;
		if (change.kind != CHANGE_VALUE || change.before || change.after)
			changes_add(plan_changes(call), change);
	}
	plan_describe(call, "%s change %" PRIu64,
		      call_has(call, OPTION_MERGE) ? "take the other reading of" : "undo",
		      undone_number(call));
	return admit_undo(call);
}

static void list_topmost(const struct key *touched, struct buffer *path, struct buffer *paths)
{
	struct cursor cursor;

	if (touched->changed || touched->value_count > 0 || !touched->children) {
		buffer_append(paths, path->data, path->size + 1);
		return;
	}
	for (const struct key *child = cursor_first(&cursor, touched); child;
	     child = cursor_next(&cursor)) {
		size_t size = path_push(path, key_name(child));

		list_topmost(child, path, paths);
		path_pop(path, size);
	}
}

/* Only the keys that the transaction touched, and what lies between them, need be locked. */
static bool find_undo_scope(struct call *call)
{
	CLEANUP(undoing_deinit) struct undoing undoing = { .call = call };
	struct buffer *scope = &call->target.path;

	if (!scan_log(&undoing, undone_number(call) - 1, take_first) ||
	    !check_rights(call, changes_to_undo(&undoing)))
		return false;
	if (undoing.transaction->route == ROUTE_SCHEMA)
		return call_fail(call, STATUS_INVALID_DATA,
				 "change %" PRIu64
				 " changed the schema, which is never rolled back",
				 undone_number(call));
	if (call_has(call, OPTION_MERGE) && changes_to_undo(&undoing)->count == 0)
		return call_fail(call, STATUS_INVALID_DATA,
				 "change %" PRIu64 " is no hand edit that can be read in two ways",
				 undone_number(call));
	note_touched(&undoing, changes_to_undo(&undoing));
	for (const struct key *key = undoing.touched;
	     !key->changed && key->value_count == 0 && key_child_count(key) == 1;) {
		struct cursor cursor;

		key = cursor_first(&cursor, key);
		path_push(scope, key_name(key));
	}
	/* What lies between them may be other users'. */
	if (!call_may_subtree(call, scope->data, RIGHT_WRITE))
		list_topmost(tree_find(undoing.touched, scope->data), scope,
			     &call->offload.scratch);
	return true;
}

static bool start_undo(struct call *call)
{
	return plan_start_on(call, buffer_span(&call->offload.scratch), ROUTE_ROLLBACK, plan_undo,
			     plan_record_outcome);
}

static bool is_plain_undo(const struct call *call)
{
	return !call_has(call, OPTION_MERGE) && !call_has(call, OPTION_DRAFT) &&
	       !call_has(call, OPTION_FOR);
}

static bool names_trial(const struct call *call)
{
	EACH_TRIAL (item, call->snapshot->stored)
		if (item->number == undone_number(call))
			return true;
	return call_has(call, OPTION_ID);
}

/* The locks are in `offload.scratch`, each with a NUL. */
static bool are_locked(const struct call *call, const struct changes *changes)
{
	const struct buffer *locks = &call->offload.scratch;

	for (size_t i = 0; i < changes->count; i++) {
		const char *lock = locks->data;

		while (lock < locks->data + locks->size &&
		       !path_below(lock, changes->items[i].path))
			lock += strlen(lock) + 1;
		if (lock == locks->data + locks->size)
			return false;
	}
	return true;
}

static bool plan_end_of_trial(struct call *call)
{
	CLEANUP(problems_deinit) struct problems warnings = { 0 };
	const struct stored_item *item = trial_find(call, undone_number(call));
	struct policy policy = call_policy(call, ORIGIN_PAST);

	if (!item)
		return false;
	if (!are_locked(call, &item->change->changes))
		return call_fail(call, STATUS_CONFLICT,
				 "the trial of change %" PRIu64 " has moved meanwhile",
				 undone_number(call));
	return check_rights(call, &item->change->changes) &&
	       trial_plan_undo(call->commit.transaction, item, call->snapshot, &policy, &warnings,
			       &call->error) &&
	       plan_conclude(call, &warnings, NULL) && plan_add_fallbacks(call);
}

static bool find_trial_scope(struct call *call)
{
	const struct stored_item *item = trial_find(call, undone_number(call));

	if (!item)
		return false;

	const struct stored_change *trial = item->change;
	size_t count;
	CLEANUP(memory_release) const char **locks = stored_change_locks(trial, &count);

	for (size_t i = 0; i < count; i++)
		buffer_append(&call->offload.scratch, locks[i], strlen(locks[i]) + 1);
	return check_rights(call, &trial->changes);
}

static bool start_end_of_trial(struct call *call)
{
	return plan_start_on(call, buffer_span(&call->offload.scratch), ROUTE_ROLLBACK,
			     plan_end_of_trial, plan_send_outcome);
}

bool run_undo(struct call *call)
{
	uint64_t number;

	if (!argument_number(call, call->arguments[0], "the change number", &number))
		return false;
	call->target.handle = NULL;
	if (!argument_path(call, span_of("/"), &call->target))
		return false;
	if (call_has(call, OPTION_ID) && !is_plain_undo(call))
		return call_fail(call, STATUS_INVALID_DATA,
				 "the undo of a trial, which an id asks for, can be no draft, "
				 "trial or other reading");
	if (is_plain_undo(call) && names_trial(call))
		return call_offload(call, WORKER_QUERIES, find_trial_scope, start_end_of_trial);
	if (number <= call->services->status->oldest_number || number > call->snapshot->number)
		return call_fail(call, STATUS_VERSION_NOT_FOUND, "the log has no change %" PRIu64,
				 number);
	return call_offload(call, WORKER_QUERIES, find_undo_scope, start_undo);
}
