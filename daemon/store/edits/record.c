/* The last step of a hand edit: its minor version, its notice and its report. */
#include "daemon/store/edits/record.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/base.h"
#include "daemon/store/edits/edit.h"
#include "daemon/store/edits/notice.h"
#include "daemon/store/edits/writers.h"
#include "daemon/store/history/replace.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/store.h"

#include <inttypes.h>

static void mark_handled(struct store *store, struct span bytes, enum content_state state)
{
	known_content_set(&store->status.files.metabase, bytes, state);
	store->status.handling = HANDLING_DONE;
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
		store_raise_notice(store, snapshot, ABOUT_METABASE, NOTICE_PARTIAL,
				   &store->status.edit.problems, buffer_span(&edit->bytes));
	} else if (state != FILE_MISSING) {
		changes_deinit(&edit->differences);
		edit_find_disagreements(store, snapshot, edit, WRITERS_ANY, &edit->disagreements);
		problems_add_disagreements(&disagreements, &edit->disagreements, edit->schema,
					   IN_MEMORY);
		store_raise_notice(store, snapshot, ABOUT_METABASE,
				   state == FILE_FOREIGN ? NOTICE_NO_BASE : NOTICE_OTHER_MACHINE,
				   &disagreements, buffer_span(&edit->bytes));
	}
	flush_and_prune(store, snapshot);
}

/* The file on disk is now the edit's, whatever became of its differences. */
void store_accept_file(struct store *store, const struct edit *edit)
{
	struct file_state *files = &store->status.files;
	bool other_version = edit->version.major != files->based.major &&
			     edit->version.major != files->saved.major;

	mark_handled(store, buffer_span(&edit->bytes),
		     edit->merge.problems.errors > 0 ? FILE_PARTIAL : FILE_WHOLE);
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

static void report_disagreements(struct store *store, const struct snapshot *snapshot,
				 struct edit *edit, struct problems *problems)
{
	CLEANUP(problems_deinit) struct problems disagreements = { 0 };
	struct xml_context xml = store_xml_context(store, edit->schema, &store->limits);

	if (!edit->disagreement_kind) {
		store_end_notice(store, ABOUT_METABASE);
		return;
	}
	problems_add_disagreements(
		&disagreements, &edit->disagreements, edit->schema,
		edit->disagreement_kind == NOTICE_SECOND_THOUGHT ? IN_THE_EARLIER_EDIT : IN_MEMORY);
	document_locate(buffer_span(&edit->bytes), &xml, &disagreements);
	problems_append(problems, &disagreements);
	store_raise_notice(store, snapshot, ABOUT_METABASE, edit->disagreement_kind,
			   edit->disagreement_kind == NOTICE_OVERRODE ? problems : &disagreements,
			   buffer_span(&edit->bytes));
	if (edit->number)
		store->status.files.notices[ABOUT_METABASE].change_number = edit->number;
}

/* Unless today's secrets have made it differ from its file, since those may change again. */
static void cache_base_as_read(struct store *store, const struct edit *edit)
{
	if (store->base.tree != edit->base && !edit->document.made_secret)
		store_cache_base(store, edit->base, edit->schema, edit->version, NULL);
}

static void locate_problems(const struct store *store, struct edit *edit)
{
	struct xml_context xml = store_xml_context(store, edit->schema, &store->limits);

	if (edit->merge.problems.count > 0)
		document_locate(buffer_span(&edit->bytes), &xml, &edit->merge.problems);
}

void store_record_unchanged(struct store *store, const struct snapshot *snapshot, struct edit *edit,
			    bool is_known)
{
	edit_add_merged_part(edit, &(struct merge){ 0 }); /* its refusals are only warnings */
	store_accept_file(store, edit);
	cache_base_as_read(store, edit);
	locate_problems(store, edit);
	if (!is_known || edit->disagreement_kind)
		report_disagreements(store, snapshot, edit, &edit->merge.problems);
	store_report_edit(store, METABASE_NAME, EDIT_UNCHANGED, 0, &edit->merge.problems);
	flush_and_prune(store, snapshot);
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
					      .keeps_shares = true,
					      .previous = previous },
		    &pending->bytes);
	store->status.files.mixed_majors |= version.major != store->status.files.saved.major;
	pending->version = version;
	pending->base = true;
	pending->pair = snapshot_settings(snapshot).history;
	store->backup_is_reusable = false;
}

/* An undo adds the minor to the older file, so that putting that back is an edit again. */
static void record_minor(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	bool undoes = edit->kind == EDIT_UNDO_OF_OLDER;
	struct version *version = undoes ? &edit->older.version : &edit->version;
	size_t applied = edit->merge.applied;

	version->minor++;
	queue_version(store, snapshot, undoes ? edit->older.next_base : edit->merge.base, *version,
		      buffer_span(&edit->bytes));
	store->status.files.edit_serial = edit->serial;
	log_file_event(EVENT_EDIT_APPLIED, folder_file(&store->folder, METABASE_NAME).text,
		       "%s %zu %s as version %" PRIu64 ".%" PRIu64,
		       undoes ? "replaced an older file, so its edits were undone:" : "applied",
		       applied, applied == 1 ? "difference" : "differences", version->major,
		       version->minor);
}

