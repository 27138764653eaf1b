/* Starting: recover memory from state/, and then deal with what happened to the files. */
#include "daemon/store/start.h"

#include "daemon/model/diff.h"
#include "daemon/store/name_clashes.h"
#include "daemon/store/segment.h"
#include "daemon/store/state_file.h"
#include "daemon/xml/commented_keys.h"

#include <inttypes.h>

/* Handles count up from the clock, and from this far above the last start in case it went back. */
static const uint64_t handle_reserve = UINT64_C(1) << 28;

bool start_load_keys(struct start *start, bool *replaced)
{
	CLEANUP(buffer_deinit) struct buffer credential = { 0 };
	struct store *store = start->store;
	const char *path = start->options->credential;

	if (path && file_read(store->folder.disk, path, MIB, &credential) == 0 &&
	    credential.size > 0)
		keyring_add_derived(&store->keyring, buffer_span(&credential));
	else if (path)
		log_file_event(EVENT_KEY_REPLACED, path, "cannot be read, so state/key stands in");

	store->has_key_file = store->keyring.count == 0;
	store->status.weak_credential = !store->has_key_file && credential.size < SECRET_KEY_BYTES;
	if (store->status.weak_credential && start->repair)
		log_file_event(EVENT_CONFIG_WARNING, path,
			       "has fewer than %d bytes, so secrets sealed with it can be guessed",
			       SECRET_KEY_BYTES);
	if (credential.data)
		explicit_bzero(credential.data, credential.size);

	enum loaded loaded = key_file_read(&store->folder, &store->keyring, start->error);

	if (start->repair && loaded == LOAD_FAILED)
		return false;
	if (start->repair && loaded == LOADED_DAMAGED &&
	    !state_file_set_aside(&store->folder, "key", "secrets sealed with it cannot be opened",
				  start->error))
		return false;
	*replaced = store->keyring.count == 0;
	if (*replaced) {
		keyring_add_random(&store->keyring);
		store->pending.key = store->status.unjournaled = true;
	}
	return true;
}

struct replay {
	struct start *start;
	struct transaction *unfinished_edit;
	size_t count;
};

static bool replay_transaction(void *context, const struct transaction *transaction)
{
	struct replay *replay = context;
	struct snapshot *snapshot = replay->start->snapshot;

	if (transaction->number > snapshot->number) {
		replay->start->has_name_clashes |= name_clashes_replay(snapshot, transaction);
		replay->count += snapshot->file_number == transaction->number;
	}
	if (transaction->edit.serial > replay->start->store->status.files.edit_serial) {
		transaction_unref(replay->unfinished_edit);
		replay->unfinished_edit = transaction_ref(transaction);
	}
	return true;
}

static void find_oldest_number(struct store *store, const struct snapshot *snapshot)
{
	CLEANUP(segments_deinit) struct segments segments = { 0 };
	struct error error;
	uint64_t oldest = snapshot->number;

	if (segments_list(&store->folder, &segments, &error) && segments.count > 0 &&
	    segments.items[0].first <= oldest)
		oldest = segments.items[0].first - 1;
	store->status.oldest_number = oldest > store->feed_floor ? oldest : store->feed_floor;
}

bool start_replay(struct start *start)
{
	struct store *store = start->store;
	struct replay replay = { .start = start };
	struct journal_scan scan = { .since = start->snapshot->number,
				     .until = UINT64_MAX,
				     .visit = replay_transaction,
				     .context = &replay };
	bool read = journal_recover(start->journal, &scan, start->repair, start->error);

	if (read && (scan.gap || start->has_name_clashes)) {
		/* A number of its own makes every watcher, however far it got, start afresh. */
		store->feed_floor = start->snapshot->file_number = start->snapshot->number =
			scan.last + 1;
		store->status.damage_found = store->status.unjournaled = true;
	}
	if (read && replay.count > 0)
		log_event(EVENT_RECOVERED, "recovered %zu %s from the journal", replay.count,
			  replay.count == 1 ? "transaction" : "transactions");
	if (read && replay.unfinished_edit)
		store_redo_edit(store, start->snapshot, &replay.unfinished_edit->edit);
	transaction_unref(replay.unfinished_edit);
	start->recovered_number = start->snapshot->number;
	find_oldest_number(store, start->snapshot);
	return read;
}

