/*
 * Reads the journal to answer two questions about a file that has been put in place.
 *
 * Where memory differs from the file, who wrote that value: a program or a hand edit? The answer
 * decides whether the file needs attention.
 *
 * Does the file replace an older one whose edits were applied, as after `git checkout -`? Then
 * those edits are undone, except where someone has written since.
 *
 * The log is walked newest first. A "marks" tree collects what later transactions touched, so that
 * only the last writer of each value counts.
 */
#include "daemon/store/edits/writers.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/edits/base.h"
#include "daemon/store/edits/edit.h"
#include "daemon/store/history/history.h"
#include "daemon/store/journal/journal.h"
#include "daemon/store/journal/journal_read.h"
#include "daemon/store/store.h"

static bool log_append(void *log, const struct transaction *transaction)
{
	transaction_list_add(log, transaction);
	return true;
}

/* What is read is held in memory, and the log may be many times as long as this. */
static uint64_t oldest_to_read(const struct store *store)
{
	uint64_t recent = journal_recent_start(&store->folder, store->limits.log_bytes +
								       store->limits.journal_bytes);

	return recent > store->status.oldest_number ? recent : store->status.oldest_number;
}

/* All that the journal has since the file was written. False if that is not all that happened. */
static bool log_read(struct transaction_list *log, const struct store *store,
		     const struct snapshot *snapshot, const struct edit *edit)
{
	uint64_t written = edit->document.change_number, oldest = oldest_to_read(store);
	uint64_t since = written > oldest && written <= snapshot->number ? written : oldest;

	return journal_visit(&store->folder, since, snapshot->number, log_append, log);
}

static bool is_edit_of(const struct transaction *transaction, uint64_t major)
{
	return transaction->edit.serial && transaction->edit.version.major == major;
}

/* Leaves alone what has been written since, and what the file says too. */
static void undo(const struct changes *changes, const struct key *written, const struct key *file,
		 struct key **tree)
{
	CLEANUP(changes_deinit) struct changes inverse = { 0 };

	changes_invert(changes, &inverse);
	for (const struct change *change = inverse.items; change < inverse.items + inverse.count;
	     change++)
		if (!written ||
		    !(change_is_marked(written, change) || value_is_volatile(change->before) ||
		      value_is_volatile(change->after) || change_agrees_in(change, file, *tree)))
			change_apply_if_possible(change, tree);
}

void edit_plan_undo_of_older(const struct store *store, const struct snapshot *snapshot,
			     struct edit *edit)
{
	CLEANUP(transaction_list_deinit) struct transaction_list log = { 0 };
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(key_release) struct key *written = key_new(span_of(""));
	CLEANUP(key_release) struct key *memory = key_ref(snapshot->tree);
	struct version replaced = store->status.files.based;
	struct error error;

	if (!log_read(&log, store, snapshot, edit))
		return;
	edit->older.version = replaced;
	edit->older.base = store_read_version(store, edit->schema, replaced, &bytes, &error);
	edit->older.next_base = key_ref(edit->older.base);
	for (size_t i = log.count; edit->older.base && i-- > 0;) {
		const struct transaction *transaction = log.items[i];

		if (is_edit_of(transaction, edit->version.major))
			break;
		if (!transaction->edit.serial ||
		    !major_is_older(transaction->edit.version.major, edit->version.major)) {
			changes_mark(&written, &transaction->changes);
			continue;
		}
		undo(&transaction->changes, written, edit->document.tree, &memory);
		if (is_edit_of(transaction, replaced.major))
			undo(&transaction->edit.applied, NULL, NULL, &edit->older.next_base);
	}
	diff_trees(snapshot->tree, memory, &edit->differences);
	if (edit->differences.count > 0)
		edit_become(edit, EDIT_UNDO_OF_OLDER, snapshot->tree);
}

static bool is_from_file(const struct transaction *transaction)
{
	return transaction->edit.serial || transaction->route == ROUTE_START ||
	       transaction->route == ROUTE_ADOPT;
}

bool edit_overrode_program(const struct store *store, const struct snapshot *snapshot,
			   const struct edit *edit)
{
	CLEANUP(transaction_list_deinit) struct transaction_list log = { 0 };
	CLEANUP(key_release) struct key *edited = key_new(span_of(""));
	CLEANUP(key_release) struct key *seen = key_new(span_of(""));

	if (!log_read(&log, store, snapshot, edit) ||
	    edit->document.change_number < oldest_to_read(store))
		return true;
	for (size_t i = log.count; i-- > 0;) {
		const struct changes *changes = &log.items[i]->changes;

		if (log.items[i]->edit.serial == edit->serial) {
			changes_mark(&edited, changes);
			continue;
		}
		for (size_t j = 0; !is_from_file(log.items[i]) && j < changes->count; j++)
			if (change_is_marked(edited, &changes->items[j]) &&
			    !change_is_marked(seen, &changes->items[j]))
				return true;
		changes_mark(&seen, changes);
	}
	return false;
}