/* Without a change in the log there is no other reading to go back to, and the file must do. */
static void note_lacked_edits(struct store *store, struct edit *edit)
{
	bool stays = edit->kind == EDIT_SECOND_BUFFER;
	struct problems *problems = &edit->merge.problems;

	changes_invert(&edit->reverts, &edit->disagreements);
	edit->disagreement_kind = !edit->number ? NOTICE_OTHER_EDITS
				  : stays	? NOTICE_SECOND_BUFFER
						: NOTICE_SECOND_THOUGHT;
	store->status.files.mixed_majors |= stays;
	/* The notice will tell of the errors, and correcting those ends it. */
	if (problems->errors > 0 && edit->number)
		problems_add(problems, SEVERITY_WARNING,
			     (struct place){ .path = edit->reverts.items->path },
			     "the file lacks an earlier edit here, which %s; `mbctl rollback "
			     "--change %" PRIu64 " --other-reading` %s",
			     stays ? "stays" : "was undone", edit->number,
			     stays ? "undoes it" : "brings it back");
}

void store_notice_errors(struct store *store, const struct snapshot *snapshot,
			 const struct edit *edit, struct span bytes)
{
	store_raise_notice(store, snapshot, ABOUT_METABASE,
			   edit->has_skipped_share ? NOTICE_SHARE_SKIPPED : NOTICE_PARTIAL,
			   &edit->merge.problems, bytes);
}

static void finish_file(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	store_accept_file(store, edit);
	if (edit->merge.problems.errors > 0)
		store_notice_errors(store, snapshot, edit, buffer_span(&edit->bytes));
	else
		report_disagreements(store, snapshot, edit, &edit->merge.problems);
}

static void finish_retry(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct file_state *files = &store->status.files;
	bool has_errors = edit->merge.problems.errors > 0;

	store->pending.files = true;
	if (!has_errors && files->notices[ABOUT_METABASE].error_file == edit->error_file) {
		store_end_notice(store, ABOUT_METABASE);
		if (files->metabase.state == FILE_PARTIAL)
			files->metabase.state = FILE_WHOLE;
	}
	/* It stays listed for as long as nothing else would tell of it. */
	if (edit->has_skipped_share ||
	    (has_errors && files->notices[ABOUT_METABASE].kind != NOTICE_NONE))
		return;
	store_forget_waiting_part(store, edit->version.major);
	if (has_errors)
		store_notice_errors(store, snapshot, edit, buffer_span(&edit->bytes));
}

void store_record_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct merge *merge = &edit->merge;

	if (!merge->base) /* it had no part to merge, but may have refusals */
		edit_add_merged_part(edit, &(struct merge){ 0 });
	if (edit_lacks_earlier_edit(edit))
		note_lacked_edits(store, edit);
	else if (merge->problems.errors == 0 && merge->overridden > 0 &&
		 edit_overrode_program(store, snapshot, edit) &&
		 edit_equals_earlier_minor(store, edit))
		edit->disagreement_kind = NOTICE_OVERRODE;
	locate_problems(store, edit);
	if (merge->applied > 0)
		record_minor(store, snapshot, edit);
	if (edit->kind == EDIT_UNDO_OF_OLDER || merge->applied == 0)
		cache_base_as_read(store, edit);
	else
		store_cache_base(store, merge->base, edit->schema, edit->version, NULL);
	if (edit->kind == EDIT_RETRY)
		finish_retry(store, snapshot, edit);
	else
		finish_file(store, snapshot, edit);
	store_report_edit(store, METABASE_NAME, edit_outcome(edit), merge->applied,
			  &merge->problems);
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
 * The file still differs from its base by a part that has returned. Unless the base takes it in,
 * the next save in an editor would apply it a second time, over what other hosts have written
 * since.
 */
bool store_record_returned_edit(struct store *store, const struct snapshot *snapshot,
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
	struct editable_file file;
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
		store_end_notice(store, ABOUT_METABASE);
		return;
	}
	store_metabase_file(store, &file);
	/* What was skipped then is not tried now, over what programs may have written since. */
	if (editable_file_read(&file, widest_limits.file_bytes, &bytes) == 0 &&
	    content_hash(buffer_span(&bytes)) == note->file_hash) {
		CLEANUP(problems_deinit) struct problems problems = { 0 };

		problems_add(&problems, SEVERITY_ERROR, (struct place){ 0 },
			     "the daemon died while applying it, and `mbctl log` shows what was "
			     "applied");
		mark_handled(store, buffer_span(&bytes), FILE_PARTIAL);
		store_raise_notice(store, snapshot, ABOUT_METABASE, NOTICE_PARTIAL, &problems,
				   buffer_span(&bytes));
	}
}
