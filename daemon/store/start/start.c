/* The steps that every kind of start shares: keys, the replay, and commits without a loop. */
#include "daemon/store/start/start.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/edit_steps.h"
#include "daemon/store/edits/report.h"
#include "daemon/store/history/schema_copy.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/journal/journal.h"
#include "daemon/store/journal/journal_read.h"
#include "daemon/store/journal/name_clashes.h"
#include "daemon/store/start/lost_edits.h"
#include "daemon/store/state_file.h"
#include "daemon/store/store.h"
#include "daemon/xml/commented_keys.h"

#include <inttypes.h>

/* A file cannot be allowed to use up the change numbers. */
static const uint64_t most_claimed_number = UINT64_C(1) << 62;

void start_deinit(struct start *start)
{
	key_unref(start->schema_scopes);
	start->schema_scopes = NULL;
}

bool start_load_keys(struct start *start, bool *replaced)
{
	bool loaded = key_file_load(start->store, start->options->credentials, start->repair,
				    start->error);

	*replaced = start->store->key_file.was_missing;
	return loaded;
}

void start_note_new_key(struct start *start)
{
	if (!start->store->key_file.has_new_key)
		return;

	CLEANUP(transaction_release)
	struct transaction *transaction =
		transaction_new(ROUTE_REKEY, start->options->author, "a new credential");

	start_commit(start, transaction, 0);
	start->store->status.files.clear_secrets++; /* so that the save comes at once */
}

struct replay {
	struct start *start;
	const struct journal_scan *scan;
	struct transaction *unfinished_edit;
	size_t count;
};

/* A crash came between an adoption's commit and its record, so the notice is no longer true. */
static void end_notice_if_adopted(struct store *store, const struct transaction *transaction)
{
	const struct notice *notices = store->status.files.notices;
	const struct notice *notice = &notices[SHARED_METABASE];

	if (transaction->route == ROUTE_ADOPT && notice->kind != NOTICE_STATE_BEHIND &&
	    notice->kind != NOTICE_SHARE_SKIPPED && transaction->number > notice->change_number &&
	    transaction->number > notices[SHARED_DROPPED].change_number)
		store_end_notice(store, SHARED_METABASE);
}

static void redo_lost_edits(struct start *start, uint64_t until)
{
	start->lacks_edit |= !store_redo_lost_edits(start->store, start->snapshot, until);
}

