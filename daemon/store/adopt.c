/* What a start makes of a MetaBase.xml that changed while the daemon was away. */
#include "daemon/model/diff.h"
#include "daemon/store/start.h"
#include "daemon/xml/reconcile.h"

#include <errno.h>
#include <inttypes.h>

/* A file cannot be allowed to use up the change numbers. */
static const uint64_t most_claimed_number = UINT64_C(1) << 62;

struct key *start_accept_document(struct start *start, const struct document *document,
				  const struct problems *problems, uint64_t *number)
{
	log_problems(EVENT_FILE_WARNING, EVENT_FILE_WARNING,
		     folder_file(&start->store->folder, METABASE_NAME).text, problems);
	*number = document->change_number < most_claimed_number ? document->change_number : 0;
	return document_lasting_tree(document);
}

static bool choose_version(struct start *start, struct edit *edit, bool *is_new)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };
	struct store *store = start->store;
	struct ledger *ledger = &store->status.ledger;

	*is_new = true;
	if (!edit->document.has_major) {
		edit->version.minor = 0;
		if (!major_choose(&store->folder, ledger->saved.major, &edit->version.major,
				  start->error))
			return false;
		ledger->unnumbered_major = edit->version.major;
		return true;
	}
	if (edit->base && trees_equal(edit->base, start->snapshot->tree)) {
		*is_new = false;
		return true;
	}
	if (!versions_list_all(&store->folder, &versions, start->error))
		return false;
	if (versions_latest(&versions, edit->document.major, &edit->version))
		edit->version.minor++;
	else
		edit->version = (struct version){ edit->document.major, 0 };
	return true;
}

bool start_record_file(struct start *start, struct edit *edit)
{
	struct store *store = start->store;
	struct snapshot *snapshot = start->snapshot;
	struct ledger *ledger = &store->status.ledger;
	struct debts *debts = &store->debts;
	bool is_new = false;

	if (!choose_version(start, edit, &is_new))
		return false;
	tracked_set(&ledger->metabase, buffer_span(&edit->bytes), FILE_WHOLE);
	ledger->based = ledger->saved = debts->version = edit->version;
	ledger->saved_number = snapshot->number;
	ledger->clear_secrets = edit->document.clear_secrets;
	debts->base = debts->ledger = true;
	debts->pair = snapshot_settings(snapshot).history && (is_new || store->status.unjournaled);
	debts->bytes.size = 0;
	if (edit->document.clear_secrets == 0 && edit->document.volatile_values == 0)
		buffer_move(&debts->bytes, &edit->bytes);
	else
		store_print(store, snapshot->schema,
			    (struct document_output){ .tree = snapshot->tree,
						      .major = edit->version.major,
						      .change_number = snapshot->number,
						      .previous = buffer_span(&edit->bytes) },
			    &debts->bytes);
	store_cache_base(store, snapshot->tree, snapshot->schema, edit->version, snapshot);
	return true;
}

static bool history_has_memory(struct store *store, const struct snapshot *snapshot,
			       struct span saved_text)
{
	const struct ledger *ledger = &store->status.ledger;
	struct filename name =
		version_name(&store->folder, HISTORY_FOLDER, "MetaBase", ledger->saved);

	return snapshot->file_number <= ledger->saved_number && saved_text.size > 0 &&
	       file_holds(store->folder.disk, name.text, saved_text);
}

/* Whatever EnableHistory says: this is the only copy of what the file displaces. */
static bool keep_memory_in_history(struct start *start, const struct document *newcomer,
				   struct version *version)
{
	CLEANUP(buffer_deinit) struct buffer saved = { 0 };
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(buffer_deinit) struct buffer schema = { 0 };
	struct store *store = start->store;
	struct snapshot *snapshot = start->snapshot;

	store_saved_text(store, &saved);
	*version = store->status.ledger.saved;
	if (history_has_memory(store, snapshot, buffer_span(&saved)))
		return true;
	version->minor = 0;
	do
		if (!major_choose(&store->folder, version->major, &version->major, start->error))
			return false;
	while (version->major == newcomer->major);
	store_print(store, snapshot->schema,
		    (struct document_output){ .tree = snapshot->tree,
					      .major = version->major,
					      .change_number = snapshot->number,
					      .previous = buffer_span(&saved) },
		    &bytes);
	return store_schema_text(store, snapshot, &schema, start->error) &&
	       pair_write(&store->folder, *version, buffer_span(&bytes), buffer_span(&schema),
			  start->error);
}

