/* A hand edit, from its differences to its place in the history. */
#include "daemon/model/diff.h"
#include "daemon/store/internal.h"
#include "daemon/store/provenance.h"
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
	key_unref(edit->take_back.memory);
	key_unref(edit->take_back.base);
	key_unref(edit->take_back.earlier_base);
	changes_deinit(&edit->disagreements);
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

void store_raise_notice(struct store *store, const struct snapshot *snapshot, enum shared_kind file,
			enum notice_kind kind, const struct problems *problems,
			struct buffer *bytes)
{
	struct notice *notice = &store->status.ledger.notices[file];

	*notice = (struct notice){ .kind = kind, .change_number = snapshot->number };
	notice_name_values(notice, problems,
			   kind == NOTICE_PARTIAL ? SEVERITY_ERROR : SEVERITY_WARNING);
	store->status.notices_raised++;
	store->debts.error_file = store->debts.ledger = true;
	store->debts.error_kind = file;
	buffer_move(&store->debts.error_bytes, bytes);
}

void store_end_notice(struct store *store, enum shared_kind file)
{
	struct notice *notice = &store->status.ledger.notices[file];

	store->debts.ledger |= notice->kind != NOTICE_NONE;
	*notice = (struct notice){ 0 };
}

void store_dismiss_notices(struct store *store, const struct snapshot *snapshot)
{
	struct error error;

	store_end_notice(store, SHARED_METABASE);
	store_end_notice(store, SHARED_SCHEMA);
	store_settle(store, snapshot, &error);
}

static void settle_and_prune(struct store *store, const struct snapshot *snapshot)
{
	struct error error;

	if (store_settle(store, snapshot, &error))
		store_prune(store, snapshot);
}

void store_reject(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		  enum file_state state, struct problems *problems)
{
	CLEANUP(problems_deinit) struct problems disagreements = { 0 };
	struct ledger *ledger = &store->status.ledger;

	if (state == FILE_FOREIGN && ledger->metabase.hash != edit->hash)
		ledger->foreign_number = snapshot->file_number;
	mark_dealt_with(store, buffer_span(&edit->bytes), state);
	store_report_edit(store, METABASE_NAME, EDIT_REJECTED, 0, problems);
	if (state == FILE_BROKEN) {
		store_raise_notice(store, snapshot, SHARED_METABASE, NOTICE_PARTIAL,
				   &store->status.edit.problems, &edit->bytes);
	} else if (state != FILE_MISSING) {
		changes_deinit(&edit->differences);
		edit_find_disagreements(store, snapshot, edit, WRITERS_ANY, &edit->disagreements);
		problems_add_disagreements(&disagreements, &edit->disagreements, edit->schema);
		store_raise_notice(store, snapshot, SHARED_METABASE,
				   state == FILE_FOREIGN ? NOTICE_NO_BASE : NOTICE_OTHER_MACHINE,
				   &disagreements, &edit->bytes);
	}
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
	ledger_note_accepted(ledger, edit->version.major, edit->document.change_number);
	if (other_version)
		log_file_event(EVENT_EDIT_STALE, folder_file(&store->folder, METABASE_NAME).text,
			       "is based on version %" PRIu64 ", and %" PRIu64
			       " is the latest, so only its own edits count; to go back to that "
			       "version, run `mbctl rollback %" PRIu64 "`",
			       edit->version.major, ledger->saved.major, edit->version.major);
}

static void doubt(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		  enum writers writers, enum notice_kind kind)
{
	edit_find_disagreements(store, snapshot, edit, writers, &edit->disagreements);
	edit->doubt = edit->disagreements.count > 0 ? kind : NOTICE_NONE;
}

/* A file without edits was put there for what it says, so memory has to follow it or say why not.
 */
static void weigh_unedited_file(struct store *store, const struct snapshot *snapshot,
				struct edit *edit)
{
	const struct ledger *ledger = &store->status.ledger;
	uint64_t major = edit->version.major;

	if (major_is_older(ledger->based.major, major))
		edit_plan_take_back(store, snapshot, edit);
	if (major_is_older(major, ledger->saved.major))
		doubt(store, snapshot, edit, WRITERS_ANY, NOTICE_OLD_VERSION);
	else if (major != ledger->based.major || ledger->mixed_majors)
		doubt(store, snapshot, edit, WRITERS_FILES, NOTICE_OTHER_EDITS);
}

