/* A hand edit, from its differences to its place in the history. */
#include "daemon/model/diff.h"
#include "daemon/store/internal.h"
#include "daemon/xml/reconcile.h"

#include <inttypes.h>

void edit_deinit(struct edit *edit)
{
	buffer_deinit(&edit->bytes);
	schema_unref(edit->schema);
	document_deinit(&edit->document);
	key_unref(edit->base);
	changes_deinit(&edit->differences);
	problems_deinit(&edit->refusals);
	merge_deinit(&edit->merge);
	*edit = (struct edit){ 0 };
}

void store_report_edit(struct store *store, const char *file, enum edit_result result,
		       size_t applied, struct problems *problems)
{
	struct store_status *status = &store->status;
	bool failed = result == EDIT_PARTIAL || result == EDIT_REJECTED;

	log_problems(result == EDIT_REJECTED ? EVENT_EDIT_REJECTED : EVENT_EDIT_SKIPPED,
		     EVENT_EDIT_WARNING, folder_file(&store->folder, "%s", file).text, problems);
	problems_deinit(&status->edit.problems);
	status->edit = (struct edit_report){
		.result = result,
		.time = store_now(store),
		.file = file,
		.applied = applied,
		.problems = *problems,
		.needs_attention = failed || result == EDIT_IGNORED,
	};
	*problems = (struct problems){ 0 };
	status->edits += result != EDIT_UNCHANGED && result != EDIT_IGNORED;
	status->failed_edits += failed;
}

static void mark_dealt_with(struct store *store, struct span bytes, enum file_state state)
{
	tracked_set(&store->status.ledger.metabase, bytes, state);
	store->status.undealt = false;
	store->ignored_hash = 0;
	store->debts.ledger = true;
}

void store_owe_error_file(struct store *store, struct buffer *bytes)
{
	store->debts.error_file = true;
	buffer_move(&store->debts.error_bytes, bytes);
}

static void settle_and_prune(struct store *store, const struct snapshot *snapshot)
{
	struct error error;

	if (store_settle(store, snapshot, &error))
		store_prune(store, snapshot);
}

void store_reject(struct store *store, const struct snapshot *snapshot, struct buffer *bytes,
		  enum file_state state, struct problems *problems)
{
	mark_dealt_with(store, buffer_span(bytes), state);
	store_report_edit(store, METABASE_NAME, EDIT_REJECTED, 0, problems);
	if (state != FILE_MISSING)
		store_owe_error_file(store, bytes);
	settle_and_prune(store, snapshot);
}

/* The file on disk is now the edit's, whatever became of its differences. */
static void accept_file(struct store *store, const struct edit *edit, enum file_state state)
{
	struct ledger *ledger = &store->status.ledger;
	bool other_version = edit->version.major != ledger->based.major &&
			     edit->version.major != ledger->saved.major;

	mark_dealt_with(store, buffer_span(&edit->bytes), state);
	ledger->based = edit->version;
	ledger->clear_secrets = edit->document.clear_secrets;
	if (other_version)
		log_file_event(EVENT_EDIT_STALE, folder_file(&store->folder, METABASE_NAME).text,
			       "is based on version %" PRIu64 ", and %" PRIu64
			       " is the latest, so only its own edits count; to go back to that "
			       "version, run `mbctl rollback %" PRIu64 "`",
			       edit->version.major, ledger->saved.major, edit->version.major);
}

bool store_compare_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct ledger *ledger = &store->status.ledger;
	struct problems none = { 0 };
	struct error error;

	struct dialect dialect = store_dialect(store, edit->schema, &store->limits);

	document_reconcile(&edit->document, edit->base, &dialect, &edit->refusals);
	diff_trees(edit->base, edit->document.tree, &edit->differences);
	edit->serial = ledger->edit_serial + 1;
	if (edit->differences.count > 0)
		return true;
	if (edit->refusals.errors > 0) {
		edit_merge(edit, snapshot, &(struct merge_rules){ 0 }, NULL);
		store_finish_edit(store, snapshot, edit);
		return false;
	}
	/* Our own file, from a save that was cut short before the ledger heard of its end. */
	if (edit->hash == ledger->metabase.prepared_hash && edit->version.minor == 0 &&
	    major_is_older(ledger->saved.major, edit->version.major)) {
		ledger->saved = edit->version;
		ledger->saved_number = edit->document.change_number;
	}
	accept_file(store, edit, FILE_WHOLE);
	if (store->base.tree != edit->base)
		store_cache_base(store, edit->base, edit->schema, edit->version, NULL);
	store_report_edit(store, METABASE_NAME, EDIT_UNCHANGED, 0, &none);
	store_settle(store, snapshot, &error);
	return false;
}

