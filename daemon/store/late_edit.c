/*
 * The file still differs from its base by such an edit. Unless the base takes it in, the next save
 * in an editor would apply it a second time, over what other hosts have written since.
 */
#include "daemon/store/late_edit.h"

#include "daemon/base/memory.h"
#include "daemon/model/diff.h"
#include "daemon/store/base.h"
#include "daemon/store/detect_edit.h"
#include "daemon/store/edit_steps.h"
#include "daemon/store/report.h"
#include "daemon/store/skipped_edits.h"
#include "daemon/store/write_order.h"

void late_edits_add(struct late_edits *late, const struct transaction *transaction)
{
	late->items = memory_extend(late->items, late->count, sizeof(struct transaction *));
	late->items[late->count++] = transaction_ref(transaction);
}

void late_edits_move(struct late_edits *to, struct late_edits *from)
{
	for (size_t i = 0; i < from->count; i++)
		late_edits_add(to, from->items[i]);
	late_edits_deinit(from);
}

void late_edits_deinit(struct late_edits *late)
{
	for (size_t i = 0; i < late->count; i++)
		transaction_unref(late->items[i]);
	free(late->items);
	*late = (struct late_edits){ 0 };
}

bool late_edits_concern(const struct late_edits *late, const char *path)
{
	for (size_t i = 0; i < late->count; i++)
		if (path_below(late->items[i]->share->path, path))
			return true;
	return false;
}

/* False if the disk fails. One that its author has undone, or whose base is gone, needs nothing. */
static bool record(struct store *store, const struct snapshot *snapshot,
		   const struct transaction *transaction)
{
	CLEANUP(edit_deinit) struct edit edit = { .schema = schema_ref(snapshot->schema) };
	uint64_t major = transaction->edit.version.major;
	struct error error;

	if (store->status.files.metabase.state == FILE_WHOLE &&
	    store->status.files.based.major == major)
		return true;
	if (!store_flush(store, snapshot, &error))
		return false;
	if (!store_find_base_in(store, major, &edit, &error))
		return error.status == STATUS_VERSION_NOT_FOUND;

	CLEANUP(key_release) struct key *tree = key_ref(edit.base);

	changes_apply(&transaction->edit.applied, &tree, 0, 0);
	if (!trees_equal(edit.base, tree))
		store_add_minor(store, snapshot, tree, edit.version);
	return true;
}

/* If nothing else in the file was skipped, it needs no more attention. */
static void review_file(struct store *store, const struct snapshot *snapshot, size_t applied)
{
	CLEANUP(edit_deinit) struct edit edit = { 0 };
	const struct known_content *known = &store->status.files.metabase;
	struct error error;

	if (known->state == FILE_PARTIAL) {
		store->redone_hash = known->hash;
		store_detect_edit(store, snapshot, (struct detect_options){ .only_review = true },
				  &edit);
		store->redone_hash = 0;
		store_postpone_edit(store); /* it may have seen a new one */
		if (known->state == FILE_WHOLE) {
			store_end_notice(store, SHARED_METABASE);
			store_report_edit(store, METABASE_NAME, EDIT_APPLIED, applied,
					  &(struct problems){ 0 });
		}
	}
	store_flush(store, snapshot, &error);
}

static void review_error_files(struct store *store, const struct snapshot *snapshot)
{
	const struct file_state *files = &store->status.files;

	for (size_t i = skipped_edits_count(files); i-- > 0;) {
		CLEANUP(edit_deinit) struct edit edit = { 0 };

		store_detect_skipped_edit(store, snapshot, files->skipped_edits[i], &edit);
	}
}

void store_record_late_edits(struct store *store, const struct snapshot *snapshot,
			     struct late_edits *late)
{
	size_t applied = 0;

	for (size_t i = 0; i < late->count; i++) {
		if (!record(store, snapshot, late->items[i]))
			return;
		applied += late->items[i]->edit.applied.count;
	}
	if (late->count > 0) {
		review_error_files(store, snapshot);
		review_file(store, snapshot, applied);
	}
	late_edits_deinit(late);
}
