/*
 * Tells whether a notice's rollback has been made. It compares values and does not watch for one
 * command, so a rollback of other keys does not count, and a start can tell as well after a crash.
 */
#include "daemon/store/edits/remedy.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/edits/report.h"
#include "daemon/store/history/base.h"
#include "daemon/store/journal/journal_read.h"

static bool equals_version(const struct store *store, const struct schema *schema,
			   const struct key *tree, struct version version)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(changes_deinit) struct changes changes = { 0 };
	struct error error;
	CLEANUP(key_release)
	struct key *wanted = store_read_version(store, schema, version, &bytes, &error);

	return wanted &&
	       diff_keys(tree, wanted, "/", (struct diff_options){ .ignore_volatile = true },
			 &changes) &&
	       changes.count == 0;
}

static bool equals_major(const struct store *store, const struct schema *schema,
			 const struct key *tree, uint64_t major)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };
	struct version version;
	struct error error;

	return versions_list_all(&store->folder, &versions, &error) &&
	       versions_latest(&versions, major, &version) &&
	       equals_version(store, schema, tree, version);
}

static bool is_undone(const struct change *change, const struct key *tree)
{
	const struct key *key = tree_find(tree, change->path);

	if (change->kind == CHANGE_VALUE)
		return value_equal(key ? key_slot(key, change_value(change)) : NULL,
				   change->before);
	return change->kind != CHANGE_DELETE || key;
}

struct undo_check {
	const struct key *tree;
	bool only_reading, undone;
};

static bool check_transaction(void *context, const struct transaction *transaction)
{
	struct undo_check *check = context;
	const struct changes *changes =
		check->only_reading ? &transaction->edit.reading : &transaction->changes;

	check->undone = changes->count > 0;
	for (size_t i = 0; check->undone && i < changes->count; i++)
		check->undone = is_undone(&changes->items[i], check->tree);
	return false;
}

static bool change_is_undone(const struct store *store, const struct key *tree,
			     const struct notice *notice)
{
	struct undo_check check = { tree, notice_has_other_reading(notice), false };
	uint64_t number = notice->change_number;
	struct journal_scan scan = {
		.since = number - 1, .until = number, .visit = check_transaction, .context = &check
	};
	struct error error;

	return journal_read(&store->folder, &scan, &error) && check.undone;
}

void store_review_notice(struct store *store, const struct snapshot *snapshot,
			 const struct key *tree)
{
	const struct notice *notice = &store->status.files.notices[SHARED_METABASE];
	const struct notice *dropped = &store->status.files.notices[SHARED_DROPPED];

	if (notice->kind == NOTICE_STATE_BEHIND
		    ? equals_major(store, snapshot->schema, tree, notice->change_number)
		    : notice_asks_for_rollback(notice) && change_is_undone(store, tree, notice))
		store_end_one_notice(store, SHARED_METABASE);
	if (dropped->kind != NOTICE_NONE &&
	    (change_is_undone(store, tree, dropped) ||
	     equals_version(store, snapshot->schema, tree, store->status.files.displaced)))
		store_end_one_notice(store, SHARED_DROPPED);
}