struct transaction *edit_merge(struct edit *edit, const struct snapshot *snapshot,
			       const struct merge_rules *rules, const struct author *author)
{
	struct merge *merge = &edit->merge;

	merge_run(merge, snapshot->tree, edit->base, &edit->differences, rules);
	problems_append(&merge->problems, &edit->refusals);
	if (merge->applied == 0)
		return NULL;

	struct transaction *transaction = transaction_new(ROUTE_EDIT, author, NULL);

	diff_trees(snapshot->tree, merge->memory, &transaction->changes);
	transaction->edit = (struct edit_note){
		.serial = edit->serial,
		.version = { edit->version.major, edit->version.minor + 1 },
		.file_hash = edit->hash,
		.partial = merge->problems.errors > 0,
	};
	diff_trees(edit->base, merge->base, &transaction->edit.applied);
	return transaction;
}

static void owe_version(struct store *store, const struct snapshot *snapshot,
			const struct key *tree, struct version version, struct span previous)
{
	struct debts *debts = &store->debts;

	debts->bytes.size = 0;
	store_print(store, snapshot->schema,
		    (struct document_output){ .tree = tree,
					      .major = version.major,
					      .change_number = snapshot->number,
					      .previous = previous },
		    &debts->bytes);
	debts->version = version;
	debts->base = true;
	debts->pair = snapshot_settings(snapshot).history;
	store->backup_is_reusable = false;
}

void store_finish_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct merge *merge = &edit->merge;
	struct dialect dialect = store_dialect(store, edit->schema, &store->limits);
	bool partial = merge->problems.errors > 0;

	if (merge->problems.count > 0)
		document_locate(buffer_span(&edit->bytes), &dialect, &merge->problems);
	if (merge->applied > 0) {
		edit->version.minor++;
		owe_version(store, snapshot, merge->base, edit->version, buffer_span(&edit->bytes));
		store->status.ledger.edit_serial = edit->serial;
		log_file_event(EVENT_EDIT_APPLIED, folder_file(&store->folder, METABASE_NAME).text,
			       "applied %zu %s as version %" PRIu64 ".%" PRIu64, merge->applied,
			       merge->applied == 1 ? "difference" : "differences",
			       edit->version.major, edit->version.minor);
	}
	store_cache_base(store, merge->base, edit->schema, edit->version, NULL);
	accept_file(store, edit, partial ? FILE_PARTIAL : FILE_WHOLE);
	store_report_edit(store, METABASE_NAME,
			  !partial	       ? EDIT_APPLIED
			  : merge->applied > 0 ? EDIT_PARTIAL
					       : EDIT_REJECTED,
			  merge->applied, &merge->problems);
	if (partial)
		store_owe_error_file(store, &edit->bytes);
	settle_and_prune(store, snapshot);
}

void store_redo_edit(struct store *store, const struct snapshot *snapshot,
		     const struct edit_note *note)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct version before = { note->version.major, note->version.minor - 1 };
	struct ledger *ledger = &store->status.ledger;
	struct shared_file file;
	struct error error;
	CLEANUP(key_release)
	struct key *tree = store_read_version(store, snapshot->schema, before, &bytes, &error);

	if (tree) {
		changes_apply(&note->applied, &tree, 0, 0);
		owe_version(store, snapshot, tree, note->version, buffer_span(&bytes));
	}
	store_cache_base(store, tree, snapshot->schema, note->version, NULL);
	ledger->based = note->version;
	ledger->edit_serial = note->serial;
	ledger->metabase.hash = 0; /* whatever the file holds now must be looked at */
	store->debts.ledger = true;
	store_metabase_file(store, &file);
	/* What was skipped then is not tried now, over what programs may have written since. */
	if (note->partial && shared_file_read(&file, widest_limits.file_bytes, &bytes) == 0 &&
	    content_hash(buffer_span(&bytes)) == note->file_hash) {
		mark_dealt_with(store, buffer_span(&bytes), FILE_PARTIAL);
		store_owe_error_file(store, &bytes);
	}
}
