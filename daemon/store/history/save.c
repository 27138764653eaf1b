/* Writing to disk: a new major version in History/, and then MetaBase.xml itself. */
#include "daemon/store/history/save.h"

#include "daemon/store/disk/files.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/replace.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/status.h"
#include "daemon/store/store.h"
#include "daemon/xml/schema/schema_file.h"
#include "daemon/xml/schema/schema_mark.h"

#include "daemon/store/history/unlabelled.h"
#include <errno.h>
#include <inttypes.h>

/* The file in place lends its layout, unless it is unusable or holds an edit not yet applied. */
static void print_version(const struct store *store, const struct snapshot *snapshot,
			  const struct editable_file *file, uint64_t major, struct buffer *bytes)
{
	CLEANUP(buffer_deinit) struct buffer previous = { 0 };

	if (file->known->state > FILE_PARTIAL || !editable_file_is_known(file, &previous))
		store_saved_text(store, &previous);
	else
		unlabelled_mend(&previous); /* it may have been read-only at the first start */
	store_print(store, snapshot->schema,
		    (struct document_output){ .tree = snapshot->tree,
					      .major = major,
					      .change_number = snapshot->number,
					      .shares = snapshot->shares,
					      .previous = buffer_span(&previous) },
		    bytes);
}

/* The version counts as saved from here on, even if MetaBase.xml then cannot be replaced. */
static bool prepare_version(struct store *store, const struct snapshot *snapshot,
			    const struct editable_file *file, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct file_state *files = &store->status.files;
	struct version version = { 0 };

	store->backup_is_reusable = false;
	if (!major_choose(&store->folder, files->saved.major, &version.major, error))
		return false;
	print_version(store, snapshot, file, version.major, &bytes);
	if (!store_write_version(store, snapshot, file, version, buffer_span(&bytes), error))
		return false;
	files->saved = version;
	files->saved_number = snapshot->number;
	files->mixed_majors = false;
	store->backup_is_reusable = true;
	return true;
}

/* Without this, each retry against a locked file would add a version and push out an old one. */
static bool can_reuse_backup(const struct store *store, const struct snapshot *snapshot,
			     const struct editable_file *file)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	return store->backup_is_reusable &&
	       snapshot->file_number <= store->status.files.saved_number &&
	       file_read(store->folder.disk, file->backup.text, widest_limits.file_bytes, &bytes) ==
		       0 &&
	       content_hash(buffer_span(&bytes)) == file->known->prepared_hash;
}

static bool save_metabase(struct store *store, const struct snapshot *snapshot,
			  const struct editable_file *file, struct error *error)
{
	struct file_state *files = &store->status.files;

	if (!can_reuse_backup(store, snapshot, file) &&
	    !prepare_version(store, snapshot, file, error))
		return false;
	if (!editable_file_replace(file, error)) {
		if (error->status == STATUS_FILE_CHANGED)
			store_note_unhandled(store);
		return false;
	}

	CLEANUP(key_release) struct key *tree = tree_without(snapshot->tree, value_is_volatile);

	store_cache_base(store, tree, snapshot->schema, files->saved, snapshot);
	files->based = files->saved;
	files->clear_secrets = files->metabase.prepared_hash = 0;
	files->lacks_definitions = false;
	store->backup_is_reusable = false;
	store->status.handling = HANDLING_DONE;
	log_file_event(EVENT_SAVED, file->path.text, "saved as version %" PRIu64,
		       files->saved.major);
	return true;
}

static bool save_schema(struct store *store, const struct snapshot *snapshot,
			const struct editable_file *file, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct file_info info;

	if (store->folder.disk->describe(store->folder.disk, file->path.text, &info) == -ENOENT)
		file->known->state = FILE_MISSING;
	if (!store_schema_text(store, snapshot, &bytes, error) ||
	    !store_write_backup(store, file, buffer_span(&bytes), error) ||
	    !editable_file_replace(file, error))
		return false;
	store->status.files.schema_number = snapshot->schema_number;
	store->status.files.schema_behind = false;
	file->known->prepared_hash = 0;
	store->pending.schema_copy = true;
	buffer_move(&store->pending.schema_bytes, &bytes);
	return true;
}

