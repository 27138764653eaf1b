/*
 * A new snapshot deletes the log up to the snapshot before it, so a host that is a little behind
 * still finds its entries. An entry's blob is named in the generation in which it was committed,
 * and by the third snapshot after that its entry is gone.
 */
#include "client/mbshare/snapshot.h"

#include "client/mbshare/follow.h"
#include "client/mbshare/layout.h"
#include "client/mbshare/past.h"

/* A log of this size is trimmed however few its entries are. */
static const uint64_t large_log_bytes = UINT64_C(16) << 20;
/* A large share is not written anew for a log that is less than this fraction of it. */
static const uint64_t least_log_fraction = 8;
static const uint64_t kept_generations = 2;
static const unsigned most_attempts = 4;

static bool start_anew(struct worker *worker, const struct head_and_snapshot *current,
		       struct span head, const struct pointer *snapshot, struct etcd_answer *answer)
{
	uint64_t generation = pointer_generation(snapshot);
	struct key log = key_named(worker, "log/"), log_end = key_after(log);
	struct key past = key_named(worker, "past/"), past_end = key_after(past);
	struct key blobs = key_named(worker, "blob/"), blobs_end = key_after(blobs);
	struct key own = generation_key(worker, BLOB_OF_SNAPSHOT, generation),
		   own_end = key_after(own);
	struct etcd_compare compare = { current->answer.ranges->count ? ETCD_VALUE_IS
								      : ETCD_IS_ABSENT,
					key_span(&current->head_key), current->head };
	struct etcd_operation writes[] = {
		put_one(&current->head_key, head),
		put_one(&current->snapshot_key, pointer_span(snapshot)),
		delete_range(&log, &log_end),
		delete_range(&past, &past_end),
		delete_range(&blobs, &own),
		delete_range(&own_end, &blobs_end),
	};
	struct etcd_operation read = get_one(&current->head_key);

	return worker_transact(worker,
			       &(struct etcd_transaction){ &compare, writes, &read, 1,
							   COUNT_OF(writes), .failure_count = 1 },
			       0, answer);
}

enum share_verdict snapshot_create(struct worker *worker, struct job *job, bool replaces)
{
	CLEANUP(head_and_snapshot_deinit) struct head_and_snapshot current = { 0 };
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	struct share_position ours, theirs;
	struct pointer snapshot;

	if (!job_get_records(worker, job) || !head_and_snapshot_read(worker, &current))
		return VERDICT_UNAVAILABLE;
	if (current.head.size > 0 && !replaces)
		return VERDICT_LOST;
	if (!blob_write(worker, BLOB_OF_SNAPSHOT, generation_of(current.snapshot) + 1, job->records,
			&snapshot))
		return VERDICT_UNAVAILABLE;

	bool answered = start_anew(worker, &current, job->head, &snapshot, &answer);

	if (!answered && worker->fault == FAULT_UNKNOWN)
		return VERDICT_UNKNOWN;
	share_position_read(job->head, &ours);
	if (answered && (answer.succeeded || (share_position_read(only_value(answer.ranges),
								  &theirs) == POSITION_WHOLE &&
					      share_same_id(&ours, &theirs))))
		return VERDICT_DONE;
	blob_delete(worker, BLOB_OF_SNAPSHOT, &snapshot);
	if (answered && !replaces)
		return VERDICT_LOST;
	if (answered)
		worker_fail(worker, FAULT_ETCD,
			    "other hosts are still writing to the share that it would replace");
	return VERDICT_UNAVAILABLE;
}

static bool is_due(const struct worker *worker, const struct share_position *head,
		   const struct share_position *snapshot, uint64_t snapshot_bytes)
{
	uint64_t bytes = head->bytes - snapshot->bytes;

	if (head->sequence <= snapshot->sequence)
		return false;
	return head->sequence - snapshot->sequence >= worker->settings->snapshot_entries
		       ? bytes >= snapshot_bytes / least_log_fraction
		       : bytes >= large_log_bytes && bytes >= snapshot_bytes;
}

