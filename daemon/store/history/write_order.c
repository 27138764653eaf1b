/*
 * The order in which files are written, on which every recovery rests. Each write is durable before
 * the next begins, and a crash may come between any two.
 *
 *  1. The journal has a change before any client or file does (committer.c). So a file that
 *     says more than state/ proves that state/ is an old copy.
 *  2. The key comes before anything that is sealed with it.
 *  3. A base comes before any file that is based on it. Otherwise our own MetaBase.xml would
 *     read as a file from elsewhere, and a start would take it over later writes. A
 *     model comes before a base that is a difference from it, and goes after the last such.
 *  4. The file state has the hash of a .bak before the .bak exists. Otherwise a start could
 *     not tell our .bak from an edit that a swap displaced, and only ours may be deleted.
 *  5. The history pair and the error file come before MetaBase.xml is replaced, or is called
 *     handled, so that neither a version nor a refused edit exists in one place only.
 *  6. The swap comes last of a save, and what it displaces is checked again (replace.c).
 *  7. The checkpoint comes before the file state, whenever the journal does not explain memory.
 *     The file state says "this MetaBase.xml is applied", and a start then skips that file.
 *     If it came first, a crash would leave the file's changes neither stored nor read again.
 *  8. The journal is pruned only after a checkpoint. A save need not take one (start/recovery.c).
 *
 * A hand edit is committed before its minor version is written. Its journal entry can rebuild that
 * version, so a crash in between never applies the edit twice. A checkpoint that comes in between
 * must not hide that entry, so the file state first says where a start has to look for it.
 *
 * What fails stays in `pending`, and the next flush goes on from there.
 */
#include "daemon/store/history/write_order.h"

#include "daemon/store/disk/files.h"
#include "daemon/store/edits/error_files.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/replace.h"
#include "daemon/store/history/schema_copy.h"
#include "daemon/store/journal/journal.h"
#include "daemon/store/key_file.h"
#include "daemon/store/state_file.h"
#include "daemon/store/status.h"
#include "daemon/store/store.h"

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

	/* Even a failed write may have replaced the file, and that must not look like a restore. */
	store->checkpoint_identity = state_file_identity(&store->folder, "checkpoint");
	if (!written)
		return false;
	store->checkpoint_number = snapshot->number;
	return true;
}

static bool write_file_state(struct store *store, struct error *error)
{
	bool written = file_state_write(&store->folder, &store->status.files, error);

	store->file_state_identity = state_file_identity(&store->folder, "ledger");
	return written;
}

static bool write_guards(struct store *store, struct error *error)
{
	store->pending.guards = !guard_file_write(&store->folder, store->guards, error);
	store->guards_identity = state_file_identity(&store->folder, "guards");
	return !store->pending.guards;
}

bool store_write_guards(struct store *store, const struct guard_list *guards, struct error *error)
{
	guard_list_release(&store->guards);
	store->guards = guard_list_ref(guards);
	store->pending.guards = true;
	/* A first start may have left the folder to the first flush. */
	return (!store->pending.folders || folder_make(&store->folder, STATE_FOLDER, error)) &&
	       write_guards(store, error);
}

static bool write_stamp(struct store *store, struct error *error)
{
	if (!file_write(store->folder.disk, folder_file(&store->folder, STATE_FOLDER "/stamp").text,
			span_of(""), (struct file_options){ 0 }, error))
		return false;
	store->status.files.stamp = state_file_identity(&store->folder, "stamp");
	store->pending.files = true;
	return true;
}

/* A file that appeared meanwhile is an edit like any other. */
static bool create_editable(const struct editable_file *file, struct span bytes,
			    struct error *error)
{
	return file_write(file->folder->disk, file->path.text, bytes,
			  (struct file_options){ .mode = RENAME_IF_FREE }, error) ||
	       error->status == STATUS_ALREADY_EXISTS;
}

