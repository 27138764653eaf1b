/*
 * Watches lose events, and revisions are used again after a restore. So nothing here relies on
 * either: the daemon's own position says what to read, and the daemon judges what comes back.
 */
#include "client/mbshare/follow.h"

#include "client/mbshare/layout.h"
#include "client/mbshare/past.h"

#include <sys/param.h>

enum {
	PAGE_ENTRIES = SHARE_MOST_GROUPED,
	PAGE_BYTES = 512 * 1024,  /* that a page usually stays within, and a bundle stops at */
	GLANCE_BYTES = 64 * 1024, /* a host that lacks more is caught up by one thread alone */
	FETCH_ATTEMPTS = 3,	  /* a trim can take the pieces away during one */
};

void head_and_log_init(struct head_and_log *reads, const struct worker *worker, uint64_t sequence)
{
	reads->head = key_named(worker, "head");
	reads->first = log_key(worker, sequence + 1);
	reads->end = key_after(key_named(worker, "log/"));
	reads->operations[0] = get_one(&reads->head);
	reads->operations[1] = get_range(&reads->first, &reads->end, 1);
}

/* How many entries to ask for, going by the mean size of those between the two positions. */
static uint32_t page_entries(const struct share_position *from, const struct share_position *to)
{
	uint64_t mean = (to->bytes - from->bytes) / (to->sequence - from->sequence);

	return mean < PAGE_BYTES ? (uint32_t)MIN(PAGE_BYTES / (mean + 1), PAGE_ENTRIES) : 1;
}

static bool has_sequence(const struct etcd_pair *pair, uint64_t sequence)
{
	uint64_t found = 0;

	return log_sequence(pair->key, &found) && found == sequence;
}

static bool hand_over(struct worker *worker, const char *command, const struct buffer *bundle,
		      uint64_t *position)
{
	OWNED mb_reply *reply = NULL;

	if (!worker_send(worker, SPANS(span_of(command), span_of(worker->share)),
			 buffer_span(bundle), &reply))
		return false;
	*position = mb_reply_number(reply);
	worker_drop_downloads(worker);
	return true;
}

static bool is_pointer(const struct etcd_pair *pair)
{
	return pointer_read(pair->value, &(struct pointer){ 0 });
}

bool follow_entries(struct worker *worker, const struct etcd_pair *pairs, size_t count,
		    uint64_t *position)
{
	CLEANUP(buffer_deinit) struct buffer bundle = { 0 };
	bool is_cut_short = false;
	uint64_t first = 0;

	log_sequence(pairs->key, &first);
	for (size_t i = 0; i < count && has_sequence(&pairs[i], first + i); i++) {
		/* What is here goes first, since fetching a blob may fail. */
		if (bundle.size >= PAGE_BYTES || (bundle.size > 0 && is_pointer(&pairs[i]))) {
			if (!hand_over(worker, "SHAREAPPLY", &bundle, position))
				return false;
			if (*position + 1 < first + i)
				return true;
			bundle.size = 0;
		}
		if (!worker->fetches_blobs && is_pointer(&pairs[i]))
			break;
		if (!record_fetch(worker, BLOB_OF_ENTRY, pairs[i].value, &bundle, &is_cut_short))
			return false;
	}
	return bundle.size == 0 || hand_over(worker, "SHAREAPPLY", &bundle, position);
}

bool follow_head_and_log(struct worker *worker, struct span mine, const struct etcd_answer *answer,
			 uint64_t *position)
{
	OWNED mb_reply *reply = NULL;
	const struct etcd_range *page = &answer->ranges[1];

	if (!worker_ask(worker,
			SPANS(span_of("SHAREHEAD"), span_of(worker->share), mine,
			      only_value(answer->ranges)),
			&reply))
		return false;
	*position = mb_reply_number(reply);
	for (size_t i = 0; answer->count > 1 && i < page->count; i++)
		if (has_sequence(&page->pairs[i], *position + 1))
			return follow_entries(worker, page->pairs + i, page->count - i, position);
	return true;
}

