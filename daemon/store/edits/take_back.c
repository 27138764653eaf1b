/*
 * Reads the journal to answer two questions about a file that has been put in place.
 *
 * Where memory differs from the file, who wrote that value: a program or a hand edit? The answer
 * decides whether the file needs attention.
 *
 * Does the file replace an older one whose edits were applied, as after `git checkout -`? Then
 * those edits are taken back, except where someone has written since.
 *
 * The log is walked newest first. A "marks" tree collects what later transactions touched, so that
 * only the last writer of each value counts.
 */
#include "daemon/store/edits/take_back.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/store/history/base.h"
#include "daemon/store/history/history.h"
#include "daemon/store/journal/journal.h"
#include "daemon/store/journal/journal_read.h"

struct log {
	struct transaction **items; /* oldest first */
	size_t count;
};

static void log_deinit(struct log *log)
{
	while (log->count > 0)
		transaction_unref(log->items[--log->count]);
	free(log->items);
}

static bool log_append(void *context, const struct transaction *transaction)
{
	struct log *log = context;

	log->items = memory_extend(log->items, log->count, sizeof(struct transaction *));
	log->items[log->count++] = transaction_ref(transaction);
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
static bool log_read(struct log *log, const struct store *store, const struct snapshot *snapshot,
		     const struct edit *edit)
{
	uint64_t written = edit->document.change_number, oldest = oldest_to_read(store);
	struct journal_scan scan = {
		.since = written > oldest && written <= snapshot->number ? written : oldest,
		.until = snapshot->number,
		.visit = log_append,
		.context = log,
	};
	struct error error;

	return journal_read(&store->folder, &scan, &error) && !scan.gap;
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

void edit_plan_take_back(const struct store *store, const struct snapshot *snapshot,
			 struct edit *edit)
{
	CLEANUP(log_deinit) struct log log = { 0 };
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(key_release) struct key *written = key_new(span_of(""));
	CLEANUP(key_release) struct key *memory = key_ref(snapshot->tree);
	struct take_back *plan = &edit->take_back;
	struct version replaced = store->status.files.based;
	struct error error;

	if (!log_read(&log, store, snapshot, edit))
		return;
	plan->version = replaced;
	plan->base = store_read_version(store, edit->schema, replaced, &bytes, &error);
	plan->earlier_base = key_ref(plan->base);
	for (size_t i = log.count; plan->base && i-- > 0;) {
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
			undo(&transaction->edit.applied, NULL, NULL, &plan->earlier_base);
	}
	diff_trees(snapshot->tree, memory, &edit->differences);
	if (edit->differences.count > 0)
		plan->memory = key_ref(snapshot->tree);
}

static bool is_from_file(const struct transaction *transaction)
{
	return transaction->edit.serial || transaction->route == ROUTE_START ||
	       transaction->route == ROUTE_ADOPT;
}

bool edit_overrode_program(const struct store *store, const struct snapshot *snapshot,
			   const struct edit *edit)
{
	CLEANUP(log_deinit) struct log log = { 0 };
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
	CLEANUP(log_deinit) struct log log = { 0 };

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

	/* An edit's differences lead to what the file says, but those of a take-back may not. */
	if (edit->take_back.memory)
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