static bool trim(struct worker *worker, const struct head_and_snapshot *current, uint64_t previous,
		 const struct pointer *snapshot)
{
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	uint64_t generation = pointer_generation(snapshot);
	struct key log = log_key(worker, 0), log_end = log_key(worker, previous + 1);
	struct key past = key_named(worker, "past/"), past_end = past_oldest_key(worker, previous);
	struct key entries = generation_key(worker, BLOB_OF_ENTRY, 0);
	struct key entries_end =
		generation_key(worker, BLOB_OF_ENTRY,
			       generation > kept_generations ? generation - kept_generations : 1);
	struct key snapshots = generation_key(worker, BLOB_OF_SNAPSHOT, 0);
	struct key snapshots_end = generation_key(worker, BLOB_OF_SNAPSHOT, generation);
	struct etcd_compare compare = { ETCD_VALUE_IS, key_span(&current->snapshot_key),
					current->snapshot };
	struct etcd_operation writes[] = {
		put_one(&current->snapshot_key, pointer_span(snapshot)),
		delete_range(&log, &log_end),
		delete_range(&past, &past_end),
		delete_range(&entries, &entries_end),
		delete_range(&snapshots, &snapshots_end),
	};
	struct etcd_operation read = get_one(&current->snapshot_key);

	if (!worker_transact(worker,
			     &(struct etcd_transaction){ &compare, writes, &read, 1,
							 COUNT_OF(writes), .failure_count = 1 },
			     0, &answer))
		return false;
	/* Another host was quicker. */
	if (!answer.succeeded && !span_equal(only_value(answer.ranges), pointer_span(snapshot)))
		blob_delete(worker, BLOB_OF_SNAPSHOT, snapshot);
	return true;
}

static bool renew_if_due(struct worker *worker, bool *had_old_key)
{
	OWNED mb_reply *view = NULL;
	CLEANUP(head_and_snapshot_deinit) struct head_and_snapshot current = { 0 };
	OWNED mb_file *file = NULL;
	struct share_position head, previous, next;
	struct pointer old, new;
	struct progress progress;

	*had_old_key = false;
	if (!worker_ask(worker, SPANS(span_of("SHAREREPORT"), span_of(worker->share)), &view) ||
	    !head_and_snapshot_read(worker, &current))
		return false;
	if (share_position_read(current.head, &head) != POSITION_WHOLE ||
	    !pointer_read(current.snapshot, &old) ||
	    share_position_read(current.snapshot, &previous) != POSITION_WHOLE)
		return true;
	*had_old_key = previous.sequence < field_number(view, "key_since");
	if (!*had_old_key && !is_due(worker, &head, &previous, pointer_size(&old)))
		return true;
	/* The daemon has then shown that its history is etcd's, at least as far as that head. */
	if (!follow_once(worker, &progress) ||
	    !worker_ask(worker, SPANS(span_of("SHARESNAPSHOT"), span_of(worker->share)), NULL) ||
	    !worker_download(worker, &file))
		return false;

	struct span record = { file->data, file->size };

	if (share_position_read(record, &next) != POSITION_WHOLE || !share_same_id(&next, &head) ||
	    next.sequence < head.sequence)
		return true;
	return past_extend(worker, previous.sequence) &&
	       blob_write(worker, BLOB_OF_SNAPSHOT, pointer_generation(&old) + 1, record, &new) &&
	       trim(worker, &current, previous.sequence, &new);
}

/* Another host's snapshot, still under the old key, can come first. So it looks again. */
bool snapshot_renew(struct worker *worker)
{
	bool had_old_key = true;

	for (unsigned attempt = 0; had_old_key && attempt < most_attempts; attempt++)
		if (!renew_if_due(worker, &had_old_key))
			return false;
	return !had_old_key ||
	       worker_fail(worker, FAULT_ETCD, "etcd still has a snapshot under the old key");
}
