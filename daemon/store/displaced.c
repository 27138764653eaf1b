/*
 * state/ can be deleted, or replaced by an older copy, while the daemon runs: tar, rsync, a swapped
 * folder. Memory is then the only whole record, so state/ is written again from it.
 */
#include "daemon/store/displaced.h"

#include "daemon/store/files.h"
#include "daemon/store/journal.h"
#include "daemon/store/journal_read.h"
#include "daemon/store/replace.h"
#include "daemon/store/schema_copy.h"
#include "daemon/store/state_file.h"
#include "daemon/store/store.h"
#include "daemon/store/write_order.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

/* A disk that fails says nothing either way. */
static bool has_changed(const struct store *store, const char *name, uint64_t identity)
{
	uint64_t now = state_file_identity(&store->folder, name);

	return now != identity && now != IDENTITY_UNKNOWN;
}

static bool key_file_is_ours(const struct store *store, enum loaded *loaded)
{
	CLEANUP(keyring_wipe) struct keyring found = { 0 };
	struct error error;

	*loaded = key_file_read(&store->folder, &found, &error);
	return *loaded == LOAD_FAILED ||
	       (*loaded == LOADED &&
		memcmp(found.keys[0], store->keyring.keys[0], SECRET_KEY_BYTES) == 0);
}

/* Whether the segments that the next start would need are all there, and ours. */
static bool journal_is_whole(const struct store *store, const struct snapshot *snapshot,
			     struct journal_trace journal)
{
	CLEANUP(segments_deinit) struct segments segments = { 0 };
	struct error error;

	if (journal_trace_is_displaced(&store->folder, journal))
		return false;
	return snapshot->number <= store->checkpoint_number ||
	       !segments_list(&store->folder, &segments, &error) ||
	       (segments.count > 0 && segments.items[0].first <= store->checkpoint_number + 1);
}

bool store_state_is_displaced(struct store *store, const struct snapshot *snapshot,
			      struct journal_trace journal)
{
	enum loaded key = LOADED;

	if (store->status.unjournaled)
		return false; /* it is about to be written anyway */
	return has_changed(store, "checkpoint", store->checkpoint_identity) ||
	       has_changed(store, "ledger", store->file_state_identity) ||
	       has_changed(store, "stamp", store->status.files.stamp) ||
	       (store->has_key_file && !key_file_is_ours(store, &key)) ||
	       !journal_is_whole(store, snapshot, journal);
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
	struct shared_file file;

	store_schema_file(store, &file);
	if (!pending->schema_copy && files->schema.state == FILE_WHOLE &&
	    shared_file_read(&file, 0, &bytes) == 0 &&
	    content_hash(buffer_span(&bytes)) == files->schema.hash) {
		pending->schema_copy = true;
		buffer_move(&pending->schema_bytes, &bytes);
	} else {
		schema_copy_remove(&store->folder);
	}
	store_metabase_file(store, &file);
	if (!pending->base && !pending->pair && files->metabase.state == FILE_WHOLE &&
	    files->based.minor == 0 && files->clear_secrets == 0 &&
	    shared_file_read(&file, 0, &bytes) == 0 &&
	    content_hash(buffer_span(&bytes)) == files->metabase.hash) {
		pending->base = true;
		pending->version = files->based;
		buffer_move(&pending->bytes, &bytes);
	}
}

void store_rewrite_state(struct store *store, const struct snapshot *snapshot,
			 struct journal *journal)
{
	bool lost = journal->displaced || !journal->trace.segment ||
		    journal_trace_is_displaced(&store->folder, journal->trace);
	struct pending_writes *pending = &store->pending;
	enum loaded key = LOADED;
	struct error error;

	log_event(EVENT_STATE_DAMAGED,
		  "files in state/ have been deleted or replaced; writing them again from memory");
	pending->key = store->has_key_file && !key_file_is_ours(store, &key);
	if (pending->key && key != LOADED_MISSING)
		state_file_set_aside(&store->folder, "key", "it is not the key in use", &error);
	if (lost || !journal_is_whole(store, snapshot, journal->trace))
		store->status.oldest_number = store->feed_floor = snapshot->number;
	if (lost) {
		journal_restart(journal);
		set_aside_later_segments(store, snapshot);
	}
	queue_bases(store);
	pending->folders = pending->stamp = pending->files = store->status.unjournaled = true;
	store_flush(store, snapshot, &error);
}
