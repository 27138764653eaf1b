/* A hand edit, from its differences to its place in the history. */
#include "daemon/store/edits/edit_steps.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/adoption.h"
#include "daemon/store/edits/earlier_edits.h"
#include "daemon/store/edits/edit.h"
#include "daemon/store/edits/edit_checks.h"
#include "daemon/store/edits/notice.h"
#include "daemon/store/edits/provenance.h"
#include "daemon/store/edits/report.h"
#include "daemon/store/edits/take_back.h"
#include "daemon/store/edits/waiting_parts.h"
#include "daemon/store/history/base.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/replace.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/store.h"
#include "daemon/xml/reconcile.h"

#include <inttypes.h>

static void mark_handled(struct store *store, struct span bytes, enum content_state state)
{
	known_content_set(&store->status.files.metabase, bytes, state);
	store->status.edit_pending = false;
	store->ignored_hash = 0;
	store->pending.files = true;
}

static void flush_and_prune(struct store *store, const struct snapshot *snapshot)
{
	struct error error;

	if (store_flush(store, snapshot, &error))
		store_prune(store, snapshot);
}

void store_reject(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		  enum content_state state, struct problems *problems)
{
	CLEANUP(problems_deinit) struct problems disagreements = { 0 };
	struct file_state *files = &store->status.files;

	if (state == FILE_FOREIGN && files->metabase.hash != edit->hash)
		files->foreign_number = snapshot->file_number;
	mark_handled(store, buffer_span(&edit->bytes), state);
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
	flush_and_prune(store, snapshot);
}

/* The file on disk is now the edit's, whatever became of its differences. */
static void accept_file(struct store *store, const struct edit *edit, enum content_state state)
{
	struct file_state *files = &store->status.files;
	bool other_version = edit->version.major != files->based.major &&
			     edit->version.major != files->saved.major;

	mark_handled(store, buffer_span(&edit->bytes), state);
	store_forget_waiting_part(store, edit->version.major);
	files->based = edit->version;
	files->clear_secrets = edit->document.clear_secrets;
	files->lacks_definitions = edit->document.lacks_definitions;
	file_state_note_accepted(files, edit->version.major, edit->document.change_number);
	if (other_version)
		log_file_event(EVENT_EDIT_STALE, folder_file(&store->folder, METABASE_NAME).text,
			       "is based on version %" PRIu64 ", and %" PRIu64
			       " is the latest; only the edits made in the file are applied. To go "
			       "back to its "
			       "version, run `mbctl rollback %" PRIu64 "`",
			       edit->version.major, files->saved.major, edit->version.major);
}

static void find_disagreements(struct store *store, const struct snapshot *snapshot,
			       struct edit *edit, enum writers writers, enum notice_kind kind)
{
	edit_find_disagreements(store, snapshot, edit, writers, &edit->disagreements);
	edit->disagreement_kind = edit->disagreements.count > 0 ? kind : NOTICE_NONE;
}

/* A file without edits was put there for what it says, so memory has to follow it or say why not.
 */
static void check_unedited_file(struct store *store, const struct snapshot *snapshot,
				struct edit *edit)
{
	const struct file_state *files = &store->status.files;
	uint64_t major = edit->version.major;

	if (major_is_older(files->based.major, major))
		edit_plan_take_back(store, snapshot, edit);
	if (major_is_older(major, files->saved.major))
		find_disagreements(store, snapshot, edit, WRITERS_ANY, NOTICE_OLD_VERSION);
	else if (major != files->based.major || files->mixed_majors)
		find_disagreements(store, snapshot, edit, WRITERS_FILES, NOTICE_OTHER_EDITS);
}

/* A stale buffer answers only for its own edits, unless it meets another's or is an old version. */
static void check_edited_file(struct store *store, const struct snapshot *snapshot,
			      struct edit *edit)
{
	const struct file_state *files = &store->status.files;
	uint64_t major = edit->version.major;

