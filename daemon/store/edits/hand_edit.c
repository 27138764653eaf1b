/*
 * A hand edit, from top to bottom. All of this runs on the history worker; the steps marked (loop)
 * are calls on the host, which wait for the loop.
 *
 *  1. Detect (detect.c): read and parse MetaBase.xml, and find its base (base.c). A file that is
 *     ours, unfinished or malformed ends here.
 *  2. Compare (compare.c): list the differences from the base, and settle what kind of edit it is.
 *  3. Lock the keys that differ (loop), as a client would.
 *  4. Merge (edit.c) the differences into memory as it is now, skipping what cannot apply.
 *  5. Commit the result as one transaction, and unlock (loop).
 *  6. Record (record.c): write the next minor version, and an error file if anything was skipped.
 *
 * An edit that touches shares is split, and goes through steps 3 to 5 once for each part.
 *
 * The edit is the difference from the base and not from memory, so a stale buffer undoes nothing
 * that programs wrote. Until step 6 the file is not marked as handled, so no save replaces it, and
 * after a failure the next round finds it again.
 */
#include "daemon/store/edits/hand_edit.h"

#include "daemon/model/schema/value_text.h"
#include "daemon/store/edits/adoption.h"
#include "daemon/store/edits/detect.h"
#include "daemon/store/edits/edit.h"
#include "daemon/store/edits/notice.h"
#include "daemon/store/edits/record.h"
#include "daemon/store/edits/schema_edit.h"
#include "daemon/store/edits/sent_edits.h"
#include "daemon/store/store.h"
#include "daemon/store/sync_host.h"

/* The kernel does not say who wrote a file; its owner is the best that there is. */
static struct author find_editor(const struct store *store, const struct sync_host *host)
{
	struct author editor = { .uid = store->seen.owner, .program = METABASE_NAME };

	if (editor.uid == host->self->uid)
		memcpy(editor.user, host->self->user, NAME_BYTES);
	else
		host->name_user(editor.uid, editor.user);
	return editor;
}

/* Keeps the merge's problems, but not its changes, which were not committed. */
static void refuse_part(struct edit *edit, struct merge *merge, const struct error *error)
{
	problems_add(&merge->problems, SEVERITY_ERROR, (struct place){ 0 }, "%s", error->text);
	edit_add_merged_part(edit, &(struct merge){ .problems = merge->problems });
}

/* Reports each of the part's differences as skipped, as a merge does for a locked key. */
static void skip_part(struct edit *edit, const struct edit_part *part, const char *cause)
{
	CLEANUP(merge_deinit) struct merge skipped = { 0 };

	edit->has_skipped_share = true;
	for (size_t i = 0; i < part->differences->count; i++) {
		CLEANUP(buffer_deinit) struct buffer name = { 0 };
		const struct change *change = &part->differences->items[i];

		if (change->kind == CHANGE_VALUE)
			value_print_name(edit->schema, change_value(change), &name);
		problems_add(&skipped.problems, SEVERITY_ERROR,
			     (struct place){ .path = change->path,
					     .property = name.size ? buffer_string(&name) : NULL },
			     "%s", cause);
	}
	edit_add_merged_part(edit, &skipped);
}

enum part_result {
	PART_HANDLED,  /* applied or reported */
	PART_OUTDATED, /* the schema or its base changed while it waited */
	PART_FAILED,
	PART_STALE,
	PART_HELD,
};

/* Whether `returned_edits` has an edit of the share that this key is in. */
static bool an_edit_has_returned(const struct sync_host *host, const char *path)
{
	for (size_t i = 0; i < host->returned_edits.count; i++)
		if (path_below(host->returned_edits.items[i]->share->path, path))
			return true;
	return false;
}

static const char *may_have_landed(void *context, const char *path)
{
	(void)context, (void)path;
	return "not tried again: etcd's answer to this edit was lost, and others may have changed "
	       "it since; if it is still wanted, run `mbctl save` and make it anew";
}

