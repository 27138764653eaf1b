/* A start has no loop and no clients, so its sync_host needs no locks, and commits on the spot. */
#include "daemon/store/start/start_round.h"

#include "daemon/base/list.h"
#include "daemon/model/change/share_schema.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/round.h"
#include "daemon/store/start/truth.h"

struct start_host {
	struct sync_host calls;
	struct start *start;
};

static void lock_keys(struct sync_host *host, const struct changes *changes)
{
	(void)host, (void)changes;
}

static bool lock_tree(struct sync_host *host, struct error *error)
{
	(void)host, (void)error;
	return true;
}

static bool changes_a_share(const struct snapshot *memory, const struct transaction *transaction)
{
	struct share_reach reach;
	struct error error;

	return !shares_admit(memory->shares, &transaction->changes, false, &reach, &error) ||
	       reach.share || !share_schema_admit(memory, transaction->schema, &error);
}

static enum commit_result commit(struct sync_host *host, struct transaction *transaction,
				 struct error *error)
{
	struct start *start = CONTAINER_OF(host, struct start_host, calls)->start;
	bool is_truth = transaction && transaction->route == ROUTE_START;

	if (!transaction || (is_truth && !transaction_changes_anything(transaction)))
		return COMMIT_DONE;
	if (changes_a_share(host->memory, transaction)) {
		error_format(error, STATUS_UNAVAILABLE,
			     "not applied, because " SHARES_WAIT_FOR_RELOAD);
		return COMMIT_REFUSED;
	}
	if (is_truth && !truth_prepare(start, transaction)) {
		*error = *start->error;
		return COMMIT_FAILED;
	}
	start_commit(start, transaction, 0);
	return COMMIT_DONE;
}

bool start_round(struct start *start)
{
	struct start_host host = { { .memory = start->snapshot,
				     .self = start->options->author,
				     .lock_keys = lock_keys,
				     .lock_tree = lock_tree,
				     .commit = commit,
				     .name_user = start->options->name_user },
				   start };
	struct store *store = start->store;
	struct round_result result;

	start->before_round = snapshot_copy(start->snapshot);
	round_run(store, &host.calls, &(struct round){ .start = start }, &result);
	snapshot_deinit(&start->before_round);
	start->truth = NULL;

	struct known_content *known = &store->status.files.metabase;

	/* It could not be recorded, or what it displaces could not be kept. */
	if (start->has_failed || (start->has_adopted && known->state == FILE_TAKEN))
		return false;
	/* An earlier start began, and this one could not read the file. It is still an edit. */
	if (known->state == FILE_TAKEN)
		*known = (struct known_content){ .state = FILE_WHOLE };
	if (known->state == FILE_BROKEN || known->state == FILE_MISSING ||
	    store->status.unreadable.status != STATUS_OK)
		log_file_event(EVENT_STARTED_FROM_STATE,
			       folder_file(&store->folder, METABASE_NAME).text,
			       "cannot be used; starting from the last good state instead");
	return true;
}
