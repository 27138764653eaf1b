/* Makes an adopted file a version, so that later edits of it have a base. */
#include "daemon/store/edits/adoption.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/edit.h"
#include "daemon/store/edits/provenance.h"
#include "daemon/store/edits/report.h"
#include "daemon/store/edits/waiting_parts.h"
#include "daemon/store/history/base.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/replace.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/store.h"

/* A file that names no major gets a new one, against which later such files are compared. */
static bool choose_version(struct store *store, struct edit *edit, bool equals_base, bool *is_new,
			   struct error *error)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };
	struct file_state *files = &store->status.files;

	*is_new = true;
	if (!edit->document.has_major) {
		edit->version.minor = 0;
		if (!major_choose(&store->folder, files->saved.major, &edit->version.major, error))
			return false;
		files->unnumbered_major = edit->version.major;
		return true;
	}
	if (equals_base) {
		*is_new = false;
		return true;
	}
	if (!versions_list_all(&store->folder, &versions, error))
		return false;
	if (versions_latest(&versions, edit->document.major, &edit->version))
		edit->version.minor++;
	else
		edit->version = (struct version){ edit->document.major, 0 };
	return true;
}

bool store_record_file(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		       const struct key *base, const struct adoption *adoption, struct error *error)
{
	struct file_state *files = &store->status.files;
	struct pending_writes *pending = &store->pending;
	bool is_new = false;

	if (!choose_version(store, edit, base && trees_equal(base, adoption->tree), &is_new, error))
		return false;
	known_content_set(&files->metabase, buffer_span(&edit->bytes), FILE_WHOLE);
	store_forget_waiting_part(store, edit->version.major);
	files->based = files->saved = pending->version = edit->version;
	files->saved_number = adoption->number;
	files->mixed_majors = false;
	files->clear_secrets = edit->document.clear_secrets;
	files->lacks_definitions = edit->document.lacks_definitions;
	file_state_note_accepted(files, edit->version.major, edit->document.change_number);
	pending->base = pending->files = true;
	pending->pair =
		snapshot_settings(snapshot).history && (is_new || store->status.unjournaled);
	pending->bytes.size = 0;
	if (edit->is_verbatim && edit->document.clear_secrets == 0 &&
	    edit->document.volatile_values == 0 && !edit->document.lacks_definitions)
		buffer_move(&pending->bytes, &edit->bytes);
	else
		store_print(store, snapshot->schema,
			    (struct document_output){ .tree = adoption->tree,
						      .major = edit->version.major,
						      .change_number = adoption->number,
						      .previous = buffer_span(&edit->bytes) },
			    &pending->bytes);
	store_cache_base(store, adoption->tree, snapshot->schema, edit->version,
			 adoption->tree == snapshot->tree ? snapshot : NULL);
	store_cache_saved(store, adoption->tree, snapshot->schema);
	return true;
}

/*
 * For a version that memory differs from, so that a save is due. No start may take the journal up
 * to that number for the version, hence the checkpoint.
 */
static uint64_t number_behind_memory(struct store *store, const struct snapshot *snapshot)
{
	store->status.unjournaled = true;
	return snapshot->file_number - (snapshot->file_number > 0);
}

/*
 * What the next edit is compared with: the file, less what was refused. A share is what the file
 * was edited from, so that a reload finds its author's own changes there, and not an older state.
 */
static struct key *version_of_truth(const struct snapshot *snapshot, const struct edit *edit)
{
	const struct truth *truth = &edit->truth;
	struct key *tree = truth->is_copy && edit->merge.problems.errors == 0
				   ? document_lasting_tree(&edit->document)
				   : key_ref(edit->merge.base);

	EACH_SHARE (share, snapshot->shares) {
		CLEANUP(key_release) struct key *unused = key_ref(edit->document.tree);

		if (share_take_from(share, &unused, snapshot->tree))
			share_take_from(share, &tree,
					truth->own_base ? truth->own_base : edit->document.tree);
	}
	return tree;
}

