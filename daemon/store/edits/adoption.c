/* Makes an adopted file a version, so that later edits of it have a base. */
#include "daemon/store/edits/adoption.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/base.h"
#include "daemon/store/edits/edit.h"
#include "daemon/store/edits/notice.h"
#include "daemon/store/edits/record.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/replace.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/store.h"

/* A file that names no major gets a new one, against which later such files are compared. */
static bool choose_next_version(struct store *store, struct edit *edit, struct error *error)
{
	struct file_state *files = &store->status.files;

	if (!edit->document.has_major) {
		edit->version.minor = 0;
		if (!major_choose(&store->folder, files->saved.major, &edit->version.major, error))
			return false;
		files->unnumbered_major = edit->version.major;
	} else if (version_find_latest(&store->folder, edit->document.major, &edit->version,
				       error)) {
		edit->version.minor++;
	} else if (error->status == STATUS_VERSION_NOT_FOUND) {
		edit->version = (struct version){ edit->document.major, 0 };
	} else {
		return false;
	}
	return true;
}

bool store_record_file(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		       const struct key *tree, uint64_t number, struct error *error)
{
	struct file_state *files = &store->status.files;
	struct pending_writes *pending = &store->pending;
	bool is_new = !edit->document.has_major || !edit->base || !trees_equal(edit->base, tree);

	if (is_new && !choose_next_version(store, edit, error))
		return false;
	files->saved = pending->version = edit->version;
	files->saved_number = number;
	files->mixed_majors = store->backup_is_reusable = false;
	store_accept_file(store, edit);
	pending->base = true;
	pending->pair =
		snapshot_settings(snapshot).history && (is_new || store->status.unjournaled);
	pending->bytes.size = 0;
	if (edit->is_verbatim && edit->document.clear_secrets == 0 &&
	    edit->document.volatile_values == 0 && !edit->document.lacks_definitions)
		buffer_move(&pending->bytes, &edit->bytes);
	else
		store_print(store, snapshot->schema,
			    (struct document_output){ .tree = tree,
						      .major = edit->version.major,
						      .change_number = number,
						      .keeps_shares = true,
						      .previous = buffer_span(&edit->bytes) },
			    &pending->bytes);
	store_cache_base(store, tree, snapshot->schema, edit->version,
			 tree == snapshot->tree ? snapshot : NULL);
	store_cache_saved(store, tree, snapshot->schema);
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
 * Another machine's file was edited from no version of ours, and so leaves nothing for a reload.
 */
static struct key *tree_to_record(const struct snapshot *snapshot, const struct edit *edit)
{
	struct key *tree = edit->source == FROM_HISTORY && edit->merge.problems.errors == 0
				   ? document_lasting_tree(&edit->document)
				   : key_ref(edit->merge.base);

	EACH_SHARE (share, snapshot->shares) {
		CLEANUP(key_release) struct key *unused = key_ref(edit->document.tree);

		if (share_take_from(share, &unused, snapshot->tree))
			share_take_from(share, &tree,
					edit->source == FROM_ELSEWHERE ? edit->document.tree
								       : edit->base);
	}
	return tree;
}

void store_record_adoption(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	CLEANUP(key_release) struct key *tree = tree_to_record(snapshot, edit);
	CLEANUP(buffer_deinit) struct buffer kept = { 0 };
	struct xml_context xml = store_xml_context(store, edit->schema, &store->limits);
	struct problems *problems = &edit->merge.problems;
	bool is_memory = trees_equal(tree, snapshot->tree);

	if (problems->count > 0)
		document_locate(buffer_span(&edit->bytes), &xml, problems);
	if (problems->errors > 0) /* the version may take the bytes */
		buffer_append(&kept, edit->bytes.data, edit->bytes.size);
	edit->is_verbatim = edit->is_verbatim && trees_equal(tree, edit->document.tree);
	if (!store_record_file(store, snapshot, edit, is_memory ? snapshot->tree : tree,
			       is_memory ? snapshot->number : number_behind_memory(store, snapshot),
			       edit->adoption.error))
		return;
	/* Until this is on disk a crash would adopt the file again, over later writes. */
	store->status.unjournaled = true;
	if (problems->errors > 0)
		store_notice_errors(store, snapshot, edit, buffer_span(&kept));
	else if (edit->adoption.has_dropped)
		store_end_one_notice(store, ABOUT_METABASE);
	else
		store_end_notice(store, ABOUT_METABASE);
	if (problems->count > 0)
		store_report_edit(store, METABASE_NAME, edit_outcome(edit), edit->merge.applied,
				  problems);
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
	struct editable_file file;

	if (!store_flush(store, snapshot, error))
		return false;
	xml.known_scopes = xml.memory = tree;
	store_metabase_file(store, &file);
	/* The adopted text may have been an upload, or the file may have changed again since. */
	if (editable_file_read(&file, store->limits.file_bytes, &edit.bytes) == 0 &&
	    content_hash(buffer_span(&edit.bytes)) == adoption->hash &&
	    document_read_like(buffer_span(&edit.bytes), &xml, tree, &edit.document, &problems)) {
		uint64_t number = adoption->number;

		if (take_shares_of_file(snapshot, &edit, &tree))
			number = number_behind_memory(store, snapshot);
		if ((!store_find_base(store, &edit, error) &&
		     error->status != STATUS_VERSION_NOT_FOUND) ||
		    !store_record_file(store, snapshot, &edit, tree, number, error))
			return false;
		store_report_edit(store, METABASE_NAME, EDIT_APPLIED, 0, &(struct problems){ 0 });
	}
	/* Another file took its place, so that is no longer left for a start to take. */
	if (store->status.files.metabase.state == FILE_FOREIGN)
		store->status.files.metabase.state = FILE_REFUSED;
	store_end_notice(store, ABOUT_METABASE);
	return store_flush(store, snapshot, error);
}
