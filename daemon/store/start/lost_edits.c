/*
 * The file state calls an applied edit handled, so no start reads it from MetaBase.xml again. If
 * the journal has lost it, its minor version stands in, at the change number that the version
 * states.
 */
#include "daemon/store/start/lost_edits.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/edits/edit.h"
#include "daemon/store/edits/provenance.h"
#include "daemon/store/edits/report.h"
#include "daemon/store/history/base.h"

#include <inttypes.h>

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
		store_raise_notice(store, snapshot, SHARED_METABASE, NOTICE_PARTIAL,
				   &merge.problems, &bytes);
	return true;
}

bool store_redo_lost_edits(struct store *store, struct snapshot *snapshot, uint64_t until)
{
	const struct file_state *files = &store->status.files;
	struct edit edit = { .schema = snapshot->schema, .version = { files->based.major, 0 } };
	bool whole = true;

	if (files->saved.major == files->based.major)
		edit.version.minor = files->saved.minor;
	while (edit.version.minor++ < files->based.minor) {
		uint64_t number = version_change_number(store, &edit);

		if (number == 0 || (number > snapshot->number && number <= until &&
				    !redo_edit(store, snapshot, edit.version, number)))
			whole = false;
	}
	return whole;
}