static enum part_result commit_part(struct store *store, struct sync_host *host, struct edit *edit,
				    const struct edit_part *part, bool is_last, struct error *error)
{
	CLEANUP(merge_deinit) struct merge merge = { 0 };
	struct author editor = find_editor(store, host);
	struct merge_rules rules = { .schema = edit->schema,
				     .limits = &store->limits,
				     .obstacle = host->obstacle,
				     .context = host,
				     .refuse_conflicts =
					     edit->kind == EDIT_RETRY ||
					     (part->is_shared && edit->yields_in_shares),
				     .keyring = &store->keyring };

	host->lock_keys(host, part->differences);
	/* What was written while the edit waited is the later of the two. */
	rules.refuse_conflicts |= store->status.files.held_number &&
				  host->memory->file_number >= store->status.files.held_number;
	if (edit->schema != host->memory->schema ||
	    an_edit_has_returned(host, part->differences->items->path)) {
		host->commit(host, NULL, error);
		error_format(error, STATUS_CONFLICT, "%s while the edit was applied",
			     edit->schema != host->memory->schema
				     ? "the schema changed"
				     : "an earlier one arrived from etcd");
		return PART_OUTDATED;
	}

	if (part->is_shared && rules.refuse_conflicts &&
	    edit_may_have_landed(store, host->memory, edit, part->differences))
		rules.obstacle = may_have_landed;

	CLEANUP(transaction_release)
	struct transaction *transaction =
		edit_merge_part(edit, part->differences, host->memory, &rules, &editor, &merge);

	if (transaction)
		transaction->edit.partial |= !is_last;

	enum commit_result result = host->commit(host, transaction, error);

	if (result == COMMIT_FAILED)
		return PART_FAILED;
	if (result == COMMIT_STALE)
		return PART_STALE;
	if (result == COMMIT_HELD)
		return PART_HELD;
	edit->has_skipped_share |=
		part->is_shared && edit->yields_in_shares && merge.problems.errors > 0;
	if (result == COMMIT_DONE && transaction && transaction_changes_anything(transaction))
		edit->number = transaction->number;
	if (result == COMMIT_DONE)
		edit_add_merged_part(edit, &merge);
	else if (part->is_shared && error->status != STATUS_REFUSED)
		skip_part(edit, part, error->text);
	else
		refuse_part(edit, &merge, error);
	return PART_HANDLED;
}

static enum part_result see_part_through(struct store *store, struct sync_host *host,
					 struct edit *edit, const struct edit_part *part,
					 bool is_last, struct error *error)
{
	enum part_result result = PART_STALE;

	if (part->is_shared && !store_mark_edit(store, host->memory, edit, error))
		result = PART_FAILED;
	while (result == PART_STALE) {
		error->status = STATUS_OK;
		result = commit_part(store, host, edit, part, is_last, error);
	}
	if (part->is_shared && error->status != STATUS_OUTCOME_UNKNOWN)
		store_forget_mark(store, edit->mark);
	return result;
}

/*
 * Until its first part is in, an edit that meets trouble is left for later. After that it is seen
 * through, since a second go would repeat that part over what programs have written meanwhile.
 */
static enum part_result commit_parts(struct store *store, struct sync_host *host, struct edit *edit)
{
	CLEANUP(edit_parts_deinit) struct edit_parts parts;
	bool has_lost_move = false;
	struct error error;

	edit_parts_split(&parts, &edit->differences, edit_origin(edit), host->memory->shares);
	for (size_t i = 0; i < parts.count; i++) {
		const struct edit_part *part = &parts.items[i];
		size_t errors = edit->merge.problems.errors + (i == 0 ? edit->refusals.errors : 0);

		if (part->ends_move && has_lost_move) {
			skip_part(edit, part,
				  "not removed, because it may be part of a move into or out of a "
				  "share, and a change at the other end was skipped");
			continue;
		}

		enum part_result result =
			see_part_through(store, host, edit, part, i + 1 == parts.count, &error);

		if (i == 0 && result != PART_HANDLED)
			return result;
		if (result != PART_HANDLED)
			skip_part(edit, part, error.text);
		has_lost_move |= part->receives_move && edit->merge.problems.errors > errors;
	}
	return PART_HANDLED;
}

