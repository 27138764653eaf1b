/*
 * The journal leads from the checkpoint to memory. Where it is damaged or gone, versions stand in,
 * so that neither a save nor a hand edit depends on the journal alone.
 *
 * A save of a large file takes no checkpoint, so after a crash the checkpoint may be older than the
 * last save. The saved version then stands in for the journal up to that save.
 *
 * The file state calls an applied edit handled, so no start reads it from MetaBase.xml again. Its
 * minor version stands in for it, at the change number that the version states.
 */
#include "daemon/store/start/recovery.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/base.h"
#include "daemon/store/edits/notice.h"
#include "daemon/store/edits/record.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/schema_copy.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/journal/journal.h"
#include "daemon/store/journal/journal_read.h"
#include "daemon/store/journal/name_clashes.h"
#include "daemon/store/start/start.h"
#include "daemon/store/store.h"

#include "daemon/model/change/applied.h"
#include <inttypes.h>

static bool apply(void *context, const struct transaction *transaction)
{
	struct start *start = context;

	if (transaction->number > start->snapshot->number)
		start->has_name_clashes |= name_clashes_replay(start->snapshot, transaction);
	return true;
}

static bool follow_journal(struct start *start, uint64_t until)
{
	struct snapshot *snapshot = start->snapshot;
	struct snapshot before = snapshot_copy(snapshot);

	if (journal_visit(&start->store->folder, snapshot->number, until, apply, start) &&
	    snapshot->number == until) {
		snapshot_deinit(&before);
		return true;
	}
	/* A version holds only the tree, so the latest schema, shares and drafts that could be read
	 * are kept. */
	schema_unref(before.schema);
	before.schema = schema_ref(snapshot->schema);
	before.schema_number = snapshot->schema_number;
	shares_unref(before.shares);
	before.shares = shares_ref(snapshot->shares);
	stored_list_release(&before.stored);
	before.stored = stored_list_ref(snapshot->stored);
	snapshot_deinit(snapshot);
	*snapshot = before;
	return false;
}

static bool take_saved_version(struct start *start)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(changes_deinit) struct changes changes = { 0 };
	struct store *store = start->store;
	struct snapshot *snapshot = start->snapshot;
	const struct file_state *files = &store->status.files;
	struct error error;
	CLEANUP(key_release)
	struct key *tree =
		store_read_version(store, snapshot->schema, files->saved, &bytes, &error);

	if (!tree)
		return false;
	diff_trees(snapshot->tree, tree, &changes);
	changes_apply(&changes, &snapshot->tree, files->saved_number, store_now(store));
	store->feed_floor = snapshot->file_number = snapshot->number = files->saved_number;
	store->status.unjournaled = true;
	start->recovery = RECOVERY_FROM_FILE;
	log_event(EVENT_RECOVERED,
		  "the journal before change %" PRIu64 " cannot be read, so version %" PRIu64
		  ".%" PRIu64 " was used instead",
		  files->saved_number, files->saved.major, files->saved.minor);
	return true;
}

/* This spares the first edit, diff or rollback the reading of a large file. */
static void cache_saved_tree(struct store *store, const struct snapshot *snapshot)
{
	CLEANUP(key_release) struct key *tree = start_tree_as_in_file(snapshot->tree);
	const struct file_state *files = &store->status.files;

	if (version_equal(files->based, files->saved))
		store_cache_base(store, tree, snapshot->schema, files->saved, snapshot);
	else
		store_cache_saved(store, tree, snapshot->schema);
}

uint64_t start_catch_up(struct start *start)
{
	uint64_t checkpoint_number = start->snapshot->number;
	uint64_t saved_number = start->store->status.files.saved_number;

	if (saved_number <= checkpoint_number)
		return checkpoint_number;

	bool followed = follow_journal(start, saved_number);

	if ((followed || take_saved_version(start)) && !start->has_name_clashes)
		cache_saved_tree(start->store, start->snapshot);
	return followed ? saved_number : checkpoint_number;
}