void start_commit(struct start *start, struct transaction *transaction, uint64_t least_number)
{
	struct store *store = start->store;
	uint64_t previous = start->snapshot->number;
	struct error error;

	transaction->time = store_now(store);
	transaction->number = previous + transaction_changes_anything(transaction);
	if (transaction->number < least_number)
		transaction->number = least_number;
	if ((store->status.unjournaled && !store_flush(store, start->snapshot, &error)) ||
	    !journal_append(start->journal, &transaction, 1, previous, &store->limits, &error)) {
		store->status.unjournaled = true;
		store->status.oldest_number = store->feed_floor = transaction->number;
	}
	snapshot_apply(start->snapshot, transaction);
}

/* No folder makes a change each microsecond, so the clock is ahead of them all. */
void start_skip_numbers(struct start *start)
{
	CLEANUP(transaction_release)
	struct transaction *transaction =
		transaction_new(ROUTE_START, start->options->author, NULL);
	struct file_state *files = &start->store->status.files;
	uint64_t now = store_now(start->store), number = start->snapshot->number;

	if (start->has_skipped)
		return;
	start->has_skipped = true;
	start_commit(start, transaction, number < now ? now : number + now);
	log_event(EVENT_RECOVERED,
		  "state/ has been copied or put back, so change numbers go on from %" PRIu64
		  " and none is used twice",
		  start->snapshot->number);
	if (start->snapshot->file_number <= files->saved_number)
		files->saved_number = start->snapshot->number;
}

/*
 * A copy of the stamp has another identity. rsync leaves the stamp alone and replaces the journal,
 * which then has an mtime of its own making; after a write of ours, mtime and ctime are equal.
 */
static bool state_was_copied(const struct store *store, const struct journal *journal)
{
	struct disk *disk = store->folder.disk;
	struct file_info info;

	if (store->status.files.stamp == 0)
		return false;
	return state_file_identity(store, "stamp") != store->status.files.stamp ||
	       (journal->file >= 0 && journal->end > SEGMENT_HEADER_BYTES &&
		disk->describe_open(disk, journal->file, &info) == 0 &&
		info.changed_ns != info.modified_ns);
}

/* A stored tree may have a commented-out key on its neighbour, where the reader does not put it. */
static struct key *as_in_file(const struct key *tree)
{
	CLEANUP(key_release) struct key *lasting = tree_without(tree, value_is_volatile);

	return commented_keys_settle(lasting);
}

void start_drop_volatile_values(struct start *start)
{
	CLEANUP(key_release) struct key *kept = as_in_file(start->snapshot->tree);
	CLEANUP(transaction_release)
	struct transaction *transaction =
		transaction_new(ROUTE_START, start->options->author, NULL);

	diff_trees(start->snapshot->tree, kept, &transaction->changes);
	if (transaction->changes.count > 0)
		start_commit(start, transaction, 0);
}

static bool merge_schema_file(struct start *start)
{
	CLEANUP(schema_edit_deinit) struct schema_edit edit = { 0 };
	struct error error;

	if (!store_detect_schema_edit(start->store, start->snapshot, &edit, &error))
		return false;

	CLEANUP(transaction_release)
	struct transaction *transaction = store_merge_schema(start->store, start->snapshot, &edit,
							     start->options->author, true);

	if (transaction)
		start_commit(start, transaction, 0);
	store_finish_schema(start->store, start->snapshot, &edit);
	return transaction != NULL;
}

static bool load_file_state(struct start *start)
{
	CLEANUP(versions_deinit) struct versions bases = { 0 };
	struct store *store = start->store;
	struct file_state *files = &store->status.files;
	enum loaded loaded = file_state_read(&store->folder, files, start->error);

	if (loaded == LOADED || loaded == LOAD_FAILED)
		return loaded == LOADED;
	if (loaded == LOADED_DAMAGED &&
	    !state_file_set_aside(&store->folder, "ledger",
				  "this start counts as one after a crash", start->error))
		return false;
	if (!versions_list(&store->folder, BASES_FOLDER, "MetaBase", &bases, start->error))
		return false;
	if (bases.count > 0)
		files->based = files->saved = bases.items[bases.count - 1].version;
	return true;
}

static void clear_leftovers(struct store *store)
{
	static const char *const folders[] = { ".", STATE_FOLDER, BASES_FOLDER, HISTORY_FOLDER,
					       BACKUP_FOLDER };
	void (*const locate[])(struct store *, struct shared_file *) = { store_metabase_file,
									 store_schema_file };
	struct shared_file file;
	struct error error;

	for (size_t i = 0; i < COUNT_OF(folders); i++)
		folder_tidy(&store->folder, folders[i]);
	for (size_t i = 0; i < COUNT_OF(locate); i++) {
		locate[i](store, &file);
		if (!shared_file_clear_backup(&file, true, &error))
			log_event(EVENT_DISK_FAILED, "%s", error.text);
	}
}

