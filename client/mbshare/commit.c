/*
 * One transaction in etcd: if the value of `head` is the daemon's, put the entries and the new
 * head. It compares the value because revisions come again after a restore. Sending it twice is
 * harmless, and when the second attempt fails, the entry in that place says whose it is.
 *
 * A host that is slower than one which writes without a pause would lose every race. So after a few
 * losses its transaction leaves the key `starved` when it fails, with the time that it needs. Each
 * winner that finds the key holds its own next entry back for as long. Only that entry, or the
 * starving host's, takes the key away: one busy host that had missed it would fill the pause.
 */
#include "client/mbshare/commit.h"

#include "client/mbshare/follow.h"
#include "protocol/clock.h"
#include "protocol/text.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <sys/param.h>

/* An entry of this size that has lost a race might lose them all, if it were sent each time. */
static const size_t slow_bytes = (size_t)32 * 1024;

static const unsigned starving_losses = 3;
static const uint64_t least_yield_ms = 20, most_yield_ms = 2000;
static const uint64_t most_retry_ms = 10000; /* after that, the write that lost has been given up */

static bool is_starving(const struct races *races)
{
	return races->losses >= starving_losses;
}

static bool clears_starved(const struct races *races)
{
	return is_starving(races) || races->yields_until_ms;
}

static bool needs_blob(const struct job *job, const struct races *races)
{
	struct span rest = job->records, first;

	/* A sample of a large bundle has no whole record, unless there are several. */
	return job->size > (races->losses > 0 ? slow_bytes : SHARE_MOST_GROUP_BYTES) &&
	       !(bundle_next(&rest, &first) && rest.size > 0);
}

/* A record is preceded by its size. */
static struct span only_record(const struct job *job)
{
	return (struct span){ job->records.data + sizeof(uint32_t),
			      job->records.size - sizeof(uint32_t) };
}

/* Without this a large entry would have to be uploaded after each race, and so lose them all. */
static bool was_uploaded(const struct job *job, const struct uploaded *uploaded)
{
	return uploaded->exists && job->records.size >= SHARE_SAMPLE_BYTES &&
	       memcmp(only_record(job).data + SHARE_PLACE_BYTES, uploaded->blob.id,
		      BLOB_ID_BYTES) == 0;
}

static bool read_snapshot(struct worker *worker, struct pointer *snapshot)
{
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	struct key key = key_named(worker, "snapshot");
	struct etcd_operation operation = get_one(&key);

	if (!worker_perform(worker, &operation, 1, 0, &answer))
		return false;
	if (!pointer_read(only_value(answer.ranges), snapshot))
		*snapshot = (struct pointer){ 0 }; /* so the commit fails, and reads the log */
	return true;
}

static void discard(struct worker *worker, struct uploaded *uploaded)
{
	if (uploaded->exists)
		blob_delete(worker, BLOB_OF_ENTRY, &uploaded->blob);
	uploaded->exists = false;
}

static bool prepare(struct worker *worker, struct job *job, struct uploaded *uploaded,
		    const struct races *races)
{
	if (was_uploaded(job, uploaded)) {
		memcpy(uploaded->blob.start, only_record(job).data, SHARE_PLACE_BYTES);
		return true;
	}
	discard(worker, uploaded);
	if (!job_get_records(worker, job))
		return false;
	if (!needs_blob(job, races))
		return true;
	uploaded->exists =
		read_snapshot(worker, &uploaded->snapshot) &&
		blob_write(worker, BLOB_OF_ENTRY, pointer_generation(&uploaded->snapshot),
			   only_record(job), &uploaded->blob);
	return uploaded->exists;
}

struct writes {
	struct key keys[SHARE_MOST_GROUPED];
	struct etcd_operation operations[SHARE_MOST_GROUPED + 2]; /* the head and `starved` too */
	size_t count;
};

static void add_entry(struct writes *writes, const struct worker *worker, uint64_t base,
		      struct span value)
{
	struct key *key = &writes->keys[writes->count];

	*key = log_key(worker, base + writes->count + 1);
	writes->operations[writes->count++] = put_one(key, value);
}

static bool send_entries(struct worker *worker, const struct job *job,
			 const struct uploaded *uploaded, const struct races *races, uint64_t base,
			 struct etcd_answer *answer)
{
	struct key snapshot = key_named(worker, "snapshot"), starved = key_named(worker, "starved");
	char needed_ms[24];
	struct writes writes;
	struct head_and_log reads;