static bool is_by(const struct transaction *transaction, enum writers writers,
		  const struct store *store, const struct edit *edit)
{
	if (transaction->edit.serial)
		return writers == WRITERS_FILES ||
		       major_is_older(transaction->edit.version.major, edit->version.major);
	return is_from_file(transaction) &&
	       (writers == WRITERS_FILES ||
		major_is_older(store->status.files.saved.major, edit->version.major));
}

/* Marks all that the log explains in `seen`, and in `blamed` what those writers wrote last. */
static void blame(const struct store *store, const struct snapshot *snapshot,
		  const struct edit *edit, enum writers writers, struct key **seen,
		  struct key **blamed)
{
	CLEANUP(transaction_list_deinit) struct transaction_list log = { 0 };

	log_read(&log, store, snapshot, edit);
	for (size_t i = log.count; i-- > 0;) {
		const struct changes *changes = &log.items[i]->changes;
		bool counts = is_by(log.items[i], writers, store, edit);

		for (size_t j = 0; counts && j < changes->count; j++)
			if (!change_is_marked(*seen, &changes->items[j]))
				change_mark(blamed, &changes->items[j]);
		changes_mark(seen, changes);
	}
}

/* A key with content is told by that, and a comment is no setting. */
static bool is_worth_naming(const struct change *change, const struct key *file,
			    const struct key *memory)
{
	if (change->kind == CHANGE_VALUE)
		return change_value(change)->kind != VALUE_COMMENT &&
		       !value_is_volatile(change_value(change));
	return change->kind == CHANGE_RENAME ||
	       !key_has_content(
		       tree_find(change->kind == CHANGE_ADD ? memory : file, change->path));
}

void edit_find_disagreements(const struct store *store, const struct snapshot *snapshot,
			     const struct edit *edit, enum writers writers, struct changes *found)
{
	CLEANUP(changes_deinit) struct changes all = { 0 };
	CLEANUP(key_release) struct key *seen = key_new(span_of(""));
	CLEANUP(key_release) struct key *blamed = key_new(span_of(""));
	CLEANUP(key_release) struct key *edited = key_new(span_of(""));
	const struct key *file = edit->document.tree;
	CLEANUP(key_release) struct key *memory = key_ref(snapshot->tree);

	/* An edit's differences lead to what the file says, but those of an undo may not. */
	if (edit->kind == EDIT_UNDO_OF_OLDER)
		changes_apply(&edit->differences, &memory, 0, 0);
	else
		changes_mark(&edited, &edit->differences);
	diff_trees(file, memory, &all);
	if (all.count > 0 && writers != WRITERS_ANY)
		blame(store, snapshot, edit, writers, &seen, &blamed);
	for (size_t i = 0; i < all.count; i++) {
		const struct change *change = &all.items[i];
		/* What the journal no longer explains may have come from a file. */
		bool counts = change_is_marked(blamed, change) ||
			      (writers != WRITERS_OLDER_FILES && !change_is_marked(seen, change));

		if (counts && !change_is_marked(edited, change) &&
		    is_worth_naming(change, file, memory))
			changes_add(found, *change);
	}
}

void edit_find_dropped_writes(const struct store *store, const struct snapshot *snapshot,
			      const struct changes *changes, const struct key *seen,
			      struct changes *found)
{
	CLEANUP(changes_deinit) struct changes all = { 0 }, unseen = { 0 };
	CLEANUP(key_release) struct key *explained = key_new(span_of(""));
	CLEANUP(key_release) struct key *by_files = key_new(span_of(""));
	CLEANUP(key_release) struct key *after = key_ref(snapshot->tree);
	/* What a whole log does not explain came from the file of the first start. */
	bool doubts_the_rest = seen || oldest_to_read(store) > store->feed_floor;

	changes_apply(changes, &after, 0, 0);
	diff_trees(after, snapshot->tree, &all);
	for (const struct change *change = all.items; change < all.items + all.count; change++)
		if (is_worth_naming(change, after, snapshot->tree) &&
		    !(seen && change_agrees_in(change, seen, snapshot->tree)))
			changes_add(&unseen, *change);
	if (unseen.count > 0)
		blame(store, snapshot, &(struct edit){ 0 }, WRITERS_FILES, &explained, &by_files);
	for (size_t i = 0; i < unseen.count; i++)
		if (!change_is_marked(by_files, &unseen.items[i]) &&
		    (doubts_the_rest || change_is_marked(explained, &unseen.items[i])))
			changes_add(found, unseen.items[i]);
}