/* A save that could not replace MetaBase.xml has left writes that only the history has. */
static void notice_later_history(struct start *start)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };
	struct store *store = start->store;
	struct file_state *files = &store->status.files;
	struct disk *disk = store->folder.disk;
	struct file_info info;
	struct error error;

	if (start->has_adopted ||
	    !versions_list(&store->folder, HISTORY_FOLDER, "MetaBase", &versions, &error) ||
	    versions.count == 0)
		return;

	struct version latest = versions.items[versions.count - 1].version;

	if (major_is_older(files->saved.major, latest.major) &&
	    disk->describe(disk, version_name(&store->folder, BASES_FOLDER, "MetaBase", latest).text,
			   &info) < 0)
		files->notices[SHARED_METABASE] =
			(struct notice){ .kind = NOTICE_STATE_BEHIND, .change_number = latest.major };
}

static bool resume(struct start *start, struct checkpoint *checkpoint)
{
	struct store *store = start->store;
	struct snapshot *snapshot = start->snapshot;

	*snapshot = checkpoint->snapshot;
	store->feed_floor = checkpoint->feed_floor;
	store->checkpoint_number = snapshot->number;
	start->has_name_clashes = checkpoint->has_name_clashes;
	if (checkpoint->is_base && version_equal(checkpoint->base, store->status.files.based)) {
		CLEANUP(key_release) struct key *tree = as_in_file(snapshot->tree);

		store_cache_base(store, tree, snapshot->schema, checkpoint->base, snapshot);
	}
	if (!start_replay(start))
		return false;

	bool stopped_clean = store->status.files.stopped == snapshot->number + 1;

	bool awaited = metabase_awaits_start(&store->status, snapshot);

	start->was_copied = state_was_copied(store, start->journal);
	clear_leftovers(store);
	if (start->was_copied)
		start_skip_numbers(start);
	start_drop_volatile_values(start);

	bool schema_changed = merge_schema_file(start);

	if (!start_reconcile(start, stopped_clean, awaited || (stopped_clean && schema_changed)))
		return false;
	if (start->was_copied)
		notice_later_history(start);
	return true;
}

static bool load(struct start *start)
{
	struct store *store = start->store;
	struct checkpoint checkpoint;
	bool key_replaced = false;

	if (!start_load_keys(start, &key_replaced) || !load_file_state(start))
		return false;

	enum loaded loaded = checkpoint_read(&store->folder, &checkpoint, start->error);

	if (key_replaced && (loaded == LOADED || loaded == LOADED_DAMAGED))
		log_event(
			EVENT_KEY_REPLACED,
			"state/key is gone, so a new key was made; secrets that were sealed with "
			"the old one cannot be opened until it is put back or they are set again");
	if (loaded == LOADED)
		return resume(start, &checkpoint);
	if (loaded == LOAD_FAILED || !start_from_files(start))
		return false;
	store->status.damage_found |= loaded == LOADED_DAMAGED;
	return loaded != LOADED_DAMAGED ||
	       state_file_set_aside(&store->folder, "checkpoint",
				    "memory was rebuilt from " METABASE_NAME " and the journal",
				    start->error);
}

bool store_open(struct store *store, const struct store_options *options, struct snapshot *snapshot,
		struct journal *journal, struct error *error)
{
	struct start start = { store, options, snapshot, journal, error, .repair = true };
	struct file_state *files = &store->status.files;
	struct error unflushed;

	*store = (struct store){ .folder = { options->disk, options->path },
				 .limits = *options->limits };
	*snapshot = (struct snapshot){ 0 };
	journal_init(journal, &store->folder);
	if (!load(&start))
		return false;

	uint64_t now = store_now(store);

	store->first_handle = (files->handle_floor > now ? files->handle_floor : now) + 1;
	files->handle_floor = store->first_handle + handle_reserve;
	files->stopped = 0;
	store->pending.files = true;
	/* A new stamp at each start and stop makes rsync copy it, or leave one that does not match. */
	store->pending.stamp = true;
	store->checkpoint_identity = state_file_identity(store, "checkpoint");
	store->file_state_identity = state_file_identity(store, "ledger");
	/* A disk that is full now does not keep readers out. */
	if (store->pending.bytes.size <= options->defer_bytes)
		store_flush(store, snapshot, &unflushed);
	return true;
}