static bool schema_file_is_free(const struct editable_file *file, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	int result = editable_file_read(file, 0, &bytes);

	return editable_file_is_free(file, error) &&
	       (result == -ENOENT ||
		(result == 0 && content_hash(buffer_span(&bytes)) == file->known->hash) ||
		editable_file_changed(file, error));
}

static void report(struct store *store, const struct error *outcome)
{
	struct store_status *status = &store->status;
	enum event event = outcome->status == STATUS_FILE_LOCKED      ? EVENT_SAVE_LOCKED
			   : outcome->status == STATUS_FILE_READ_ONLY ? EVENT_SAVE_READ_ONLY
			   : outcome->status == STATUS_FILE_CHANGED   ? EVENT_SAVE_NEWER
								      : EVENT_DISK_FAILED;

	status->save_time = store_now(store);
	status->save = *outcome;
	++*(outcome->status == STATUS_OK ? &status->saves : &status->failed_saves);
	if (outcome->status != STATUS_OK)
		log_event(event, "the save is not complete: %s", outcome->text);
}

/*
 * A checkpoint is as large as the tree, so a large file leaves it to limits.journal_bytes. That
 * counts only this run's journal, and a saved version cannot stand in for a change of the schema.
 */
static bool wants_checkpoint(const struct store *store, const struct snapshot *snapshot)
{
	return store->status.files.metabase.size < SMALL_FILE_BYTES ||
	       store->checkpoint_number < store->opened_number ||
	       store->checkpoint_number < snapshot->schema_number;
}

static bool save_files(struct store *store, const struct snapshot *snapshot,
		       const struct editable_file *metabase, const struct editable_file *schema,
		       struct error *error)
{
	struct error second;
	struct store_status *status = &store->status;

	status->metabase_failed |= metabase != NULL;
	status->schema_failed |= schema != NULL;
	if (!store_flush(store, snapshot, error))
		return false;

	bool saved = !metabase || save_metabase(store, snapshot, metabase, error);

	status->metabase_failed &= !(metabase && saved);
	if (schema) {
		status->schema_failed =
			!save_schema(store, snapshot, schema, saved ? error : &second);
		saved &= !status->schema_failed;
	}
	/* The journal still has all that these would record, so the save stands without them. */
	store->pending.files = true;
	if (wants_checkpoint(store, snapshot))
		store_checkpoint(store, snapshot, &second);
	else
		store_flush(store, snapshot, &second);
	store_prune(store, snapshot);
	return saved;
}

bool store_save(struct store *store, const struct snapshot *snapshot, enum save_reason reason,
		struct error *error)
{
	struct xml_context secrets = store_edit_context(store, snapshot, &widest_limits);
	struct editable_file metabase, schema;
	struct error obstacle = { 0 };
	bool retry = reason == SAVE_RETRY;
	bool want_metabase =
		metabase_is_pending(&store->status, snapshot) &&
		(reason == SAVE_REQUESTED || !metabase_awaits_start(&store->status, snapshot));
	bool want_schema = schema_is_pending(&store->status, snapshot);

	store->status.metabase_failed &= want_metabase;
	store->status.schema_failed &= want_schema;
	if (retry) {
		want_metabase = store->status.metabase_failed;
		want_schema = store->status.schema_failed;
	}
	if (!want_metabase && !want_schema) {
		store->status.save = (struct error){ 0 };
		return true;
	}
	store_metabase_file(store, &metabase);
	metabase.secrets = &secrets;
	store_schema_file(store, &schema);

	/* A retry runs twice a second, so it checks for the obstacle before it writes or logs. */
	bool metabase_blocked = retry && want_metabase &&
				!(editable_file_is_free(&metabase, &obstacle) &&
				  (store->status.handling == HANDLING_DONE ||
				   editable_file_changed(&metabase, &obstacle)));
	bool schema_blocked = retry && want_schema && !schema_file_is_free(&schema, &obstacle);

	want_metabase &= !metabase_blocked;
	want_schema &= !schema_blocked;
	if (want_metabase || want_schema) {
		bool saved = save_files(store, snapshot, want_metabase ? &metabase : NULL,
					want_schema ? &schema : NULL, error);

		report(store, saved ? &obstacle : error);
	}
	*error = store->status.save;
	return error->status == STATUS_OK;
}