static bool fetch_log(struct worker *worker, const struct share_position *last, bool *is_cut_short)
{
	struct share_position *reached = &worker->downloads.reached;

	while (reached->sequence < last->sequence && !*is_cut_short) {
		CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
		struct key first = log_key(worker, reached->sequence + 1);
		struct key end = log_key(worker, last->sequence + 1);
		struct etcd_operation operation =
			get_range(&first, &end, page_entries(reached, last));

		if (!worker_perform(worker, &operation, 1, PAGE_BYTES, &answer))
			return false;
		*is_cut_short = answer.ranges->count == 0;
		for (size_t i = 0; i < answer.ranges->count && !*is_cut_short; i++) {
			const struct etcd_pair *pair = &answer.ranges->pairs[i];
			uint64_t sequence = reached->sequence + 1;

			*is_cut_short = !has_sequence(pair, sequence);
			if (!record_fetch(worker, BLOB_OF_ENTRY, pair->value,
					  &worker->downloads.bundle, is_cut_short))
				return false;
			share_position_read(pair->value, reached);
			reached->sequence = sequence; /* even if it is damaged */
		}
	}
	return true;
}

void head_and_snapshot_deinit(struct head_and_snapshot *current)
{
	etcd_answer_deinit(&current->answer);
}

bool head_and_snapshot_read(struct worker *worker, struct head_and_snapshot *current)
{
	current->head_key = key_named(worker, "head");
	current->snapshot_key = key_named(worker, "snapshot");

	struct etcd_operation operations[] = { get_one(&current->head_key),
					       get_one(&current->snapshot_key) };

	if (!worker_perform(worker, operations, COUNT_OF(operations), 0, &current->answer))
		return false;
	current->head = only_value(&current->answer.ranges[0]);
	current->snapshot = only_value(&current->answer.ranges[1]);
	return true;
}

/* Whether etcd still has the last record that was downloaded, as it may not after a restore. */
static bool check_downloads(struct worker *worker, struct span snapshot, bool *are_current)
{
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	const struct downloads *downloads = &worker->downloads;
	struct key key = log_key(worker, downloads->reached.sequence);
	struct etcd_operation operation = get_one(&key);
	struct share_position found;

	*are_current = snapshot.size > 0 && span_equal(snapshot, buffer_span(&downloads->snapshot));
	share_position_read(snapshot, &found);
	if (!*are_current || share_same_position(&found, &downloads->reached))
		return true;
	if (!worker_perform(worker, &operation, 1, 0, &answer))
		return false;
	share_position_read(only_value(answer.ranges), &found);
	*are_current = share_same_position(&found, &downloads->reached);
	return true;
}

static bool try_fetch(struct worker *worker, struct buffer *head, bool *is_cut_short)
{
	CLEANUP(head_and_snapshot_deinit) struct head_and_snapshot current = { 0 };
	struct downloads *downloads = &worker->downloads;
	struct share_position last;
	bool are_current;

	head->size = 0;
	if (!head_and_snapshot_read(worker, &current) ||
	    !check_downloads(worker, current.snapshot, &are_current))
		return false;
	if (current.head.size == 0)
		return true;
	buffer_append(head, current.head.data, current.head.size);
	share_position_read(current.head, &last);
	if (!are_current) {
		downloads->snapshot.size = downloads->bundle.size = 0;
		if (!record_fetch(worker, BLOB_OF_SNAPSHOT, current.snapshot, &downloads->bundle,
				  is_cut_short))
			return false;
		if (share_position_read(current.snapshot, &downloads->reached) != POSITION_WHOLE)
			return true;
		buffer_append(&downloads->snapshot, current.snapshot.data, current.snapshot.size);
	}
	return fetch_log(worker, &last, is_cut_short);
}

bool fetch_whole(struct worker *worker, struct buffer *head)
{
	for (unsigned attempt = 0; attempt < FETCH_ATTEMPTS; attempt++) {
		bool is_cut_short = false;

		if (!try_fetch(worker, head, &is_cut_short))
			return false;
		if (!is_cut_short)
			return true;
		worker->downloads.snapshot.size = 0; /* the bundle has a gap */
	}
	return worker_fail(worker, FAULT_ETCD,
			   "a part of the share's snapshot or log is missing from etcd; run `mbctl "
			   "share create --replace` on a host that is up to date");
}

