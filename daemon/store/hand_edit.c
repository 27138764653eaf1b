/*
 * A hand edit, from top to bottom. All of this runs on the history worker; the steps marked (loop)
 * are calls on the host, which wait for the loop.
 *
 *  1. Detect: read and parse MetaBase.xml, find its base, and list the differences from it.
 *     A file that is ours, unfinished, malformed or another machine's ends here.
 *  2. Lock the keys that differ (loop), as a client would.
 *  3. Merge the differences into memory as it is under that lock, skipping what cannot apply.
 *  4. Commit the result as one transaction, and unlock (loop).
 *  5. Record: write the next minor version, and an error file if anything was skipped.
 *
 * The edit is the difference from the base and not from memory, so a stale buffer undoes nothing
 * that programs wrote. Until step 5 the file is not marked as handled, so no save replaces it, and
 * after a failure the next round finds it again.
 */
#include "daemon/store/hand_edit.h"

#include "daemon/store/detect_edit.h"
#include "daemon/store/edit.h"
#include "daemon/store/edit_steps.h"
#include "daemon/store/schema_edit.h"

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

static void refuse_whole(struct edit *edit, const struct error *error)
{
	problems_add(&edit->merge.problems, SEVERITY_ERROR, (struct place){ 0 }, "%s", error->text);
	key_unref(edit->merge.base);
	edit->merge.base = key_ref(edit->base);
	edit->merge.applied = 0;
}

/* False if the schema changed while it waited for the lock, so that it must be read again. */
static bool lock_and_commit(struct store *store, struct sync_host *host, struct edit *edit)
{
	struct author editor = find_editor(store, host);
	struct error error;

	host->lock_keys(host, &edit->differences);
	if (edit->schema != host->memory->schema) {
		host->commit(host, NULL, &error);
		store_postpone_edit(store);
		return false;
	}

	struct merge_rules rules = { .schema = edit->schema,
				     .limits = &store->limits,
				     .obstacle = host->obstacle,
				     .context = host,
				     .keyring = &store->keyring };
	CLEANUP(transaction_release)
	struct transaction *transaction = edit_merge(edit, host->memory, &rules, &editor);
	enum commit_result result = host->commit(host, transaction, &error);

	if (result == COMMIT_REFUSED)
		refuse_whole(edit, &error);
	if (result == COMMIT_FAILED)
		store_postpone_edit(store);
	else
		store_finish_edit(store, host->memory, edit);
	return true;
}

enum detected hand_edit_apply(struct store *store, struct sync_host *host,
			      struct detect_options options)
{
	for (;;) {
		CLEANUP(edit_deinit) struct edit edit = { 0 };
		enum detected detected = store_detect_edit(store, host->memory, options, &edit);

		if (detected != DETECTED_EDIT || lock_and_commit(store, host, &edit))
			return detected;
	}
}

/* The same steps, under a lock on the whole tree, since any value may have to follow. */
void hand_edit_apply_schema(struct store *store, struct sync_host *host, struct error *error)
{
	CLEANUP(schema_edit_deinit) struct schema_edit edit = { 0 };
	CLEANUP(transaction_release) struct transaction *transaction = NULL;
	uint64_t failed_edits = store->status.failed_edits;

	if (!store_detect_schema_edit(store, host->memory, &edit, error))
		return;

	enum commit_result result = COMMIT_FAILED;

	if (host->lock_tree(host, error)) {
		transaction = store_merge_schema(store, host->memory, &edit, host->self, false);
		result = host->commit(host, transaction, error);
	}
	if (result == COMMIT_FAILED) {
		log_event(EVENT_EDIT_REJECTED, SCHEMA_NAME " was not reloaded: %s", error->text);
		return;
	}
	if (result == COMMIT_REFUSED) {
		problems_add(&edit.problems, SEVERITY_ERROR, (struct place){ 0 }, "%s",
			     error->text);
		edit.applied = false;
		edit.was_refused = true;
	}
	store_finish_schema(store, host->memory, &edit);
	if (store->status.failed_edits > failed_edits && !edit.was_refused)
		problems_to_error(&store->status.edit.problems, SCHEMA_NAME, error);
}
