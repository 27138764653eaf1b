/*
 * A start. It runs on the main thread, before the loop.
 *
 *  1. Load the keys, the file state, the guards and the checkpoint, or else see first_start.c.
 *  2. Replay the journal (recovery.c). Memory is now all that was ever acknowledged.
 *  3. If state/ is a copy, skip the change numbers that the original may have used.
 *  4. Drop VOLATILE values, list the declared shares, and take in edits of the two files
 * (take_in.c).
 *  5. Undo the trials that are overdue.
 *
 * Whatever steps 3 to 5 change is committed like any transaction, so watchers learn of it, and a
 * crash during a start is no different from any other. A start that is refused has lost nothing.
 */
#include "daemon/store/start/open.h"

#include "daemon/store/disk/disk.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/notice.h"
#include "daemon/store/history/base_file.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/replace.h"
#include "daemon/store/history/unlabelled.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/journal/framing.h"
#include "daemon/store/journal/journal.h"
#include "daemon/store/key_file.h"
#include "daemon/store/start/first_start.h"
#include "daemon/store/start/recovery.h"
#include "daemon/store/start/start.h"
#include "daemon/store/start/take_in.h"
#include "daemon/store/state_file.h"
#include "daemon/store/store.h"

/* Handles count up from the clock, and from this far above the last start in case it went back. */
static const uint64_t handle_reserve = UINT64_C(1) << 28;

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
	return state_file_identity(&store->folder, "stamp") != store->status.files.stamp ||
	       (journal->file >= 0 && journal->end > SEGMENT_HEADER_BYTES &&
		disk->describe_open(disk, journal->file, &info) == 0 &&
		info.changed_ns != info.modified_ns);
}

static void label_encodings(struct store *store)
{
	struct editable_file metabase, schema;

	store_metabase_file(store, &metabase);
	store_schema_file(store, &schema);
	unlabelled_mend_folder(&metabase, &schema);
}

/* Without a file state no file counts as handled, so the start merges whatever it finds. */
static bool load_file_state(struct start *start)
{
	CLEANUP(versions_deinit) struct versions bases = { 0 };
	struct store *store = start->store;
	struct file_state *files = &store->status.files;
	enum loaded loaded = file_state_read(&store->folder, files, start->error);

	if (files->is_from_release_1)
		label_encodings(store);
	if (loaded == LOADED || loaded == LOAD_FAILED)
		return loaded == LOADED;
	if (loaded == LOADED_DAMAGED &&
	    !state_file_set_aside(&store->folder, "ledger",
				  "the daemon starts as it would after a crash", start->error))
		return false;
	if (!versions_list(&store->folder, BASES_FOLDER, "MetaBase", &bases, start->error))
		return false;
	if (bases.count > 0)
		files->based = files->saved = bases.items[bases.count - 1].version;
	return true;
}

static bool load_guards(struct start *start)
{
	struct store *store = start->store;
	enum loaded loaded = guard_file_read(&store->folder, &store->guards, start->error);

	if (loaded != LOADED_DAMAGED)
		return loaded != LOAD_FAILED;
	start->has_lost_guards = true;
	return state_file_set_aside(&store->folder, "guards",
				    "no guard is required until it has connected again",
				    start->error);
}

static void clear_leftovers(struct store *store)
{
	static const char *const folders[] = { ".", STATE_FOLDER, BASES_FOLDER, HISTORY_FOLDER,
					       BACKUP_FOLDER };
	void (*const locate[])(struct store *, struct editable_file *) = { store_metabase_file,
									   store_schema_file };
	struct editable_file file;
	struct error error;

	for (size_t i = 0; i < COUNT_OF(folders); i++)
		folder_tidy(&store->folder, folders[i]);
	for (size_t i = 0; i < COUNT_OF(locate); i++) {
		locate[i](store, &file);
		if (!editable_file_clear_backup(&file, true, &error))
			log_event(EVENT_DISK_FAILED, "%s", error.text);
	}
}