static bool load(struct worker *worker, uint64_t *position)
{
	CLEANUP(buffer_deinit) struct buffer head = { 0 };

	return fetch_whole(worker, &head) &&
	       (head.size == 0 ||
		hand_over(worker, "SHARELOAD", &worker->downloads.bundle, position));
}

/* The head comes first, since it says how much there is to read. */
static bool read_head_and_log(struct worker *worker, const struct share_position *mine,
			      struct etcd_answer *answer)
{
	struct share_position theirs;
	struct head_and_log reads;

	head_and_log_init(&reads, worker, mine->sequence);
	if (!worker_perform(worker, reads.operations, 1, 0, answer))
		return false;
	share_position_read(only_value(answer->ranges), &theirs);
	if (!share_same_id(&theirs, mine) || theirs.sequence <= mine->sequence ||
	    (!worker->fetches_blobs && theirs.bytes > mine->bytes + GLANCE_BYTES))
		return true;
	etcd_answer_deinit(answer);
	reads.operations[1].limit = page_entries(mine, &theirs);
	return worker_perform(worker, reads.operations, COUNT_OF(reads.operations), 0, answer);
}

/* The daemon freezes the share if it is shown such a head. */
static bool check_past(struct worker *worker, struct span mine)
{
	CLEANUP(buffer_deinit) struct buffer theirs = { 0 };
	struct share_position position;

	return share_position_read(mine, &position) != POSITION_WHOLE ||
	       (past_find_fork(worker, &position, &theirs) &&
		(theirs.size == 0 || worker_ask(worker,
						SPANS(span_of("SHAREHEAD"), span_of(worker->share),
						      mine, buffer_span(&theirs)),
						NULL)));
}

/*
 * A later entry may have taken back the value whose definition clashes here. Then the two can be
 * applied as one, as they would be once the log has been trimmed.
 */
static bool fold_past_obstacle(struct worker *worker, const mb_reply *view, struct span head,
			       uint64_t *position)
{
	struct share_position theirs;

	if (!worker->fetches_blobs || worker->status != MB_INVALID_DATA ||
	    strcmp(field_text(view, "state"), "stopped") != 0 || field_number(view, "evicted") ||
	    share_position_read(head, &theirs) != POSITION_WHOLE ||
	    theirs.sequence <= *position + 1 || theirs.sequence == worker->folded_sequence)
		return false;

	bool is_loaded = load(worker, position);

	if (is_loaded || worker->fault == FAULT_REFUSED)
		worker->folded_sequence = theirs.sequence;
	return is_loaded;
}

bool follow_once(struct worker *worker, struct progress *progress)
{
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	OWNED mb_reply *view = NULL;
	struct share_position mine, theirs;
	uint64_t position = 0;

	*progress = (struct progress){ 0 };
	if (!worker_ask(worker, SPANS(span_of("SHAREREPORT"), span_of(worker->share)), &view))
		return false;
	share_position_read(field_bytes(view, "head"), &mine);
	if (!read_head_and_log(worker, &mine, &answer))
		return false;
	if (!follow_head_and_log(worker, field_bytes(view, "head"), &answer, &position) &&
	    !fold_past_obstacle(worker, view, only_value(answer.ranges), &position))
		return false;
	if (worker->fetches_blobs && strcmp(field_text(view, "state"), "joining") == 0)
		return load(worker, &position);
	share_position_read(only_value(&answer.ranges[0]), &theirs);

	bool is_stuck = position == mine.sequence && share_same_id(&theirs, &mine) &&
			(position < theirs.sequence || field_number(view, "stale"));

	if (is_stuck && strcmp(field_text(view, "state"), "frozen") == 0)
		return worker_fail(worker, FAULT_REFUSED,
				   "the share is frozen; `mbctl share status` says what to do");
	if (is_stuck && worker->fetches_blobs) {
		if (!check_past(worker, field_bytes(view, "head")) || !load(worker, &position))
			return false;
		if (position == mine.sequence && position < theirs.sequence)
			return worker_fail(
				worker, FAULT_ETCD,
				"the log in etcd does not lead to its own head; run `mbctl "
				"share create --replace` on a host that is up to date");
	}
	progress->has_moved = position != mine.sequence;
	progress->is_behind = share_same_id(&theirs, &mine) &&
			      (position < theirs.sequence || (is_stuck && !worker->fetches_blobs));
	return true;
}