static bool redo_edit(struct store *store, struct snapshot *snapshot, struct version version,
		      uint64_t number)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(changes_deinit) struct changes differences = { 0 };
	CLEANUP(merge_deinit) struct merge merge = { 0 };
	struct version earlier = { version.major, version.minor - 1 };
	struct merge_rules rules = { .schema = snapshot->schema,
				     .limits = &store->limits,
				     .keyring = &store->keyring };
	struct error error;
	CLEANUP(key_release)
	struct key *before = store_read_version(store, snapshot->schema, earlier, &bytes, &error);
	CLEANUP(key_release)
	struct key *after = store_read_version(store, snapshot->schema, version, &bytes, &error);
	CLEANUP(transaction_release)
	struct transaction *transaction = transaction_new(ROUTE_EDIT, &(struct author){ 0 }, NULL);

	if (!after)
		return false;
	if (!before)
		before = tree_without(snapshot->tree, value_is_volatile);
	diff_trees(before, after, &differences);
	merge_run(&merge, snapshot->tree, before, &differences, &rules);
	log_problems(EVENT_EDIT_SKIPPED, EVENT_EDIT_WARNING,
		     folder_file(&store->folder, METABASE_NAME).text, &merge.problems);
	diff_trees(snapshot->tree, merge.memory, &transaction->changes);
	transaction->time = store_now(store);
	transaction->number = store->feed_floor = number;
	snapshot_apply(snapshot, transaction);
	store->status.unjournaled = true;
	log_event(EVENT_RECOVERED,
		  "the journal has lost the edit that made version %" PRIu64 ".%" PRIu64
		  ", so it was applied again",
		  version.major, version.minor);
	/* It may have built on something else that is lost, such as a definition. */
	if (merge.problems.errors > 0)
		store_raise_notice(store, snapshot, ABOUT_METABASE, NOTICE_PARTIAL, &merge.problems,
				   buffer_span(&bytes));
	return true;
}

/* For a hole in the journal, from memory's change number up to `until`. */
static void redo_lost_edits(struct start *start, uint64_t until)
{
	struct store *store = start->store;
	struct snapshot *snapshot = start->snapshot;
	const struct file_state *files = &store->status.files;
	struct version version = { files->based.major, 0 };

	if (files->saved.major == files->based.major)
		version.minor = files->saved.minor;
	while (version.minor++ < files->based.minor) {
		uint64_t number = store_version_number(store, snapshot->schema, version);

		if (number == 0 || (number > snapshot->number && number <= until &&
				    !redo_edit(store, snapshot, version, number)))
			start->may_lack_file = true;
	}
}

struct replay {
	struct start *start;
	const struct journal_scan *scan;
	struct transaction *unfinished_edit;
	size_t count;
};

/* A crash came between an adoption's commit and its record, so the notice is no longer true. */
static void end_notice_if_adopted(struct store *store, const struct transaction *transaction)
{
	const struct notice *notices = store->status.files.notices;
	const struct notice *notice = &notices[ABOUT_METABASE];

	if (transaction->route == ROUTE_ADOPT && notice->kind != NOTICE_STATE_BEHIND &&
	    notice->kind != NOTICE_SHARE_SKIPPED && transaction->number > notice->change_number &&
	    transaction->number > notices[ABOUT_DROPPED_WRITES].change_number)
		store_end_notice(store, ABOUT_METABASE);
}

static bool replay_transaction(void *context, const struct transaction *transaction)
{
	struct replay *replay = context;
	struct snapshot *snapshot = replay->start->snapshot;

	if (replay->scan->gap && transaction->number > snapshot->number + 1)
		redo_lost_edits(replay->start, transaction->number - 1);
	if (transaction->number > snapshot->number) {
		replay->start->has_name_clashes |= name_clashes_replay(snapshot, transaction);
		replay->count += snapshot->file_number == transaction->number;
	} else if (transaction->number == snapshot->number && transaction->confirmed) {
		applied_update(&snapshot->applied, transaction, (struct trial_lists){ 0 });
	}
	end_notice_if_adopted(replay->start->store, transaction);
	if (transaction->edit.serial > replay->start->store->status.files.edit_serial) {
		transaction_unref(replay->unfinished_edit);
		replay->unfinished_edit = transaction_ref(transaction);
	}
	return true;
}