	writes.count = 0;
	head_and_log_init(&reads, worker, base);
	if (uploaded->exists)
		add_entry(&writes, worker, base, pointer_span(&uploaded->blob));
	else
		for (struct span rest = job->records, record;
		     writes.count < SHARE_MOST_GROUPED && bundle_next(&rest, &record);)
			add_entry(&writes, worker, base, record);
	if (writes.count > 0) {
		writes.operations[writes.count++] = put_one(&reads.head, job->head);
		writes.operations[writes.count++] =
			clears_starved(races) ? delete_range(&starved, NULL) : get_one(&starved);
	}
	snprintf(needed_ms, sizeof(needed_ms), "%" PRIu64, 2 * races->retry_ms + least_yield_ms);

	struct etcd_operation on_failure[] = { reads.operations[0], reads.operations[1],
					       put_one(&starved, span_of(needed_ms)) };

	/* A trim goes by generations, so a blob has to be named in its own. */
	struct etcd_compare compares[] = {
		{ ETCD_VALUE_IS, key_span(&reads.head), job->mine },
		{ ETCD_VALUE_IS, key_span(&snapshot), pointer_span(&uploaded->snapshot) },
	};
	struct etcd_transaction transaction = { .compares = compares,
						.compare_count = uploaded->exists ? 2 : 1,
						.success = writes.operations,
						.success_count = writes.count,
						.failure = on_failure,
						.failure_count = COUNT_OF(reads.operations) +
								 (is_starving(races) &&
								  !job->is_read_only) };

	return worker_transact(worker, &transaction, uploaded->exists ? 0 : job->size, answer);
}

static enum share_verdict judge_failure(struct worker *worker, const struct job *job, uint64_t base,
					const struct etcd_answer *answer)
{
	const struct etcd_range *page = &answer->ranges[1];
	uint64_t sequence = 0;

	if (!answer->was_resent || job->size == 0 ||
	    span_equal(only_value(answer->ranges), job->mine))
		return VERDICT_LOST;
	if (page->count == 0 || !log_sequence(page->pairs->key, &sequence) ||
	    sequence != base + 1 || page->pairs->value.size < SHARE_HEAD_BYTES) {
		worker_fail(worker, FAULT_UNKNOWN,
			    "etcd's answer was lost, and its log no longer shows that place");
		return VERDICT_UNKNOWN;
	}
	return memcmp(page->pairs->value.data, only_record(job).data, SHARE_HEAD_BYTES) == 0
		       ? VERDICT_DONE
		       : VERDICT_LOST;
}

static void note_race(struct races *races, const struct job *job, enum share_verdict verdict,
		      const struct etcd_answer *answer)
{
	uint64_t now_ms = clock_ms(), needed_ms = 0;

	if (verdict == VERDICT_LOST) {
		races->retry_ms = races->losses++ > 0 ? now_ms - races->lost_ms : 0;
		races->lost_ms = now_ms;
		return;
	}
	if (verdict == VERDICT_DONE && answer->succeeded && job->size > 0) {
		bool yields =
			!clears_starved(races) &&
			text_to_number(only_value(&answer->ranges[answer->count - 1]), &needed_ms);

		races->yields_until_ms = yields ? now_ms + MIN(needed_ms, most_yield_ms) : 0;
	}
	races->losses = 0;
}

enum share_verdict commit_entries(struct worker *worker, struct job *job, struct uploaded *uploaded,
				  struct races *races, struct etcd_answer *answer)
{
	struct share_position base;
	uint64_t now_ms = clock_ms();
	enum share_verdict verdict = VERDICT_DONE;

	if (now_ms > races->lost_ms + most_retry_ms)
		races->losses = 0;
	if (now_ms < races->yields_until_ms)
		poll(NULL, 0, (int)(races->yields_until_ms - now_ms));
	share_position_read(job->mine, &base);
	if (!prepare(worker, job, uploaded, races) ||
	    !send_entries(worker, job, uploaded, races, base.sequence, answer))
		verdict = verdict_of_failure(worker);
	else if (!answer->succeeded)
		verdict = judge_failure(worker, job, base.sequence, answer);
	note_race(races, job, verdict, answer);
	if (verdict == VERDICT_DONE || verdict == VERDICT_UNKNOWN)
		uploaded->exists = false; /* the log has it, or may */
	if (verdict == VERDICT_UNAVAILABLE ||
	    (verdict == VERDICT_LOST && span_equal(only_value(answer->ranges), job->mine)))
		discard(worker, uploaded);
	return verdict;
}
