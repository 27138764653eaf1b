#include "daemon/store/error_files.h"
#include "daemon/store/internal.h"
#include "daemon/store/state_file.h"

#include <errno.h>

void store_status_copy(struct store_status *to, const struct store_status *from)
{
	store_status_deinit(to);
	*to = *from;
	to->edit.problems = (struct problems){ 0 };
	problems_append(&to->edit.problems, &from->edit.problems);
}

void store_status_deinit(struct store_status *status)
{
	problems_deinit(&status->edit.problems);
}

bool metabase_is_pending(const struct store_status *status, const struct snapshot *snapshot)
{
	const struct file_state *files = &status->files;

	return snapshot->file_number > files->saved_number || files->metabase.state != FILE_WHOLE ||
	       !version_equal(files->based, files->saved) || files->clear_secrets > 0;
}

bool metabase_awaits_start(const struct store_status *status, const struct snapshot *snapshot)
{
	return status->files.metabase.state == FILE_FOREIGN &&
	       snapshot->file_number <= status->files.foreign_number;
}

bool schema_is_pending(const struct store_status *status, const struct snapshot *snapshot)
{
	return snapshot->schema_number > status->files.schema_number ||
	       status->files.schema.state != FILE_WHOLE || status->files.schema_behind;
}

void store_metabase_file(struct store *store, struct shared_file *file)
{
	shared_file_init(file, &store->folder, METABASE_NAME, &store->status.files.metabase);
}

void store_schema_file(struct store *store, struct shared_file *file)
{
	shared_file_init(file, &store->folder, SCHEMA_NAME, &store->status.files.schema);
}

void known_content_set(struct known_content *known, struct span bytes, enum content_state state)
{
	known->hash = state == FILE_MISSING ? 0 : content_hash(bytes);
	known->size = bytes.size;
	known->state = state;
}

void store_cache_base(struct store *store, const struct key *tree, const struct schema *schema,
		      struct version version, const struct snapshot *memory)
{
	struct key *old_tree = store->base.tree;
	struct schema *old_schema = store->base.schema;

	store->base.tree = key_ref(tree);
	store->base.schema = tree ? schema_ref(schema) : NULL;
	store->base.version = version;
	store->base.is_memory = tree && memory;
	store->base.file_number = memory ? memory->file_number : 0;
	key_unref(old_tree);
	schema_unref(old_schema);
}

void store_print(const struct store *store, const struct schema *schema,
		 struct document_output output, struct buffer *out)
{
	struct xml_context xml = store_xml_context(store, schema, &widest_limits);

	document_write(&output, &xml, out);
}

void store_prune(struct store *store, const struct snapshot *snapshot)
{
	const struct file_state *files = &store->status.files;
	struct settings settings = snapshot_settings(snapshot);
	const struct version spared[2] = { store->ignored_hash ? store->ignored_base : files->based,
					   files->saved };

	if (settings.history)
		history_prune(&store->folder, settings.most_history_files, spared);
	/* A template is deployed again months later. */
	bases_prune(&store->folder, store->limits.base_bytes, files->unnumbered_major, spared);
	error_files_prune(&store->folder, settings.most_error_files);
}

static bool write_checkpoint(struct store *store, const struct snapshot *snapshot,
			     struct error *error)
{
	struct checkpoint checkpoint = {
		.snapshot = *snapshot,
		.feed_floor = store->feed_floor,
		.is_base =
			store->base.is_memory && store->base.file_number == snapshot->file_number,
		.base = store->base.version,
	};

	bool written = checkpoint_write(&store->folder, &checkpoint, error);

	store->checkpoint_identity = state_file_identity(store, "checkpoint");
	if (!written)
		return false;
	store->checkpoint_number = snapshot->number;
	return true;
}

bool store_write_file_state(struct store *store, struct error *error)
{
	bool written = file_state_write(&store->folder, &store->status.files, error);

	store->file_state_identity = state_file_identity(store, "ledger");
	return written;
}

static bool write_stamp(struct store *store, struct error *error)
{
	if (!file_write(store->folder.disk, folder_file(&store->folder, STATE_FOLDER "/stamp").text,
			span_of(""), (struct file_options){ 0 }, error))
		return false;
	store->status.files.stamp = state_file_identity(store, "stamp");
	store->pending.files = true;
	return true;
}

/* A file that appeared meanwhile is an edit like any other. */
static bool create_shared(const struct shared_file *file, struct span bytes, struct error *error)
{
	return file_write(file->folder->disk, file->path.text, bytes,
			  (struct file_options){ .mode = RENAME_IF_FREE }, error) ||
	       error->status == STATUS_ALREADY_EXISTS;
}