static bool replay_transaction(void *context, const struct transaction *transaction)
{
	struct replay *replay = context;
	struct snapshot *snapshot = replay->start->snapshot;

	if (replay->scan->gap && transaction->number > snapshot->number + 1)
		redo_lost_edits(replay->start, transaction->number - 1);
	if (transaction->number > snapshot->number) {
		replay->start->has_name_clashes |= name_clashes_replay(snapshot, transaction);
		replay->count += snapshot->file_number == transaction->number;
	}
	end_notice_if_adopted(replay->start->store, transaction);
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

static void check_journal_end(struct start *start, const struct journal_scan *scan)
{
	struct file_state *files = &start->store->status.files;

	start->journal_is_short = scan->last < files->saved_number ||
				  scan->last < files->reached_number ||
				  scan->newest_segment < files->newest_segment;
	if (start->journal_is_short) {
		log_file_event(EVENT_STATE_DAMAGED,
			       folder_file(&start->store->folder, STATE_FOLDER).text,
			       "the journal is missing or cut short, so acknowledged changes after "
			       "change %" PRIu64 " may be lost; saves and hand edits are recovered "
			       "from their versions",
			       scan->last);
		files->damage_found = start->store->pending.files = true;
	}
	if (!start->journal_is_short && !scan->gap)
		return;
	/* MBSchema.xml has what memory has lost, so it is compared with memory and not its copy. */
	if (files->schema_number > start->snapshot->schema_number || files->schema_behind) {
		schema_copy_remove(&start->store->folder);
		files->schema.hash = files->schema.prepared_hash = 0;
	}
	redo_lost_edits(start, UINT64_MAX);
}

/* The values may come from a file, or lack a part of the journal. The agent then fetches them. */
static void distrust_shares(struct start *start)
{
	struct shares *shares = shares_ref(start->snapshot->shares);

	EACH_SHARE (share, shares) {
		CLEANUP(share_release) struct share *stale = share_copy(share);

		stale->is_stale = start->store->status.unjournaled = true;
		shares_update(&start->snapshot->shares, stale);
	}
	shares_unref(shares);
}

bool start_replay(struct start *start, uint64_t since)
{
	struct store *store = start->store;
	struct replay replay = { .start = start };
	struct journal_scan scan = {
		.since = store_replay_start(store, since),
		.until = UINT64_MAX,
		.visit = replay_transaction,
		.context = &replay,
	};

	replay.scan = &scan;

	bool read = journal_recover(start->journal, &scan, start->repair, start->error);

	if (read)
		check_journal_end(start, &scan);
	if (scan.last < start->snapshot->number)
		scan.last = start->snapshot->number;
	if (read && (scan.gap || start->has_name_clashes)) {
		/* A number of its own makes every watcher, however far it got, start afresh. */
		store->feed_floor = start->snapshot->file_number = start->snapshot->number =
			scan.last + 1;
		store->status.files.damage_found = store->pending.files = true;
		store->status.unjournaled = true;
	}
	if (read && (scan.gap || start->journal_is_short || start->lacks_positions))
		distrust_shares(start);
	if (read && replay.count > 0)
		log_event(EVENT_RECOVERED, "recovered %zu %s from the journal", replay.count,
			  replay.count == 1 ? "transaction" : "transactions");
	if (read && replay.unfinished_edit)
		store_redo_edit(store, start->snapshot, &replay.unfinished_edit->edit);
	transaction_unref(replay.unfinished_edit);
	store->status.files.edit_number = 0;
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

uint64_t start_accept_document(struct start *start, const struct document *document,
			       const struct problems *warnings)
{
	log_problems(EVENT_FILE_WARNING, EVENT_FILE_WARNING,
		     folder_file(&start->store->folder, METABASE_NAME).text, warnings);
	return document->change_number < most_claimed_number ? document->change_number : 0;
}

void start_pass_number(struct start *start, uint64_t claimed)
{
	CLEANUP(transaction_release)
	struct transaction *transaction =
		transaction_new(ROUTE_START, start->options->author, NULL);

	if (claimed > start->snapshot->number)
		start_commit(start, transaction, claimed);
}

/* No folder makes a change each microsecond, so the clock is ahead of them all. */
void start_skip_numbers(struct start *start)
{
	struct file_state *files = &start->store->status.files;
	uint64_t now = store_now(start->store), number = start->snapshot->number;

	if (start->has_skipped)
		return;
	start->has_skipped = true;
	start_pass_number(start, number < now ? now : number + now);
	log_event(EVENT_RECOVERED,
		  "state/ has been copied, put back or cut short, so change numbers go on from "
		  "%" PRIu64 " and none is used twice",
		  start->snapshot->number);
	if (start->snapshot->file_number <= files->saved_number)
		files->saved_number = start->snapshot->number;
}

/* A stored tree may have a commented-out key on its neighbour, where the reader does not put it. */
struct key *start_tree_as_in_file(const struct key *tree)
{
	CLEANUP(key_release) struct key *lasting = tree_without(tree, value_is_volatile);

	return commented_keys_settle(lasting, "/");
}

void start_drop_volatile_values(struct start *start)
{
	CLEANUP(key_release) struct key *kept = start_tree_as_in_file(start->snapshot->tree);
	CLEANUP(transaction_release)
	struct transaction *transaction =
		transaction_new(ROUTE_START, start->options->author, NULL);

	if (start->snapshot->shares) {
		CLEANUP(key_release)
		struct key *lasting = tree_without(start->snapshot->tree, value_is_volatile);

		/* The other hosts have their comments where they are. */
		EACH_SHARE (share, start->snapshot->shares)
			share_take_from(share, &kept, lasting);
	}
	diff_trees(start->snapshot->tree, kept, &transaction->changes);
	if (transaction->changes.count > 0)
		start_commit(start, transaction, 0);
}
