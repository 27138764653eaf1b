/*
 * One round, on the history worker: check state/, record an adoption or a rollback, merge
 * MBSchema.xml, apply a hand edit, save, take a checkpoint.
 *
 * The edit comes before the save because a save never replaces a file that holds one.
 */
#include "daemon/store/round.h"

#include "daemon/store/edits/adoption.h"
#include "daemon/store/edits/detect.h"
#include "daemon/store/edits/hand_edit.h"
#include "daemon/store/edits/notice.h"
#include "daemon/store/history/save.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/journal/journal.h"
#include "daemon/store/key_file.h"
#include "daemon/store/lost_state.h"
#include "daemon/store/start/take_in.h"
#include "daemon/store/store.h"
#include "daemon/store/sync_host.h"

/*
 * The first look is cheap, but a commit may be under way and mislead it. So it is repeated with
 * commits paused. A rewrite may add a save to `reasons`.
 */
static bool check_state(struct store *store, struct sync_host *host, const struct round *round,
			unsigned *reasons, struct error *error)
{
	if (round->commits_paused || store_has_lost_state(store, host->memory, round->journal)) {
		struct journal *journal = host->pause_commits(host, error);

		if (!journal)
			return false;
		if ((journal->is_lost ||
		     store_has_lost_state(store, host->memory, journal->trace)) &&
		    store_rewrite_state(store, host->memory, journal))
			*reasons |= SYNC_SAVE;
		host->resume_commits(host);
	}
	return true;
}

/*
 * An `rm -rf` or a restore that is still at work shows first as an event on MetaBase.xml. Writing
 * state/ now would get in its way, so it gets the same quiet second as an editor.
 */
static bool folder_is_in_flux(struct store *store, const struct sync_host *host,
			      const struct round *round)
{
	return round->reasons == SYNC_FILE_EVENT && !store->state_is_lost &&
	       (round->commits_paused || store_has_lost_state(store, host->memory, round->journal));
}

/* Nothing else would show a start that the journal's last file is missing. */
static void note_segment(struct store *store, uint64_t segment)
{
	if (segment <= store->status.files.newest_segment)
		return;
	store->status.files.newest_segment = segment;
	store->pending.files = true;
}

static void save(struct store *store, const struct snapshot *memory, const struct round *round,
		 unsigned reasons, struct round_result *result)
{
	struct store_status *status = &store->status;
	uint64_t attempts = status->saves + status->failed_saves;
	enum save_reason reason = reasons & SYNC_ACKNOWLEDGE ? SAVE_REQUESTED
				  : reasons & SYNC_SAVE	     ? SAVE_DUE
							     : SAVE_RETRY;
	struct error error;

	if ((reason != SAVE_RETRY || round->retry_save) &&
	    !store_save(store, memory, reason, &error))
		result->save_error = error;
	result->save_attempted = status->saves + status->failed_saves > attempts;

	/* A stop makes up for the checkpoint that a save left out, so that the start is quick. */
	bool due = round->checkpoint ||
		   ((reasons & SYNC_STOP) && store->checkpoint_number < status->files.saved_number);

	if (result->save_attempted && store->checkpoint_number == memory->number &&
	    status->write_error.status == STATUS_OK)
		result->checkpointed = true;
	else if (due)
		result->checkpointed = store_checkpoint(store, memory, &error);
}

static enum occasion occasion_of(unsigned reasons)
{
	if (reasons & SYNC_RELOAD)
		return AT_RELOAD;
	if (reasons & SYNC_STOP)
		return AT_STOP;
	if (reasons & SYNC_QUIET)
		return AT_QUIET;
	return reasons == SYNC_POLL ? AT_POLL : AT_EVENT;
}

static enum detected apply_edits(struct store *store, struct sync_host *host,
				 enum occasion occasion, struct error *schema_error)
{
	if (store->status.has_stopped_edits)
		return store_take_in_late(store, host, occasion, schema_error);
	if (occasion == AT_RELOAD)
		hand_edit_apply_schema(store, host, true, schema_error);
	return hand_edit_apply(store, host, occasion);
}

void round_run(struct store *store, struct sync_host *host, const struct round *round,
	       struct round_result *result)
{
	unsigned reasons = round->reasons;
	uint64_t notices_raised = store->status.notices_raised;
	struct error error;

	*result = (struct round_result){ 0 };
	if (folder_is_in_flux(store, host, round)) {
		result->detected = DETECTED_UNFINISHED;
		return;
	}
	note_segment(store, round->journal.segment);
	if (!check_state(store, host, round, &reasons, &result->folder_error))
		return;
	if ((reasons & SYNC_NEW_KEY) && !key_file_add_key(store, &error))
		result->key_error = error;
	if ((reasons & SYNC_ADOPTED) &&
	    !store_finish_adoption(store, host->memory, &round->adoption, &error))
		result->adoption_error = error;
	if (reasons & SYNC_ROLLED_BACK)
		store_end_notices_if_rolled_back(store, host->memory, round->rolled_back);
	result->detected = apply_edits(store, host, occasion_of(reasons), &result->schema_error);
	if (!(reasons & SYNC_SAVE) && !round->retry_save && !round->checkpoint)
		return;
	host->refresh(host);
	save(store, host->memory, round, reasons, result);
	store_list_waiting_part(store);
	if ((reasons & SYNC_ACKNOWLEDGE) && result->save_error.status == STATUS_OK) {
		store->pending.files |= store->status.files.damage_found;
		store->status.files.damage_found = false;
		/* Whoever asked cannot have seen what this very round has found. */
		if (store->status.notices_raised == notices_raised) {
			store_end_notice(store, ABOUT_METABASE);
			store_end_notice(store, ABOUT_SCHEMA);
			store_forget_waiting_parts(store);
		}
		store_flush(store, host->memory, &error);
	}
	/* state/ may have gone during the save, and no later round will notice. */
	if ((reasons & SYNC_STOP) &&
	    check_state(store, host, round, &reasons, &result->folder_error))
		store_stop(store, host->memory);
}

void round_run_upkeep(struct store *store, struct sync_host *host, const struct round *round,
		      struct round_result *result)
{
	unsigned reasons = 0;
	struct error error;

	*result = (struct round_result){ 0 };
	host->refresh(host);
	note_segment(store, round->journal.segment);
	if (check_state(store, host, round, &reasons, &result->folder_error) && round->checkpoint)
		result->checkpointed = store_checkpoint(store, host->memory, &error);
}