static void find_oldest_number(struct store *store, const struct snapshot *snapshot)
{
	CLEANUP(segments_deinit) struct segments segments = { 0 };
	struct error error;
	uint64_t oldest = snapshot->number;

	if (segments_list(&store->folder, &segments, &error) && segments.count > 0 &&
	    segments.items[0].first <= oldest)
		oldest = segments.items[0].first - 1;
	store->status.oldest_number = oldest > store->feed_floor ? oldest : store->feed_floor;
}

static void check_journal_end(struct start *start, const struct journal_scan *scan)
{
	struct file_state *files = &start->store->status.files;

	if (scan->last < files->saved_number || scan->last < files->reached_number ||
	    scan->newest_segment < files->newest_segment) {
		start->recovery = RECOVERY_CUT_SHORT;
		log_file_event(EVENT_STATE_DAMAGED,
			       folder_file(&start->store->folder, STATE_FOLDER).text,
			       "the journal is missing or cut short, so acknowledged changes after "
			       "change %" PRIu64 " may be lost; saves and hand edits are recovered "
			       "from their versions",
			       scan->last);
		files->damage_found = start->store->pending.files = true;
	} else if (!scan->gap) {
		return;
	}
	/* MBSchema.xml has what memory has lost, so it is compared with memory and not its copy. */
	if (files->schema_number > start->snapshot->schema_number || files->schema_behind) {
		schema_copy_remove(&start->store->folder);
		files->schema.hash = files->schema.prepared_hash = 0;
	}
	redo_lost_edits(start, UINT64_MAX);
}

/* The values may come from a file, or lack a part of the journal. The agent then fetches them. */
static void distrust_shares(struct start *start)
{
	struct shares *shares = shares_ref(start->snapshot->shares);

	EACH_SHARE (share, shares) {
		CLEANUP(share_release) struct share *stale = share_copy(share);

		stale->is_stale = start->store->status.unjournaled = true;
		shares_update(&start->snapshot->shares, stale);
	}
	shares_unref(shares);
}

bool start_replay(struct start *start, uint64_t since)
{
	struct store *store = start->store;
	struct replay replay = { .start = start };
	struct journal_scan scan = {
		.since = store_replay_start(store, since),
		.until = UINT64_MAX,
		.visit = replay_transaction,
		.context = &replay,
	};

	replay.scan = &scan;

	bool read = journal_recover(start->journal, &scan, start->error);

	if (read)
		check_journal_end(start, &scan);
	if (scan.last < start->snapshot->number)
		scan.last = start->snapshot->number;
	if (read && (scan.gap || start->has_name_clashes)) {
		/* A number of its own makes every watcher, however far it got, start afresh. */
		store->feed_floor = start->snapshot->file_number = start->snapshot->number =
			scan.last + 1;
		store->status.files.damage_found = store->pending.files = true;
		store->status.unjournaled = true;
	}
	if (read && (scan.gap || start->recovery != RECOVERY_WHOLE))
		distrust_shares(start);
	if (read && replay.count > 0)
		log_event(EVENT_RECOVERED, "recovered %zu %s from the journal", replay.count,
			  replay.count == 1 ? "transaction" : "transactions");
	if (read && replay.unfinished_edit)
		store_redo_edit(store, start->snapshot, &replay.unfinished_edit->edit);
	transaction_unref(replay.unfinished_edit);
	store->status.files.edit_number = 0;
	start->recovered_number = start->snapshot->number;
	find_oldest_number(store, start->snapshot);
	return read;
}
