/*
 * A save of a large file takes no checkpoint, so after a crash the checkpoint may be older. The
 * journal leads from one to the other. If it is damaged or gone, the saved version stands in, so
 * that what was once saved never depends on the journal alone.
 */
#include "daemon/store/catch_up.h"

#include "daemon/model/diff.h"
#include "daemon/store/base.h"
#include "daemon/store/journal_read.h"
#include "daemon/store/name_clashes.h"
#include "daemon/store/store.h"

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
	struct journal_scan scan = {
		.since = snapshot->number, .until = until, .visit = apply, .context = start
	};
	struct error error;
	bool whole = journal_read(&start->store->folder, &scan, &error) && !scan.gap &&
		     snapshot->number == until;

	snapshot_deinit(whole ? &before : snapshot);
	if (!whole)
		*snapshot = before;
	return whole;
}

/* The schema needs nothing, since a save after a change to it does take a checkpoint. */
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
	log_event(EVENT_RECOVERED,
		  "the journal before change %" PRIu64 " cannot be read, so version %" PRIu64
		  ".%" PRIu64 " was used instead",
		  files->saved_number, files->saved.major, files->saved.minor);
	return true;
}

void start_catch_up(struct start *start)
{
	struct store *store = start->store;
	struct snapshot *snapshot = start->snapshot;
	const struct file_state *files = &store->status.files;

	if (files->saved_number <= snapshot->number ||
	    !(follow_journal(start, files->saved_number) || take_saved_version(start)) ||
	    start->has_name_clashes)
		return;

	CLEANUP(key_release) struct key *tree = start_tree_as_in_file(snapshot->tree);

	if (version_equal(files->based, files->saved))
		store_cache_base(store, tree, snapshot->schema, files->saved, snapshot);
	else
		store_cache_saved(store, tree, snapshot->schema);
}
