/* The steps that every kind of start shares: commits without a loop, and change numbers. */
#include "daemon/store/start/start.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/journal/journal.h"
#include "daemon/store/store.h"
#include "daemon/xml/commented_keys.h"

#include "daemon/model/reference/results.h"
#include "daemon/model/trial/amendments.h"
#include "daemon/model/trial/undo.h"
#include <inttypes.h>

/* A file cannot be allowed to use up the change numbers. */
static const uint64_t most_claimed_number = UINT64_C(1) << 62;

void start_deinit(struct start *start)
{
	key_unref(start->schema_scopes);
	start->schema_scopes = NULL;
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

void start_commit(struct start *start, struct transaction *transaction, uint64_t least_number)
{
	struct store *store = start->store;
	uint64_t previous = start->snapshot->number;
	uint64_t number = previous + transaction_changes_anything(transaction);
	const struct schema *schema = start->snapshot->schema;
	struct error error;

	trials_follow(transaction, start->snapshot, NULL,
		      &(struct policy){ .keyring = &store->keyring });
	transaction_stamp(transaction, number < least_number ? least_number : number,
			  store_now(store), &schema);
	results_of(transaction, start->snapshot, &store->keyring, &store->limits,
		   &transaction->results);
	if ((store->status.unjournaled && !store_flush(store, start->snapshot, &error)) ||
	    !journal_append(start->journal, &transaction, 1, previous, &store->limits, &error)) {
		store->status.unjournaled = true;
		store->status.oldest_number = store->feed_floor = transaction->number;
	}
	snapshot_apply(start->snapshot, transaction);
}

static void commit_share(struct start *start, const struct share *share)
{
	CLEANUP(transaction_release)
	struct transaction *transaction =
		transaction_new(ROUTE_SHARE, start->options->author, NULL);

	transaction->share = share_ref(share);
	start_commit(start, transaction, 0);
}

void start_declare_shares(struct start *start)
{
	for (struct share *next;
	     (next = shares_next_declared(start->snapshot->shares, start->options->declared_shares,
					  &start->store->keyring));
	     share_unref(next))
		commit_share(start, next);
}

void start_recall_shares(struct start *start, const struct shares *of_file)
{
	EACH_SHARE (share, of_file)
		if (!shares_find(start->snapshot->shares, span_of(share->name)) &&
		    shares_have_room(start->snapshot->shares, share->path))
			commit_share(start, share);
}

void start_name_shares_in_file(struct start *start)
{
	EACH_SHARE (share, start->snapshot->shares) {
		if (share_is_joined(share)) {
			commit_share(start, share);
			return;
		}
	}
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

	if (start->has_skipped_numbers)
		return;
	start->has_skipped_numbers = true;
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

/* One that cannot be undone now is tried again by the running daemon, which says why. */
static void undo_trial(struct start *start, const struct stored_item *item)
{
	CLEANUP(problems_deinit) struct problems warnings = { 0 };
	struct store *store = start->store;
	struct policy policy = { &store->limits, &store->keyring, .origin = ORIGIN_PAST };
	struct share_reach reach;
	struct error unused;
	CLEANUP(transaction_release)
	struct transaction *undo =
		trial_plan_expiry(item, start->snapshot, &policy, start->options->author,
				  TRIAL_TIME_IS_UP, &warnings, &unused);

	if (!undo ||
	    !shares_admit(start->snapshot->shares, &undo->changes, false, &reach, &unused) ||
	    reach.share)
		return;
	start_commit(start, undo, 0);
	trial_log_expiry(undo, &warnings);
}

void start_undo_overdue_trials(struct start *start)
{
	struct snapshot *snapshot = start->snapshot;
	uint64_t now = store_now(start->store);

	/* If the clock has been set back, a trial still has no more than its duration left. */
	trials_shift(&snapshot->stored, 0, now);

	CLEANUP(stored_list_release) struct stored_list *all = stored_list_ref(snapshot->stored);

	EACH_TRIAL (each, all) {
		const struct stored_item *item =
			stored_list_find(snapshot->stored, each->change->id);

		if (!item || stored_deadline(item) > now ||
		    stored_home(item->change, snapshot->shares))
			continue;
		if (!snapshot->uses)
			snapshot_index(snapshot, &start->store->keyring);
		undo_trial(start, item);
	}
}
