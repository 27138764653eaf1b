/* EDIT: merges what someone changed in an export of a subtree, as a hand edit is merged. */
#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/change/moved_writes.h"
#include "daemon/model/change/read_set.h"
#include "daemon/model/trial/amendments.h"
#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/history/backup.h"
#include "daemon/xml/commented_keys.h"
#include "daemon/xml/reconcile.h"

/* A merge tells whether a secret holds what either text says. */
static bool is_free_of_guesses(struct call *call, const struct changes *differences,
			       struct problems *problems)
{
	size_t errors = problems->errors;

	for (size_t i = 0; i < differences->count; i++) {
		const struct change *change = &differences->items[i];

		if ((value_is_secret(change->before) || value_is_secret(change->after)) &&
		    call_drafts_blindly(call, change->path))
			value_report(problems, SEVERITY_ERROR, call->snapshot->schema, change->path,
				     change_value(change),
				     "an edit can propose a secret only with the right `secrets`; "
				     "use `mbctl set --draft`");
	}
	return problems->errors == errors;
}

/* Keeps the differences in the subtree. Its ancestors come and go with it, and do not count. */
static void confine(const char *top, const struct changes *all, struct changes *inside,
		    struct problems *problems)
{
	for (size_t i = 0; i < all->count; i++) {
		const struct change *change = &all->items[i];
		bool is_comment =
			change->kind == CHANGE_VALUE && change_value(change)->kind == VALUE_COMMENT;

		if (is_comment && change_value(change)->id == COMMENT_KEYS_BELOW &&
		    !path_below(top, change->path) && path_below(change->path, top))
			continue; /* see keep_commented_top */
		if (path_below(top, change->path) &&
		    (change->kind != CHANGE_RENAME || *path_below(top, change->path)))
			changes_add(inside, *change);
		else if (change->kind == CHANGE_VALUE || !path_below(change->path, top))
			problems_add(problems, is_comment ? SEVERITY_WARNING : SEVERITY_ERROR,
				     (struct place){ .path = change->path },
				     "%s outside %s, and this edit can change nothing else",
				     is_comment ? "a comment is left out: it is" : "this is", top);
	}
}

/* A top key that has been commented out is a comment of its parent, just outside the subtree. */
static void keep_commented_top(struct call *call, const struct key *edited)
{
	CLEANUP(commented_keys_deinit) struct commented_keys keys = { 0 };
	CLEANUP(buffer_deinit) struct buffer parent = { 0 };
	CLEANUP(key_release) struct key *root = key_ref(call->snapshot->tree);
	const char *top = call->target.path.data;
	CLEANUP(memory_release) char *above = path_parent(top);

	if (!tree_spell(root, above, &parent))
		return;
	commented_keys_gather(&keys, edited, "/");
	for (struct commented_key *key = keys.items; key < keys.items + keys.count; key++) {
		struct commented_key moved = { key->text, parent.data, key->path, false, false };

		if (!path_below(top, key->owner) && path_below(top, key->path))
			commented_keys_store(&(struct commented_keys){ &moved, 1 }, &root);
	}
	diff_trees(call->snapshot->tree, root, plan_changes(call));
}

static void merge_edited(struct call *call, const struct key *base, const struct key *edited,
			 struct problems *problems)
{
	CLEANUP(changes_deinit) struct changes all = { 0 };
	CLEANUP(changes_deinit) struct changes differences = { 0 };
	CLEANUP(merge_deinit) struct merge merge = { 0 };
	CLEANUP(problems_deinit) struct problems again = { 0 };
	struct merge_rules rules = { .schema = call->snapshot->schema,
				     .limits = call->limits,
				     .keyring = call->keyring,
				     .today = call->snapshot,
				     .requester = call_requester(call),
				     .force = call_has(call, OPTION_FORCE),
				     .refuse_conflicts = !call_has(call, OPTION_FORCE) };

	diff_trees(base, edited, &all);
	confine(call->target.path.data, &all, &differences, problems);
	read_set_add_edit(plan_reads(call), &differences);
	if (!is_free_of_guesses(call, &differences, problems))
		return;
	merge_edit(&merge, call->snapshot->tree, base, &differences,
		   (struct whole_edit){ base, &differences }, &rules);
	problems_append(problems, &merge.problems);
	if (problems->errors > 0)
		return;
	/* The merge has given the warnings, and knows nothing of room or of shares. */
	plan_towards(call, merge.memory, ORIGIN_EDIT, &again);
	problems_drop_warnings(&again);
	problems_append(problems, &again);
	if (problems->errors > 0) {
		changes_deinit(plan_changes(call));
		return;
	}
	keep_commented_top(call, edited);
	trials_note_edit(&call->commit.written.on_trial, &differences, call->snapshot, merge.memory,
			 call->keyring);
}

static bool plan_edit(struct call *call)
{
	CLEANUP(document_deinit) struct document original = { 0 };
	CLEANUP(document_deinit) struct document edited = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct xml_context xml = call_upload_context(call);
	struct span both = buffer_span(&call->offload.scratch);
	size_t original_size = checked_number(call, 1);
	struct span text = { both.data + original_size, both.size - original_size };

	if (!portable_read((struct span){ both.data, original_size }, "the original", &xml,
			   (struct span){ 0 }, &original, &call->error))
		return false;
	if (document_read(text, &xml, 0, &edited, &problems)) {
		problems_deinit(&problems); /* the merge reports those that the edit brought in */
		document_reconcile(&edited, original.tree, &xml, &problems);
		merge_edited(call, original.tree, edited.tree, &problems);
		if (problems.errors > 0 && problems_first_error(&problems)->rule == RULE_RIGHT)
			return problems_to_error(&problems, NULL, &call->error);
		if (problems.count > 0)
			document_locate(text, &xml, &problems);
	}
	return render_outcome_rest(call, plan_changes(call), &problems);
}

bool run_edit(struct call *call)
{
	uint64_t original_size;

	call_take_upload(call);
	if (!argument_number(call, call->arguments[1], "the original's size", &original_size))
		return false;
	if (original_size > call->offload.scratch.size)
		return call_fail(call, STATUS_INVALID_DATA,
				 "the upload is shorter than the original's size");
	return plan_start(call, ROUTE_EDIT, plan_edit, plan_send_outcome);
}