/* A stale buffer answers only for its own edits, unless it meets another's or is an old version. */
static void weigh_edited_file(struct store *store, const struct snapshot *snapshot,
			      struct edit *edit)
{
	const struct ledger *ledger = &store->status.ledger;
	uint64_t major = edit->version.major;

	if (major_is_older(ledger->based.major, major))
		doubt(store, snapshot, edit, WRITERS_OLDER_FILES, NOTICE_OTHER_EDITS);
	if (!edit->doubt && (major != ledger->saved.major || ledger->mixed_majors) &&
	    edit_equals_earlier_minor(store, edit))
		doubt(store, snapshot, edit, WRITERS_FILES, NOTICE_OLD_VERSION);
}

static void settle_doubt(struct store *store, const struct snapshot *snapshot, struct edit *edit,
			 struct problems *problems)
{
	CLEANUP(problems_deinit) struct problems disagreements = { 0 };
	struct dialect dialect = store_dialect(store, edit->schema, &store->limits);

	if (!edit->doubt) {
		store_end_notice(store, SHARED_METABASE);
		return;
	}
	problems_add_disagreements(&disagreements, &edit->disagreements, edit->schema);
	document_locate(buffer_span(&edit->bytes), &dialect, &disagreements);
	problems_append(problems, &disagreements);
	store_raise_notice(store, snapshot, SHARED_METABASE, edit->doubt,
			   edit->doubt == NOTICE_OVERRODE ? problems : &disagreements,
			   &edit->bytes);
}

bool store_compare_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct ledger *ledger = &store->status.ledger;
	struct dialect dialect = store_dialect(store, edit->schema, &store->limits);
	struct problems problems = { 0 };
	/* Our own file, or an edit that a start has finished: a crash kept it from the ledger. */
	bool own = edit->hash == ledger->metabase.prepared_hash;
	bool redone = edit->hash == store->redone_hash;

	store->redone_hash = 0;
	document_reconcile(&edit->document, edit->base, &dialect, &edit->refusals);
	diff_trees(edit->base, edit->document.tree, &edit->differences);
	edit->serial = ledger->edit_serial + 1;
	if (edit->differences.count > 0 || edit->refusals.errors > 0)
		return true;
	if (own && edit->version.minor == 0 &&
	    major_is_older(ledger->saved.major, edit->version.major)) {
		ledger->saved = edit->version;
		ledger->saved_number = edit->document.change_number;
	}
	if (!redone)
		weigh_unedited_file(store, snapshot, edit);
	if (edit->differences.count > 0)
		return true;
	if (own)
		ledger->metabase.prepared_hash = 0;
	accept_file(store, edit, FILE_WHOLE);
	if (store->base.tree != edit->base)
		store_cache_base(store, edit->base, edit->schema, edit->version, NULL);
	if (!(own || redone) || edit->doubt)
		settle_doubt(store, snapshot, edit, &problems);
	store_report_edit(store, METABASE_NAME, EDIT_UNCHANGED, 0, &problems);
	settle_and_prune(store, snapshot);
	return false;
}

static bool removes_anything(const struct changes *differences, const struct key *memory)
{
	for (size_t i = 0; i < differences->count; i++) {
		const struct change *change = &differences->items[i];
		const struct key *key = change->after ? NULL : tree_find(memory, change->path);

		if (key && (change->kind == CHANGE_DELETE ||
			    (change->before && change->before->kind != VALUE_COMMENT &&
			     key_slot(key, change->before))))
			return true;
	}
	return false;
}

bool store_admit_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct problems problems = { 0 };

	if (edit->take_back.memory)
		return true;
	if (edit->differences.count == 0) {
		edit_merge(edit, snapshot, &(struct merge_rules){ 0 }, NULL);
		store_finish_edit(store, snapshot, edit);
		return false;
	}
	if (removes_anything(&edit->differences, snapshot->tree) &&
	    edit_is_from_elsewhere(store, edit)) {
		problems_add(&problems, SEVERITY_ERROR, (struct place){ 0 },
			     "this daemon never wrote ChangeNumber %" PRIu64 " in version %" PRIu64
			     ", so the file seems to be another machine's, and it would remove "
			     "settings; `mbctl adopt` takes it all the same",
			     edit->document.change_number, edit->version.major);
		store_reject(store, snapshot, edit, FILE_REFUSED, &problems);
		return false;
	}
	weigh_edited_file(store, snapshot, edit);
	return true;
}

