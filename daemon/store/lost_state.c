/*
 * state/ can be deleted, or replaced by an older copy, while the daemon runs: tar, rsync, a swapped
 * folder. Memory is then the only whole record, so state/ is written again from it.
 *
 * A rewrite that fails is begun again from the start in every round, because the part that it did
 * write may have been deleted in turn.
 */
#include "daemon/store/lost_state.h"

#include "daemon/store/disk/files.h"
#include "daemon/store/history/replace.h"
#include "daemon/store/history/schema_copy.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/journal/journal.h"
#include "daemon/store/journal/journal_read.h"
#include "daemon/store/key_file.h"
#include "daemon/store/state_file.h"
#include "daemon/store/store.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

/* A disk that fails says nothing either way. */
static bool has_changed(const struct store *store, const char *name, uint64_t identity)
{
	uint64_t now = state_file_identity(&store->folder, name);

	return now != identity && now != IDENTITY_UNKNOWN;
}

static bool is_missing(const struct store *store, const char *path)
{
	struct file_info info;

	return store->folder.disk->describe(store->folder.disk, path, &info) == -ENOENT;
}

/* Whether the segments that the next start would need are all there, and ours. */
static bool journal_is_whole(const struct store *store, const struct snapshot *snapshot,
			     struct journal_trace journal)
{
	CLEANUP(segments_deinit) struct segments segments = { 0 };
	struct error error;

	if (journal_trace_is_lost(&store->folder, journal))
		return false;
	return snapshot->number <= store->checkpoint_number ||
	       !segments_list(&store->folder, &segments, &error) ||
	       (segments.count > 0 && segments.items[0].first <= store->checkpoint_number + 1);
}

bool store_has_lost_state(struct store *store, const struct snapshot *snapshot,
			  struct journal_trace journal)
{
	const struct pending_writes *pending = &store->pending;
	bool unwritten = store->status.unjournaled;

	/* What a start has yet to write is not missed, but all that it did write is. */
	return store->state_is_lost ||
	       (!pending->folders &&
		is_missing(store, folder_file(&store->folder, STATE_FOLDER).text)) ||
	       has_changed(store, "checkpoint", store->checkpoint_identity) ||
	       has_changed(store, "ledger", store->file_state_identity) ||
	       has_changed(store, "guards", store->guards_identity) ||
	       (!(unwritten && pending->stamp) &&
		has_changed(store, "stamp", store->status.files.stamp)) ||
	       (!pending->key && key_file_examine(store) != KEY_FILE_OURS) ||
	       (!unwritten && !journal_is_whole(store, snapshot, journal));
}

static bool stop_at_first(void *found, const struct transaction *transaction)
{
	(void)transaction;
	*(bool *)found = true;
	return false;
}

/* A start would replay changes that come after ours, although they are another folder's. */
static void set_aside_later_segments(struct store *store, const struct snapshot *snapshot)
{
	CLEANUP(segments_deinit) struct segments segments = { 0 };
	bool found = false;
	struct journal_scan scan = { .since = snapshot->number,
				     .until = UINT64_MAX,
				     .visit = stop_at_first,
				     .context = &found };
	struct error error;
	char name[32];

	if (!journal_read(&store->folder, &scan, &error) ||
	    !segments_list(&store->folder, &segments, &error))
		return;
	for (size_t i = segments_find(&segments, snapshot->number); i < segments.count; i++) {
		snprintf(name, sizeof(name), "journal-%020" PRIu64, segments.items[i].first);
		if (found || segments.items[i].first > snapshot->number + 1)
			state_file_set_aside(&store->folder, name, "it is another folder's",
					     &error);
	}
}

/* The copy of the schema and the base of the file in place can be had from the files themselves. */
static void queue_bases(struct store *store)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	const struct file_state *files = &store->status.files;
	struct pending_writes *pending = &store->pending;
	struct editable_file file;

	store_schema_file(store, &file);
	if (!pending->schema_copy && files->schema.state == FILE_WHOLE &&
	    editable_file_is_known(&file, &bytes)) {
		pending->schema_copy = true;
		buffer_move(&pending->schema_bytes, &bytes);
	} else {
		schema_copy_remove(&store->folder);
	}
	store_metabase_file(store, &file);
	if (!pending->base && !pending->pair && files->metabase.state == FILE_WHOLE &&
	    files->based.minor == 0 && files->clear_secrets == 0 && !files->lacks_definitions &&
	    editable_file_is_known(&file, &bytes)) {
		pending->base = true;
		pending->version = files->based;
		buffer_move(&pending->bytes, &bytes);
	}
}

/* A file that went together with state/ is not an editor at work, so nobody is waited for. */
static bool note_if_missing(struct store *store,
			    void (*locate)(struct store *store, struct editable_file *file))
{
	struct editable_file file;

	locate(store, &file);
	if (!is_missing(store, file.path.text))
		return false;
	known_content_set(file.known, span_of(""), FILE_MISSING);
	return true;
}

bool store_rewrite_state(struct store *store, const struct snapshot *snapshot,
			 struct journal *journal)
{
	/* A journal that is still ours is kept, and with it the log and the watchers' positions. */
	bool lost = journal->is_lost || !journal->trace.segment ||
		    journal_trace_is_lost(&store->folder, journal->trace);
	struct pending_writes *pending = &store->pending;
	enum key_file_state key = key_file_examine(store);
	struct error error;

	if (!store->state_is_lost)
		log_event(
			EVENT_STATE_DAMAGED,
			"files in %s have been deleted or replaced; writing them again from memory",
			folder_file(&store->folder, STATE_FOLDER "/").text);
	pending->guards |= has_changed(store, "guards", store->guards_identity);
	pending->key |= key != KEY_FILE_OURS;
	if (key == KEY_FILE_FOREIGN)
		state_file_set_aside(&store->folder, "key", "it is not the key in use", &error);
	if (lost || !journal_is_whole(store, snapshot, journal->trace))
		store->status.oldest_number = store->feed_floor = snapshot->number;
	if (lost) {
		journal_restart(journal);
		store->status.files.newest_segment = 0;
		set_aside_later_segments(store, snapshot);
	}
	queue_bases(store);

	bool metabase_missing = !pending->starter && note_if_missing(store, store_metabase_file);
	bool schema_missing = !pending->schema_file && note_if_missing(store, store_schema_file);

	pending->folders = pending->stamp = pending->files = store->status.unjournaled = true;
	store->state_is_lost = !store_flush(store, snapshot, &error);
	return !store->state_is_lost && (metabase_missing || schema_missing);
}