	if (major_is_older(files->based.major, major))
		find_disagreements(store, snapshot, edit, WRITERS_OLDER_FILES, NOTICE_OTHER_EDITS);
	if (!edit->disagreement_kind && (major != files->saved.major || files->mixed_majors) &&
	    edit_equals_earlier_minor(store, edit))
		find_disagreements(store, snapshot, edit, WRITERS_FILES, NOTICE_OLD_VERSION);
}

static void report_disagreements(struct store *store, const struct snapshot *snapshot,
				 struct edit *edit, struct problems *problems)
{
	CLEANUP(problems_deinit) struct problems disagreements = { 0 };
	struct xml_context xml = store_xml_context(store, edit->schema, &store->limits);

	if (!edit->disagreement_kind) {
		store_end_notice(store, SHARED_METABASE);
		return;
	}
	if (edit->disagreement_kind == NOTICE_SECOND_THOUGHT)
		problems_add_reverts(&disagreements, &edit->disagreements, edit->schema);
	else
		problems_add_disagreements(&disagreements, &edit->disagreements, edit->schema);
	document_locate(buffer_span(&edit->bytes), &xml, &disagreements);
	problems_append(problems, &disagreements);
	store_raise_notice(store, snapshot, SHARED_METABASE, edit->disagreement_kind,
			   edit->disagreement_kind == NOTICE_OVERRODE ? problems : &disagreements,
			   &edit->bytes);
	if (edit->number)
		store->status.files.notices[SHARED_METABASE].change_number = edit->number;
}

/* Unless today's secrets have made it differ from its file, since those may change again. */
static void cache_base_as_read(struct store *store, const struct edit *edit)
{
	if (store->base.tree != edit->base && !edit->document.made_secret)
		store_cache_base(store, edit->base, edit->schema, edit->version, NULL);
}

bool store_compare_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct file_state *files = &store->status.files;
	struct xml_context xml = store_xml_context(store, edit->schema, &store->limits);
	struct problems problems = { 0 };
	/* Our own file, or an edit that a start has finished, which a crash left unrecorded. */
	bool own = edit->hash == files->metabase.prepared_hash;
	bool redone = edit->hash == store->redone_hash;

	store->redone_hash = 0;
	document_reconcile(&edit->document, edit->base, &xml, &edit->refusals);
	diff_trees(edit->base, edit->document.tree, &edit->differences);
	edit_check(store, snapshot, edit);
	edit->serial = files->edit_serial + 1;
	if (edit->differences.count > 0 || edit->refusals.errors > 0)
		return true;
	if (own && edit->version.minor == 0 &&
	    major_is_older(files->saved.major, edit->version.major)) {
		files->saved = edit->version;
		files->saved_number = edit->document.change_number;
	}
	if (!redone)
		check_unedited_file(store, snapshot, edit);
	if (edit->differences.count > 0)
		return true;
	if (own)
		files->metabase.prepared_hash = 0;
	accept_file(store, edit, FILE_WHOLE);
	cache_base_as_read(store, edit);
	problems_append(&problems, &edit->refusals); /* only warnings, here */
	if (problems.count > 0)
		document_locate(buffer_span(&edit->bytes), &xml, &problems);
	if (!(own || redone) || edit->disagreement_kind)
		report_disagreements(store, snapshot, edit, &problems);
	store_report_edit(store, METABASE_NAME, EDIT_UNCHANGED, 0, &problems);
	flush_and_prune(store, snapshot);
	return false;
}

/* A file of unknown origin is refused only if it removes something. Additions lose nothing. */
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
			     "settings; `mbctl adopt` applies it anyway",
			     edit->document.change_number, edit->version.major);
		store_reject(store, snapshot, edit, FILE_REFUSED, &problems);
		return false;
	}
	edit_weigh_earlier_edits(store, snapshot, edit);
	if (edit->lacked.reverts.count == 0)
		check_edited_file(store, snapshot, edit);
	return true;
}

