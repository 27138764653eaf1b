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
	const struct ledger *ledger = &status->ledger;

	return snapshot->file_number > ledger->saved_number ||
	       ledger->metabase.state != FILE_WHOLE ||
	       !version_equal(ledger->based, ledger->saved) || ledger->clear_secrets > 0;
}

bool metabase_awaits_start(const struct store_status *status, const struct snapshot *snapshot)
{
	return status->ledger.metabase.state == FILE_FOREIGN &&
	       snapshot->file_number <= status->ledger.foreign_number;
}

bool schema_is_pending(const struct store_status *status, const struct snapshot *snapshot)
{
	return snapshot->schema_number > status->ledger.schema_number ||
	       status->ledger.schema.state != FILE_WHOLE || status->ledger.schema_behind;
}

void store_metabase_file(struct store *store, struct shared_file *file)
{
	shared_file_init(file, &store->folder, METABASE_NAME, &store->status.ledger.metabase);
}

void store_schema_file(struct store *store, struct shared_file *file)
{
	shared_file_init(file, &store->folder, SCHEMA_NAME, &store->status.ledger.schema);
}

void tracked_set(struct tracked *tracked, struct span bytes, enum file_state state)
{
	tracked->hash = state == FILE_MISSING ? 0 : content_hash(bytes);
	tracked->size = bytes.size;
	tracked->state = state;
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
	struct dialect dialect = store_dialect(store, schema, &widest_limits);

	document_write(&output, &dialect, out);
}

void store_prune(struct store *store, const struct snapshot *snapshot)
{
	const struct ledger *ledger = &store->status.ledger;
	struct settings settings = snapshot_settings(snapshot);
	const struct version spared[2] = { store->ignored_hash ? store->ignored_base
							       : ledger->based,
					   ledger->saved };

	if (settings.history)
		history_prune(&store->folder, settings.most_history_files, spared);
	bases_prune(&store->folder, store->limits.base_bytes, spared);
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

bool store_write_ledger(struct store *store, struct error *error)
{
	bool written = ledger_write(&store->folder, &store->status.ledger, error);

	store->ledger_identity = state_file_identity(store, "ledger");
	return written;
}

static bool write_stamp(struct store *store, struct error *error)
{
	if (!file_write(store->folder.disk, folder_file(&store->folder, STATE_FOLDER "/stamp").text,
			span_of(""), (struct file_options){ 0 }, error))
		return false;
	store->status.ledger.stamp = state_file_identity(store, "stamp");
	store->debts.ledger = true;
	return true;
}

/* A file that appeared meanwhile is an edit like any other. */
static bool create_shared(const struct shared_file *file, struct span bytes, struct error *error)
{
	return file_write(file->folder->disk, file->path.text, bytes,
			  (struct file_options){ .mode = RENAME_IF_FREE }, error) ||
	       error->status == STATUS_ALREADY_EXISTS;
}

static bool pay_for_files(struct store *store, struct error *error)
{
	const struct folder *folder = &store->folder;
	struct debts *debts = &store->debts;
	struct shared_file file;

	if (debts->folders && !(folder_make(folder, STATE_FOLDER, error) &&
				folder_make(folder, BACKUP_FOLDER, error) &&
				folder_make(folder, HISTORY_FOLDER, error)))
		return false;
	debts->folders = false;
	if (debts->key && !key_file_write(folder, &store->keyring, error))
		return false;
	debts->key = false;
	store_schema_file(store, &file);
	if (debts->schema_file && !create_shared(&file, buffer_span(&debts->schema_bytes), error))
		return false;
	debts->schema_file = false;
	if (debts->schema_copy &&
	    !(store_keep_schema_base(store, buffer_span(&debts->schema_bytes), error) &&
	      file_write(folder->disk, folder_file(folder, SCHEMA_COPY).text,
			 buffer_span(&debts->schema_bytes), (struct file_options){ 0 }, error)))
		return false;
	debts->schema_copy = false;
	buffer_deinit(&debts->schema_bytes);
	if (debts->base && !base_write(folder, debts->version, buffer_span(&debts->bytes), error))
		return false;
	debts->base = false;
	store_metabase_file(store, &file);
	if (debts->starter && !create_shared(&file, document_starter(), error))
		return false;
	debts->starter = false;
	return true;
}

/* Recovery does not depend on these, so their failure holds nothing else up. */
static bool pay_for_history(struct store *store, const struct snapshot *snapshot,
			    struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer schema = { 0 };
	struct debts *debts = &store->debts;

	if (debts->error_file) {
		uint64_t *number = &store->status.ledger.notices[debts->error_kind].error_file;

		if (!error_file_keep(&store->folder, buffer_span(&debts->error_bytes), number,
				     error))
			return false;
		store->status.edit.error_file = *number;
		debts->ledger = true;
	}
	debts->error_file = false;
	buffer_deinit(&debts->error_bytes);
	if (debts->pair && !(store_schema_text(store, snapshot, &schema, error) &&
			     pair_write(&store->folder, debts->version, buffer_span(&debts->bytes),
					buffer_span(&schema), error)))
		return false;
	debts->pair = false;
	buffer_deinit(&debts->bytes);
	return true;
}

/* The checkpoint comes first: the ledger must not call a file dealt with that state/ lacks. */
static bool pay_for_state(struct store *store, const struct snapshot *snapshot, struct error *error)
{
	if (store->status.unjournaled && !write_checkpoint(store, snapshot, error))
		return false;
	if (store->debts.stamp && !write_stamp(store, error))
		return false;
	store->debts.stamp = false;
	if (store->debts.ledger && !store_write_ledger(store, error))
		return false;
	store->status.unjournaled = store->debts.ledger = false;
	return true;
}

static void note_trouble(struct store *store, const struct error *trouble)
{
	if (trouble->status != STATUS_OK && strcmp(trouble->text, store->status.trouble.text) != 0)
		log_event(EVENT_DISK_FAILED, "%s; it will be tried again", trouble->text);
	store->status.trouble = *trouble;
}

bool store_settle(struct store *store, const struct snapshot *snapshot, struct error *error)
{
	struct error trouble = { 0 };
	bool settled = pay_for_files(store, error);

	if (settled && pay_for_history(store, snapshot, &trouble))
		trouble = (struct error){ 0 };
	settled = settled && pay_for_state(store, snapshot, error);
	note_trouble(store, settled ? &trouble : error);
	return settled;
}

bool store_checkpoint(struct store *store, const struct snapshot *snapshot, struct error *error)
{
	if (!store_settle(store, snapshot, error))
		return false;
	if (!write_checkpoint(store, snapshot, error)) {
		note_trouble(store, error);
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
		store->status.ledger.stopped = snapshot->number + 1;
	store->debts.ledger = true;
	store_settle(store, snapshot, &error);
}

void store_deinit(struct store *store)
{
	store_cache_base(store, NULL, NULL, (struct version){ 0 }, NULL);
	store_status_deinit(&store->status);
	buffer_deinit(&store->debts.bytes);
	buffer_deinit(&store->debts.error_bytes);
	buffer_deinit(&store->debts.schema_bytes);
	keyring_wipe(&store->keyring);
}