/* False if the edit is outdated, so that the file must be read again. */
static bool lock_and_commit(struct store *store, struct sync_host *host, struct edit *edit)
{
	store->status.files.edit_number = host->memory->number + 1;

	enum part_result result = commit_parts(store, host, edit);

	store->status.files.edit_number = 0;
	if (result == PART_HELD)
		return true;
	if (result != PART_HANDLED)
		store_postpone_edit(store);
	else if (edit->kind == EDIT_ADOPTION)
		store_record_adoption(store, host->memory, edit);
	else
		store_record_edit(store, host->memory, edit);
	return result != PART_OUTDATED;
}

/* A retry overrides nothing that has been written since, so the newest part has to go first. */
static void review_waiting_parts(struct store *store, struct sync_host *host, bool retry)
{
	const struct file_state *files = &store->status.files;

	for (size_t i = waiting_parts_count(files); i-- > 0;) {
		CLEANUP(edit_deinit) struct edit edit = { 0 };

		if (store_detect_waiting_part(store, host->memory, files->waiting_parts[i],
					      &edit) == DETECTED_EDIT &&
		    retry)
			lock_and_commit(store, host, &edit);
	}
}

/* False if the disk fails. They then stay, and no edit may be compared with its base yet. */
static bool record_returned_edits(struct store *store, struct sync_host *host)
{
	if (host->returned_edits.count == 0)
		return true;
	for (size_t i = 0; i < host->returned_edits.count; i++) {
		const struct edit_note *note = &host->returned_edits.items[i]->edit;

		if (!store_record_returned_edit(store, host->memory, note))
			return false;
		store_forget_mark(store, note->mark);
	}
	transaction_list_deinit(&host->returned_edits);
	review_waiting_parts(store, host, false);
	return true;
}

enum detected hand_edit_apply(struct store *store, struct sync_host *host, enum occasion occasion)
{
	store_list_waiting_part(store);
	for (;;) {
		CLEANUP(edit_deinit) struct edit edit = { 0 };

		if (!record_returned_edits(store, host)) {
			store_postpone_edit(store);
			return DETECTED_NOTHING;
		}

		enum detected detected = store_detect_edit(store, host, occasion, &edit);

		/* An edit that has waited may be older than what another host has written. */
		edit.yields_in_shares =
			occasion == AT_RELOAD || waiting_parts_exist(&store->status.files);
		if (detected == DETECTED_EDIT && !lock_and_commit(store, host, &edit))
			continue;
		if (occasion == AT_RELOAD)
			review_waiting_parts(store, host, true);
		store_list_waiting_part(store);
		return detected;
	}
}

/* The same steps, under a lock on the whole tree, since any value may have to follow. */
void hand_edit_apply_schema(struct store *store, struct sync_host *host, bool forced,
			    struct error *error)
{
	CLEANUP(schema_edit_deinit) struct schema_edit edit = { 0 };
	CLEANUP(transaction_release) struct transaction *transaction = NULL;
	uint64_t failed_edits = store->status.failed_edits;

	if (!store_detect_schema_edit(store, host->memory, forced, &edit, error))
		return;

	enum commit_result result = COMMIT_FAILED;

	if (host->lock_tree(host, error)) {
		transaction = store_merge_schema(store, host->memory, &edit, host->self);
		result = host->commit(host, transaction, error);
	}
	if (result == COMMIT_HELD)
		return;
	if (result == COMMIT_FAILED) {
		log_event(EVENT_EDIT_REJECTED, SCHEMA_NAME " was not reloaded: %s", error->text);
		return;
	}
	if (result != COMMIT_DONE) {
		problems_add(&edit.problems, SEVERITY_ERROR, (struct place){ 0 }, "%s",
			     error->text);
		edit.applied = false;
		edit.was_refused = true;
	}
	store_finish_schema(store, host->memory, &edit);
	if (store->status.failed_edits > failed_edits && !edit.was_refused)
		problems_to_error(&store->status.edit.problems, SCHEMA_NAME, error);
}