static void queue_version(struct store *store, const struct snapshot *snapshot,
			  const struct key *tree, struct version version, struct span previous)
{
	struct pending_writes *pending = &store->pending;

	pending->bytes.size = 0;
	store_print(store, snapshot->schema,
		    (struct document_output){ .tree = tree,
					      .major = version.major,
					      .change_number = snapshot->number,
					      .previous = previous },
		    &pending->bytes);
	store->status.files.mixed_majors |= version.major != store->status.files.saved.major;
	pending->version = version;
	pending->base = true;
	pending->pair = snapshot_settings(snapshot).history;
	store->backup_is_reusable = false;
}

/* A take-back adds a minor to the file that it replaced, so that going back to that is an edit. */
static void record_minor(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct take_back *back = edit->take_back.memory ? &edit->take_back : NULL;
	struct version *version = back ? &back->version : &edit->version;
	size_t applied = edit->merge.applied;

	version->minor++;
	queue_version(store, snapshot, back ? back->earlier_base : edit->merge.base, *version,
		      buffer_span(&edit->bytes));
	store->status.files.edit_serial = edit->serial;
	log_file_event(EVENT_EDIT_APPLIED, folder_file(&store->folder, METABASE_NAME).text,
		       "%s %zu %s as version %" PRIu64 ".%" PRIu64,
		       back ? "replaced an older file, so its edits were undone:" : "applied",
		       applied, applied == 1 ? "difference" : "differences", version->major,
		       version->minor);
}

/* Without a change in the log there is no other reading to go back to, and the file must do. */
static void note_lacked_edits(struct store *store, struct edit *edit)
{
	const struct lacked_edits *lacked = &edit->lacked;
	struct problems *problems = &edit->merge.problems;

	changes_invert(&lacked->reverts, &edit->disagreements);
	edit->disagreement_kind = !edit->number	 ? NOTICE_OTHER_EDITS
				  : lacked->base ? NOTICE_SECOND_BUFFER
						 : NOTICE_SECOND_THOUGHT;
	store->status.files.mixed_majors |= lacked->base != NULL;
	/* The notice will tell of the errors, and correcting those ends it. */
	if (problems->errors > 0 && edit->number)
		problems_add(problems, SEVERITY_WARNING,
			     (struct place){ .path = lacked->reverts.items->path },
			     "the file lacks an earlier edit here, which %s; `mbctl rollback "
			     "--change %" PRIu64 " --other-reading` %s",
			     lacked->base ? "stays" : "was undone", edit->number,
			     lacked->base ? "undoes it" : "brings it back");
}

static void finish_file(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct problems *problems = &edit->merge.problems;

	accept_file(store, edit, problems->errors > 0 ? FILE_PARTIAL : FILE_WHOLE);
	if (problems->errors > 0)
		store_raise_notice(store, snapshot, SHARED_METABASE,
				   edit->has_skipped_share ? NOTICE_SHARE_SKIPPED : NOTICE_PARTIAL,
				   problems, &edit->bytes);
	else
		report_disagreements(store, snapshot, edit, problems);
}

static void finish_retry(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct file_state *files = &store->status.files;
	bool has_errors = edit->merge.problems.errors > 0;

	store->pending.files = true;
	if (!has_errors && files->notices[SHARED_METABASE].error_file == edit->error_file) {
		store_end_notice(store, SHARED_METABASE);
		if (files->metabase.state == FILE_PARTIAL)
			files->metabase.state = FILE_WHOLE;
	}
	/* It stays listed for as long as nothing else would tell of it. */
	if (edit->has_skipped_share ||
	    (has_errors && files->notices[SHARED_METABASE].kind != NOTICE_NONE))
		return;
	store_forget_waiting_part(store, edit->version.major);
	if (has_errors)
		store_raise_notice(store, snapshot, SHARED_METABASE, NOTICE_PARTIAL,
				   &edit->merge.problems, &edit->bytes);
}

