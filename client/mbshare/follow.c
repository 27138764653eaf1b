/*
 * Watches lose events, and revisions are used again after a restore. So nothing here relies on
 * either: the daemon's own position says what to read, and the daemon judges what comes back.
 */
#include "client/mbshare/follow.h"

#include "client/mbshare/layout.h"

enum {
	PAGE_ENTRIES = SHARE_MOST_GROUPED,
	PAGE_BYTES = 2 * 1024 * 1024, /* that a page usually stays within, and a bundle stops at */
	FETCH_ATTEMPTS = 3,	      /* a trim can take the pieces away during one */
};

void head_and_log_init(struct head_and_log *reads, const struct worker *worker, uint64_t sequence)
{
	reads->head = key_named(worker, "head");
	reads->first = log_key(worker, sequence + 1);
	reads->end = key_after(key_named(worker, "log/"));
	reads->operations[0] = get_one(&reads->head);
	reads->operations[1] = get_range(&reads->first, &reads->end, PAGE_ENTRIES);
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
	return true;
}

bool follow_entries(struct worker *worker, const struct etcd_pair *pairs, size_t count,
		    uint64_t *position)
{
	CLEANUP(buffer_deinit) struct buffer bundle = { 0 };
	bool is_cut_short = false;
	uint64_t first = 0;

	log_sequence(pairs->key, &first);
	for (size_t i = 0; i < count && bundle.size < PAGE_BYTES; i++) {
		if (!has_sequence(&pairs[i], first + i) ||
		    (!worker->fetches_blobs &&
		     pointer_read(pairs[i].value, &(struct pointer){ 0 })))
			break;
		if (!record_fetch(worker, BLOB_OF_ENTRY, pairs[i].value, &bundle, &is_cut_short))
			return false;
	}
	return bundle.size == 0 || hand_over(worker, "SHAREAPPLY", &bundle, position);
}

bool follow_head_and_log(struct worker *worker, struct span mine, const struct etcd_range *ranges,
			 uint64_t *position)
{
	OWNED mb_reply *reply = NULL;
	const struct etcd_range *page = &ranges[1];

	if (!worker_ask(worker,
			SPANS(span_of("SHAREHEAD"), span_of(worker->share), mine,
			      only_value(&ranges[0])),
			&reply))
		return false;
	*position = mb_reply_number(reply);
	for (size_t i = 0; i < page->count; i++)
		if (has_sequence(&page->pairs[i], *position + 1))
			return follow_entries(worker, page->pairs + i, page->count - i, position);
	return true;
}

static bool fetch_log(struct worker *worker, uint64_t sequence, uint64_t last,
		      struct buffer *bundle, bool *is_cut_short)
{
	while (sequence < last && !*is_cut_short) {
		CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
		struct key first = log_key(worker, sequence + 1), end = log_key(worker, last + 1);
		struct etcd_operation operation = get_range(&first, &end, PAGE_ENTRIES);

		if (!worker_perform(worker, &operation, 1, PAGE_BYTES, &answer))
			return false;
		*is_cut_short = answer.ranges->count == 0;
		for (size_t i = 0; i < answer.ranges->count && !*is_cut_short; i++) {
			const struct etcd_pair *pair = &answer.ranges->pairs[i];

			*is_cut_short = !has_sequence(pair, ++sequence);
			if (!record_fetch(worker, BLOB_OF_ENTRY, pair->value, bundle, is_cut_short))
				return false;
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

static bool try_fetch(struct worker *worker, struct buffer *head, struct buffer *bundle,
		      bool *is_cut_short)
{
	CLEANUP(head_and_snapshot_deinit) struct head_and_snapshot current = { 0 };
	struct share_position first, last;

	head->size = bundle->size = 0;
	if (!head_and_snapshot_read(worker, &current))
		return false;

	struct span found = current.head, snapshot = current.snapshot;

	if (found.size == 0)
		return true;
	buffer_append(head, found.data, found.size);
	share_position_read(found, &last);
	return record_fetch(worker, BLOB_OF_SNAPSHOT, snapshot, bundle, is_cut_short) &&
	       (share_position_read(snapshot, &first) != POSITION_WHOLE ||
		fetch_log(worker, first.sequence, last.sequence, bundle, is_cut_short));
}

bool fetch_whole(struct worker *worker, struct buffer *head, struct buffer *bundle)
{
	for (unsigned attempt = 0; attempt < FETCH_ATTEMPTS; attempt++) {
		bool is_cut_short = false;

		if (!try_fetch(worker, head, bundle, &is_cut_short))
			return false;
		if (!is_cut_short)
			return true;
	}
	return worker_fail(worker, FAULT_ETCD,
			   "a part of the share's snapshot or log is missing from etcd; run `mbctl "
			   "share create --replace` on a host that is up to date");
}

static bool load(struct worker *worker, uint64_t *position)
{
	CLEANUP(buffer_deinit) struct buffer head = { 0 }, bundle = { 0 };

	return fetch_whole(worker, &head, &bundle) &&
	       (head.size == 0 || hand_over(worker, "SHARELOAD", &bundle, position));
}

bool follow_once(struct worker *worker, struct progress *progress)
{
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	OWNED mb_reply *view = NULL;
	struct share_position mine, theirs;
	uint64_t position = 0;
	struct head_and_log reads;

	*progress = (struct progress){ 0 };
	if (!worker_ask(worker, SPANS(span_of("SHAREREPORT"), span_of(worker->share)), &view))
		return false;
	share_position_read(field_bytes(view, "head"), &mine);
	head_and_log_init(&reads, worker, mine.sequence);
	if (!worker_perform(worker, reads.operations, COUNT_OF(reads.operations), 0, &answer) ||
	    !follow_head_and_log(worker, field_bytes(view, "head"), answer.ranges, &position))
		return false;
	share_position_read(only_value(&answer.ranges[0]), &theirs);

	bool is_stuck = position == mine.sequence && share_same_id(&theirs, &mine) &&
			(position < theirs.sequence || field_number(view, "stale"));

	if (is_stuck && strcmp(field_text(view, "state"), "frozen") == 0)
		return worker_fail(worker, FAULT_REFUSED,
				   "the share is frozen; `mbctl share status` says what to do");
	if (is_stuck && worker->fetches_blobs) {
		if (!load(worker, &position))
			return false;
		if (position == mine.sequence && position < theirs.sequence)
			return worker_fail(
				worker, FAULT_ETCD,
				"the log in etcd does not lead to its own head; run `mbctl "
				"share create --replace` on a host that is up to date");
	}
	progress->has_moved = position != mine.sequence;
	progress->is_behind = position < theirs.sequence && share_same_id(&theirs, &mine);
	return true;
}