void store_finish_truth(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	CLEANUP(key_release) struct key *tree = version_of_truth(snapshot, edit);
	CLEANUP(buffer_deinit) struct buffer kept = { 0 };
	struct xml_context xml = store_xml_context(store, edit->schema, &store->limits);
	struct problems *problems = &edit->merge.problems;
	struct adoption adoption = { edit->hash, snapshot->tree, snapshot->number };

	if (!trees_equal(tree, snapshot->tree))
		adoption = (struct adoption){ edit->hash, tree,
					      number_behind_memory(store, snapshot) };
	if (problems->count > 0)
		document_locate(buffer_span(&edit->bytes), &xml, problems);
	if (problems->errors > 0)
		buffer_append(&kept, edit->bytes.data, edit->bytes.size);
	edit->is_verbatim = edit->is_verbatim && trees_equal(tree, edit->document.tree);
	if (!store_record_file(store, snapshot, edit, edit->truth.own_base, &adoption,
			       edit->truth.error))
		return;
	store->status.edit_pending = false;
	/* Until this is on disk a crash would take the file again, over later writes. */
	store->status.unjournaled = true;
	if (problems->errors > 0) {
		store->status.files.metabase.state = FILE_PARTIAL;
		store_raise_notice(store, snapshot, SHARED_METABASE,
				   edit->has_skipped_share ? NOTICE_SHARE_SKIPPED : NOTICE_PARTIAL,
				   problems, &kept);
	} else if (edit->truth.has_dropped) {
		store_end_one_notice(store, SHARED_METABASE);
	} else {
		store_end_notice(store, SHARED_METABASE);
	}
	if (problems->count > 0)
		store_report_edit(store, METABASE_NAME,
				  problems->errors == 0	    ? EDIT_APPLIED
				  : edit->merge.applied > 0 ? EDIT_PARTIAL
							    : EDIT_REJECTED,
				  edit->merge.applied, problems);
}

/* Memory has kept its own, and the next edit of this file must not seem to change them back. */
static bool take_shares_of_file(const struct snapshot *snapshot, const struct edit *edit,
				struct key **tree)
{
	bool differs = false;

	EACH_SHARE (share, snapshot->shares)
		differs |= share_take_from(share, tree, edit->document.tree);
	return differs;
}

bool store_finish_adoption(struct store *store, const struct snapshot *snapshot,
			   const struct adoption *adoption, struct error *error)
{
	CLEANUP(edit_deinit) struct edit edit = { .schema = schema_ref(snapshot->schema) };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct xml_context xml = store_xml_context(store, edit.schema, &store->limits);
	CLEANUP(key_release) struct key *tree = tree_without(adoption->tree, value_is_volatile);
	struct shared_file file;

	if (!store_flush(store, snapshot, error))
		return false;
	xml.known_scopes = xml.memory = tree;
	store_metabase_file(store, &file);
	/* The adopted text may have been an upload, or the file may have changed again since. */
	if (shared_file_read(&file, store->limits.file_bytes, &edit.bytes) == 0 &&
	    content_hash(buffer_span(&edit.bytes)) == adoption->hash &&
	    document_read_like(buffer_span(&edit.bytes), &xml, tree, &edit.document, &problems)) {
		uint64_t number = adoption->number;

		if (take_shares_of_file(snapshot, &edit, &tree))
			number = number_behind_memory(store, snapshot);
		if ((!store_find_base(store, &edit, error) &&
		     error->status != STATUS_VERSION_NOT_FOUND) ||
		    !store_record_file(store, snapshot, &edit, edit.base,
				       &(struct adoption){ adoption->hash, tree, number }, error))
			return false;
		store->status.edit_pending = store->backup_is_reusable = false;
		store->ignored_hash = 0;
		store_report_edit(store, METABASE_NAME, EDIT_APPLIED, 0, &(struct problems){ 0 });
	}
	/* Another file took its place, so that is no longer left for a start to take. */
	if (store->status.files.metabase.state == FILE_FOREIGN)
		store->status.files.metabase.state = FILE_REFUSED;
	store_end_notice(store, SHARED_METABASE);
	return store_flush(store, snapshot, error);
}