static bool adopt(struct start *start, struct edit *edit, const struct problems *problems)
{
	struct store *store = start->store;
	uint64_t claimed = 0;
	struct dialect dialect = store_dialect(store, edit->schema, &store->limits);

	document_reconcile(&edit->document, edit->base ? edit->base : start->snapshot->tree,
			   &dialect, &edit->refusals);
	CLEANUP(key_release)
	struct key *tree = start_accept_document(start, &edit->document, problems, &claimed);
	CLEANUP(transaction_release)
	struct transaction *transaction =
		transaction_new(ROUTE_START, start->options->author, NULL);
	struct version displaced;

	diff_trees(start->snapshot->tree, tree, &transaction->changes);
	if (transaction->changes.count > 0) {
		if (!keep_memory_in_history(start, &edit->document, &displaced))
			return error_prefix(start->error,
					    METABASE_NAME " has changed, and the state that it "
							  "displaces cannot be kept: ");
		log_file_event(EVENT_FILE_ADOPTED, folder_file(&store->folder, METABASE_NAME).text,
			       "changed while the daemon was stopped, and is taken as it is; the "
			       "state before is version %" PRIu64 ".%" PRIu64 " in the history",
			       displaced.major, displaced.minor);
	}
	if (transaction->changes.count > 0 || claimed > start->snapshot->number)
		start_commit(start, transaction, claimed + 1);

	/* Until this is on disk a crash would merge the file again, over later writes. */
	bool recorded = start_record_file(start, edit);

	store->status.unjournaled = true;
	return recorded;
}

/* The buffer that made a minor version says the same as it, so only a copy to the byte counts. */
static bool equals_a_version(struct start *start, const struct edit *edit)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	const struct folder *folder = &start->store->folder;
	struct version version = { edit->version.major, 0 };
	struct error error;

	if (!versions_list_all(folder, &versions, &error))
		return false;
	for (size_t i = 0; i < versions.count; i++)
		if (versions.items[i].version.major == version.major &&
		    versions.items[i].size == edit->bytes.size &&
		    version_read(folder, versions.items[i].version, &bytes, &error) &&
		    span_equal(buffer_span(&bytes), buffer_span(&edit->bytes)))
			return true;

	CLEANUP(key_release)
	struct key *tree = store_read_version(start->store, edit->schema, version, &bytes, &error);

	return tree && trees_equal(tree, edit->document.tree);
}

static void merge(struct start *start, struct edit *edit)
{
	struct merge_rules rules = { .schema = edit->schema,
				     .limits = &start->store->limits,
				     .keyring = &start->store->keyring };

	if (!store_compare_edit(start->store, start->snapshot, edit))
		return;

	CLEANUP(transaction_release)
	struct transaction *transaction =
		edit_merge(edit, start->snapshot, &rules, start->options->author);

	if (transaction)
		start_commit(start, transaction, 0);
	store_finish_edit(start->store, start->snapshot, edit);
}

static bool take_or_merge(struct start *start, struct edit *edit, const struct problems *problems,
			  bool stopped_clean)
{
	if (!store_settle(start->store, start->snapshot, start->error) && start->store->debts.base)
		return false;
	if (!store_find_base(start->store, edit, start->error))
		return start->error->status == STATUS_VERSION_NOT_FOUND &&
		       adopt(start, edit, problems);
	/* An older file is a rollback if it is a copy from the history, else a stale buffer. */
	if (stopped_clean &&
	    (!major_is_older(edit->version.major, start->store->status.ledger.saved.major) ||
	     equals_a_version(start, edit)))
		return adopt(start, edit, problems);
	merge(start, edit);
	return true;
}

static void serve_last_good_state(struct start *start)
{
	CLEANUP(edit_deinit) struct edit unused = { 0 };
	struct store *store = start->store;

	log_file_event(EVENT_STARTED_FROM_STATE, folder_file(&store->folder, METABASE_NAME).text,
		       "cannot be used; starting from the last good state instead");
	store_look(store, start->snapshot, (struct look){ .forced = true, .impatient = true },
		   &unused);
}

bool start_reconcile(struct start *start, bool stopped_clean, bool schema_changed)
{
	CLEANUP(edit_deinit) struct edit edit = { .schema = schema_ref(start->snapshot->schema) };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct store *store = start->store;
	struct dialect dialect = store_dialect(store, edit.schema, &store->limits);
	struct shared_file file;

	store_metabase_file(store, &file);
	store->folder.disk->describe(store->folder.disk, file.path.text, &store->seen);

	int result = shared_file_read(&file, store->limits.file_bytes, &edit.bytes);

	edit.hash = content_hash(buffer_span(&edit.bytes));
	if (result == 0 && edit.hash == file.tracked->hash && file.tracked->state != FILE_BROKEN &&
	    !(stopped_clean && schema_changed))
		return true;
	if (result == 0 &&
	    document_read(buffer_span(&edit.bytes), &dialect, 0, &edit.document, &problems))
		return take_or_merge(start, &edit, &problems, stopped_clean);
	serve_last_good_state(start);
	return true;
}