static bool write_bases(struct store *store, struct error *error)
{
	const struct directory *folder = &store->folder;
	struct pending_writes *pending = &store->pending;
	struct shared_file file;

	if (pending->folders && !(folder_make(folder, STATE_FOLDER, error) &&
				  folder_make(folder, BACKUP_FOLDER, error) &&
				  folder_make(folder, HISTORY_FOLDER, error)))
		return false;
	pending->folders = false;
	if (pending->key && !key_file_write(folder, &store->keyring, error))
		return false;
	pending->key = false;
	store_schema_file(store, &file);
	if (pending->schema_file &&
	    !create_shared(&file, buffer_span(&pending->schema_bytes), error))
		return false;
	pending->schema_file = false;
	if (pending->schema_copy &&
	    !(store_keep_schema_base(store, buffer_span(&pending->schema_bytes), error) &&
	      file_write(folder->disk, folder_file(folder, SCHEMA_COPY).text,
			 buffer_span(&pending->schema_bytes), (struct file_options){ 0 }, error)))
		return false;
	pending->schema_copy = false;
	buffer_deinit(&pending->schema_bytes);
	if (pending->base &&
	    !base_write(folder, pending->version, buffer_span(&pending->bytes), error))
		return false;
	pending->base = false;
	store_metabase_file(store, &file);
	if (pending->starter && !create_shared(&file, document_starter(), error))
		return false;
	pending->starter = false;
	return true;
}

/* Recovery does not depend on these, so their failure holds nothing else up. */
static bool write_history_files(struct store *store, const struct snapshot *snapshot,
				struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer schema = { 0 };
	struct pending_writes *pending = &store->pending;

	if (pending->error_file) {
		uint64_t *number = &store->status.files.notices[pending->error_kind].error_file;

		if (!error_file_keep(&store->folder, buffer_span(&pending->error_bytes), number,
				     error))
			return false;
		store->status.edit.error_file = *number;
		pending->files = true;
	}
	pending->error_file = false;
	buffer_deinit(&pending->error_bytes);
	if (pending->pair &&
	    !(store_schema_text(store, snapshot, &schema, error) &&
	      pair_write(&store->folder, pending->version, buffer_span(&pending->bytes),
			 buffer_span(&schema), error)))
		return false;
	pending->pair = false;
	buffer_deinit(&pending->bytes);
	return true;
}

/* The checkpoint comes first: the ledger must not call a file dealt with that state/ lacks. */
static bool write_state(struct store *store, const struct snapshot *snapshot, struct error *error)
{
	if (store->status.unjournaled && !write_checkpoint(store, snapshot, error))
		return false;
	if (store->pending.stamp && !write_stamp(store, error))
		return false;
	store->pending.stamp = false;
	if (store->pending.files && !store_write_file_state(store, error))
		return false;
	store->status.unjournaled = store->pending.files = false;
	return true;
}

static void note_write_error(struct store *store, const struct error *write_error)
{
	if (write_error->status != STATUS_OK &&
	    strcmp(write_error->text, store->status.write_error.text) != 0)
		log_event(EVENT_DISK_FAILED, "%s; it will be tried again", write_error->text);
	store->status.write_error = *write_error;
}

bool store_flush(struct store *store, const struct snapshot *snapshot, struct error *error)
{
	struct error write_error = { 0 };
	bool flushed = write_bases(store, error);

	if (flushed && write_history_files(store, snapshot, &write_error))
		write_error = (struct error){ 0 };
	flushed = flushed && write_state(store, snapshot, error);
	note_write_error(store, flushed ? &write_error : error);
	return flushed;
}

bool store_checkpoint(struct store *store, const struct snapshot *snapshot, struct error *error)
{
	if (!store_flush(store, snapshot, error))
		return false;
	if (!write_checkpoint(store, snapshot, error)) {
		note_write_error(store, error);
		return false;
	}

	uint64_t oldest = journal_prune(&store->folder, snapshot->number, &store->limits);

	if (oldest > store->status.oldest_number)
		store->status.oldest_number = oldest;
	return true;
}

void store_stop(struct store *store, const struct snapshot *snapshot)
{
	struct error error;

	if (!metabase_is_pending(&store->status, snapshot))
		store->status.files.stopped = snapshot->number + 1;
	store->pending.stamp = store->pending.files = true;
	store_flush(store, snapshot, &error);
}

void store_deinit(struct store *store)
{
	store_cache_base(store, NULL, NULL, (struct version){ 0 }, NULL);
	store_status_deinit(&store->status);
	buffer_deinit(&store->pending.bytes);
	buffer_deinit(&store->pending.error_bytes);
	buffer_deinit(&store->pending.schema_bytes);
	keyring_wipe(&store->keyring);
}