/* Rules 2 and 3. Each flag is cleared only after its write, so a retry skips what is done. */
static bool write_bases(struct store *store, struct error *error)
{
	const struct directory *folder = &store->folder;
	struct pending_writes *pending = &store->pending;
	struct editable_file file;

	if (pending->folders && !(folder_make(folder, STATE_FOLDER, error) &&
				  folder_make(folder, BACKUP_FOLDER, error) &&
				  folder_make(folder, HISTORY_FOLDER, error)))
		return false;
	pending->folders = false;
	if (pending->key && !key_file_write(store, error))
		return false;
	pending->key = false;
	store_schema_file(store, &file);
	if (pending->schema_file &&
	    !create_editable(&file, buffer_span(&pending->schema_bytes), error))
		return false;
	pending->schema_file = false;
	if (pending->schema_copy &&
	    !schema_copy_write(folder, buffer_span(&pending->schema_bytes), error))
		return false;
	pending->schema_copy = false;
	buffer_deinit(&pending->schema_bytes);
	if (pending->base &&
	    !base_write(folder, pending->version, buffer_span(&pending->bytes), error))
		return false;
	pending->base = false;
	store_metabase_file(store, &file);
	if (pending->starter && !create_editable(&file, document_starter(), error))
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

	for (size_t i = 0; i < NOTICE_SUBJECTS; i++) {
		struct pending_error_file *kept = &pending->error_files[i];
		uint64_t *number = &store->status.files.notices[i].error_file;

		if (!kept->is_due)
			continue;
		if (!error_file_keep(&store->folder, buffer_span(&kept->bytes), number, error))
			return false;
		store->status.edit.error_file = *number;
		pending->files = true;
		kept->is_due = false;
		buffer_deinit(&kept->bytes);
	}
	if (pending->pair &&
	    !(store_schema_text(store, snapshot, &schema, error) &&
	      pair_write(&store->folder, pending->version, buffer_span(&pending->bytes),
			 buffer_span(&schema), error)))
		return false;
	pending->pair = false;
	buffer_deinit(&pending->bytes);
	return true;
}

/* Rule 7. The stamp comes in between, because the file state records its identity. */
static bool write_state(struct store *store, const struct snapshot *snapshot, struct error *error)
{
	if (store->status.unjournaled && !write_checkpoint(store, snapshot, error))
		return false;
	if (store->pending.guards && !write_guards(store, error))
		return false;
	if (store->pending.stamp && !write_stamp(store, error))
		return false;
	store->pending.stamp = false;
	if (store->status.files.reached_number < snapshot->number)
		store->status.files.reached_number = snapshot->number;
	if (store->pending.files && !write_file_state(store, error))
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

uint64_t store_replay_start(const struct store *store, uint64_t checkpoint)
{
	uint64_t edit = store->status.files.edit_number;

	return edit > store->feed_floor && edit <= checkpoint ? edit - 1 : checkpoint;
}

bool store_checkpoint(struct store *store, const struct snapshot *snapshot, struct error *error)
{
	store->pending.files |= store->status.files.edit_number > 0;
	if (!store_flush(store, snapshot, error))
		return false;
	if (!write_checkpoint(store, snapshot, error)) {
		note_write_error(store, error);
		return false;
	}

	uint64_t oldest = journal_prune(&store->folder, store_replay_start(store, snapshot->number),
					&store->limits);

	if (oldest > store->status.oldest_number)
		store->status.oldest_number = oldest;
	return true;
}

void store_stop(struct store *store, const struct snapshot *snapshot)
{
	struct error error;

	/* Plus 1, since 0 stands for a crash and is also a valid change number. */
	if (!metabase_is_pending(&store->status, snapshot))
		store->status.files.stopped = snapshot->number + 1;
	store->pending.stamp = store->pending.files = true;
	store_flush(store, snapshot, &error);
}

/* Rule 4: the file state gets the hash first. */
bool store_write_backup(struct store *store, const struct editable_file *file, struct span bytes,
			struct error *error)
{
	if (!editable_file_clear_backup(file, false, error))
		return false;
	file->known->prepared_hash = content_hash(bytes);
	return write_file_state(store, error) && editable_file_prepare(file, bytes, error);
}

static bool write_history(struct store *store, const struct snapshot *snapshot,
			  struct version version, struct span bytes, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer schema = { 0 };

	return !snapshot_settings(snapshot).history ||
	       (store_schema_text(store, snapshot, &schema, error) &&
		pair_write(&store->folder, version, bytes, buffer_span(&schema), error));
}

bool store_write_version(struct store *store, const struct snapshot *snapshot,
			 const struct editable_file *file, struct version version,
			 struct span bytes, struct error *error)
{
	struct error ignored;

	if (base_write(&store->folder, version, bytes, error) &&
	    store_write_backup(store, file, bytes, error) &&
	    write_history(store, snapshot, version, bytes, error))
		return true;
	/* A base that stayed would use up its major, and take room on a disk that may be full. */
	editable_file_clear_backup(file, false, &ignored);
	base_remove(&store->folder, version);
	return false;
}