struct transaction *edit_merge(struct edit *edit, const struct snapshot *snapshot,
			       const struct merge_rules *rules, const struct author *author)
{
	const struct take_back *back = edit->take_back.memory ? &edit->take_back : NULL;
	struct version version = back ? back->version : edit->version;
	struct merge *merge = &edit->merge;
	struct merge_rules own_rules = *rules;

	own_rules.refuse_conflicts = back != NULL;
	merge_run(merge, snapshot->tree, back ? back->memory : edit->base, &edit->differences,
		  &own_rules);
	problems_append(&merge->problems, &edit->refusals);
	if (merge->applied == 0)
		return NULL;

	struct transaction *transaction = transaction_new(ROUTE_EDIT, author, NULL);

	diff_trees(snapshot->tree, merge->memory, &transaction->changes);
	transaction->edit = (struct edit_note){
		.serial = edit->serial,
		.version = { version.major, version.minor + 1 },
		.file_hash = edit->hash,
		.partial = merge->problems.errors > 0 || merge->overridden > 0 || edit->doubt,
	};
	diff_trees(back ? back->base : edit->base, back ? back->earlier_base : merge->base,
		   &transaction->edit.applied);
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
	store->status.ledger.mixed_majors |= version.major != store->status.ledger.saved.major;
	debts->version = version;
	debts->base = true;
	debts->pair = snapshot_settings(snapshot).history;
	store->backup_is_reusable = false;
}

/* A take-back adds a minor to the file that it replaced, so that going back to that is an edit. */
static void record_minor(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct take_back *back = edit->take_back.memory ? &edit->take_back : NULL;
	struct version *version = back ? &back->version : &edit->version;
	size_t applied = edit->merge.applied;

	version->minor++;
	owe_version(store, snapshot, back ? back->earlier_base : edit->merge.base, *version,
		    buffer_span(&edit->bytes));
	store->status.ledger.edit_serial = edit->serial;
	log_file_event(EVENT_EDIT_APPLIED, folder_file(&store->folder, METABASE_NAME).text,
		       "%s %zu %s as version %" PRIu64 ".%" PRIu64,
		       back ? "replaces an older file, and took back that file's" : "applied",
		       applied, applied == 1 ? "difference" : "differences", version->major,
		       version->minor);
}

void store_finish_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct merge *merge = &edit->merge;
	struct dialect dialect = store_dialect(store, edit->schema, &store->limits);
	bool partial = merge->problems.errors > 0;

	if (merge->problems.count > 0)
		document_locate(buffer_span(&edit->bytes), &dialect, &merge->problems);
	if (!partial && merge->overridden > 0 && edit_equals_earlier_minor(store, edit))
		edit->doubt = NOTICE_OVERRODE;
	if (merge->applied > 0)
		record_minor(store, snapshot, edit);
	store_cache_base(store, edit->take_back.memory ? edit->base : merge->base, edit->schema,
			 edit->version, NULL);
	accept_file(store, edit, partial ? FILE_PARTIAL : FILE_WHOLE);
	if (partial)
		store_raise_notice(store, snapshot, SHARED_METABASE, NOTICE_PARTIAL,
				   &merge->problems, &edit->bytes);
	else
		settle_doubt(store, snapshot, edit, &merge->problems);
	store_report_edit(store, METABASE_NAME,
			  !partial	       ? EDIT_APPLIED
			  : merge->applied > 0 ? EDIT_PARTIAL
					       : EDIT_REJECTED,
			  merge->applied, &merge->problems);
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
	store->redone_hash = note->file_hash;
	if (!note->partial) {
		store_end_notice(store, SHARED_METABASE);
		return;
	}
	store_metabase_file(store, &file);
	/* What was skipped then is not tried now, over what programs may have written since. */
	if (shared_file_read(&file, widest_limits.file_bytes, &bytes) == 0 &&
	    content_hash(buffer_span(&bytes)) == note->file_hash) {
		CLEANUP(problems_deinit) struct problems problems = { 0 };

		problems_add(
			&problems, SEVERITY_ERROR, (struct place){ 0 },
			"the daemon died while applying it, and `mbctl log` shows what it took");
		mark_dealt_with(store, buffer_span(&bytes), FILE_PARTIAL);
		store_raise_notice(store, snapshot, SHARED_METABASE, NOTICE_PARTIAL, &problems,
				   &bytes);
	}
}