/* A save that could not replace MetaBase.xml has left writes that only the history has. */
static void notice_later_history(struct start *start)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };
	struct store *store = start->store;
	struct file_state *files = &store->status.files;
	struct error error;

	if (!versions_list(&store->folder, HISTORY_FOLDER, "MetaBase", &versions, &error) ||
	    versions.count == 0)
		return;

	struct version latest = versions.items[versions.count - 1].version;

	if (major_is_older(files->saved.major, latest.major) &&
	    base_find(&store->folder, latest) < 0)
		files->notices[ABOUT_METABASE] = (struct notice){ .kind = NOTICE_STATE_BEHIND,
								  .change_number = latest.major };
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
		CLEANUP(key_release) struct key *tree = start_tree_as_in_file(snapshot->tree);

		store_cache_base(store, tree, snapshot->schema, checkpoint->base, snapshot);
	}
	if (!start_replay(start, start_catch_up(start)))
		return false;

	/* What neither the journal nor a version gave back, the file may still have. */
	start->may_lack_file |= snapshot->number < store->status.files.saved_number ||
				metabase_awaits_start(&store->status, snapshot);
	start->was_copied = state_was_copied(store, start->journal);
	clear_leftovers(store);
	if (start->was_copied || start->recovery == RECOVERY_CUT_SHORT)
		start_skip_numbers(start);
	start_drop_volatile_values(start);
	start_declare_shares(start);

	enum take_in outcome = start_take_in_files(start);

	if (outcome != TAKE_IN_MERGED)
		return outcome == TAKE_IN_ADOPTED;
	store_end_notices_if_rolled_back(store, snapshot, snapshot->tree);
	if (start->was_copied)
		notice_later_history(start);
	return true;
}

static bool load(struct start *start)
{
	struct store *store = start->store;
	struct checkpoint checkpoint;

	if (!key_file_load(store, start->options->credentials, true, start->error) ||
	    !load_file_state(start) || !load_guards(start))
		return false;

	enum loaded loaded = checkpoint_read(&store->folder, &checkpoint, start->error);

	if (store->key_file.was_missing && (loaded == LOADED || loaded == LOADED_DAMAGED))
		log_event(
			EVENT_KEY_REPLACED,
			"state/key is gone, so a new key was made; secrets that were sealed with "
			"the old one cannot be opened until it is put back or they are set again");
	if (loaded == LOADED)
		return resume(start, &checkpoint);
	if (loaded == LOAD_FAILED || !start_from_files(start))
		return false;
	store->status.files.damage_found |= loaded == LOADED_DAMAGED;
	return loaded != LOADED_DAMAGED ||
	       state_file_set_aside(&store->folder, "checkpoint",
				    "memory was rebuilt from " METABASE_NAME " and the journal",
				    start->error);
}

bool store_open(struct store *store, const struct store_options *options, struct snapshot *snapshot,
		struct journal *journal, struct error *error)
{
	struct start start = {
		store, options, snapshot, journal, error, .recovery = RECOVERY_WHOLE
	};
	struct file_state *files = &store->status.files;
	struct error unflushed;

	*store = (struct store){ .folder = { .disk = options->disk, .path = options->path },
				 .limits = *options->limits };
	*snapshot = (struct snapshot){ 0 };
	journal_init(journal, &store->folder);

	bool loaded = load(&start);

	if (loaded && files->is_from_release_1)
		start_name_shares_in_file(&start);
	if (loaded)
		start_note_new_key(&start);
	start_deinit(&start);
	if (!loaded)
		return false;

	uint64_t now = store_now(store);

	store->first_handle = (files->handle_floor > now ? files->handle_floor : now) + 1;
	files->handle_floor = store->first_handle + handle_reserve;
	files->stopped = 0;
	files->damage_found |= start.has_lost_guards;
	if (store->status.has_stopped_edits && !files->held_number)
		files->held_number = snapshot->number + 1;
	start_undo_overdue_trials(&start); /* which is later than an edit that waits */
	files->newest_segment = journal->trace.segment;
	store->opened_number = snapshot->number;
	store->pending.files = true;
	/* A new stamp at each start and stop makes rsync copy it, or leave one that does not match.
	 */
	store->pending.stamp = true;
	store->checkpoint_identity = state_file_identity(&store->folder, "checkpoint");
	store->file_state_identity = state_file_identity(&store->folder, "ledger");
	store->guards_identity = state_file_identity(&store->folder, "guards");
	/* A disk that is full now does not keep readers out. */
	if (store->pending.bytes.size <= options->defer_bytes)
		store_flush(store, snapshot, &unflushed);
	return true;
}