void store_finish_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct merge *merge = &edit->merge;
	struct xml_context xml = store_xml_context(store, edit->schema, &store->limits);
	bool partial = merge->problems.errors > 0;

	if (edit->truth.is_taken) {
		store_finish_truth(store, snapshot, edit);
		return;
	}
	if (edit->lacked.reverts.count > 0)
		note_lacked_edits(store, edit);
	if (merge->problems.count > 0)
		document_locate(buffer_span(&edit->bytes), &xml, &merge->problems);
	if (!partial && edit->lacked.reverts.count == 0 && merge->overridden > 0 &&
	    edit_overrode_program(store, snapshot, edit) && edit_equals_earlier_minor(store, edit))
		edit->disagreement_kind = NOTICE_OVERRODE;
	if (merge->applied > 0)
		record_minor(store, snapshot, edit);
	if (edit->take_back.memory || merge->applied == 0)
		cache_base_as_read(store, edit);
	else
		store_cache_base(store, merge->base, edit->schema, edit->version, NULL);
	if (edit->error_file)
		finish_retry(store, snapshot, edit);
	else
		finish_file(store, snapshot, edit);
	store_report_edit(store, METABASE_NAME,
			  !partial && !edit->lacked.base ? EDIT_APPLIED
			  : merge->applied > 0		 ? EDIT_PARTIAL
							 : EDIT_REJECTED,
			  merge->applied, &merge->problems);
	flush_and_prune(store, snapshot);
}

static void add_minor(struct store *store, const struct snapshot *snapshot, const struct key *tree,
		      struct version version)
{
	CLEANUP(buffer_deinit) struct buffer previous = { 0 };
	struct file_state *files = &store->status.files;
	struct error error;

	key_unref(store_read_version(store, snapshot->schema, version, &previous, &error));
	version.minor++;
	queue_version(store, snapshot, tree, version, buffer_span(&previous));
	store_cache_base(store, tree, snapshot->schema, version, NULL);
	if (files->based.major == version.major)
		files->based = version;
	store->pending.files = true;
}

/*
 * The file still differs from its base by a part that has arrived. Unless the base takes it in, the
 * next save in an editor would apply it a second time, over what other hosts have written since.
 */
bool store_record_arrival(struct store *store, const struct snapshot *snapshot,
			  const struct edit_note *note)
{
	CLEANUP(edit_deinit)
	struct edit edit = { .schema = schema_ref(snapshot->schema),
			     .today = snapshot_copy(snapshot) };
	const struct file_state *files = &store->status.files;
	struct error error;

	if (files->metabase.state == FILE_WHOLE && files->based.major == note->version.major)
		return true; /* its author has undone it */
	if (!store_flush(store, snapshot, &error))
		return false;
	if (!store_find_base_in(store, note->version.major, &edit, &error))
		return error.status == STATUS_VERSION_NOT_FOUND;

	CLEANUP(key_release) struct key *tree = key_ref(edit.base);

	changes_apply(&note->applied, &tree, 0, 0);
	if (!trees_equal(edit.base, tree))
		add_minor(store, snapshot, tree, edit.version);
	return true;
}

/* After a crash between commit and record: memory has the edit, and only its version is missing. */
void store_redo_edit(struct store *store, const struct snapshot *snapshot,
		     const struct edit_note *note)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct version before = { note->version.major, note->version.minor - 1 };
	struct file_state *files = &store->status.files;
	struct shared_file file;
	struct error error;
	CLEANUP(key_release)
	struct key *tree = store_read_base(store, snapshot, before, &bytes, &error);

	if (tree) {
		changes_apply(&note->applied, &tree, 0, 0);
		queue_version(store, snapshot, tree, note->version, buffer_span(&bytes));
	}
	store_cache_base(store, tree, snapshot->schema, note->version, NULL);
	files->edit_serial = note->serial;
	store->pending.files = true;
	if (note->file_hash == 0)
		return;
	files->based = note->version;
	files->metabase.hash = 0; /* whatever the file holds now must be looked at */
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

		problems_add(&problems, SEVERITY_ERROR, (struct place){ 0 },
			     "the daemon died while applying it, and `mbctl log` shows what was "
			     "applied");
		mark_handled(store, buffer_span(&bytes), FILE_PARTIAL);
		store_raise_notice(store, snapshot, SHARED_METABASE, NOTICE_PARTIAL, &problems,
				   &bytes);
	}
}
