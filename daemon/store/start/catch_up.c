/*
 * A save of a large file takes no checkpoint, so after a crash the checkpoint may be older. The
 * journal leads from one to the other. If it is damaged or gone, the saved version stands in, so
 * that what was once saved never depends on the journal alone.
 */
#include "daemon/store/start/catch_up.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/history/base.h"
#include "daemon/store/journal/journal_read.h"
#include "daemon/store/journal/name_clashes.h"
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

	if (whole) {
		snapshot_deinit(&before);
		return true;
	}
	/* A version holds only the tree, so the latest schema and shares that could be read are
	 * kept. */
	schema_unref(before.schema);
	before.schema = schema_ref(snapshot->schema);
	before.schema_number = snapshot->schema_number;
	shares_unref(before.shares);
	before.shares = shares_ref(snapshot->shares);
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
	store->status.unjournaled = start->lacks_positions = true;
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
