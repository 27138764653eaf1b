/*
 * A host whose position is no longer in the log may be far behind, or may have entries that a
 * restore of etcd has dropped. A snapshot would silently replace those, and cannot tell the two
 * apart. So the entries' heads outlast them, in rows named after the last in each.
 */
#include "client/mbshare/past.h"

enum {
	ROW_HEADS = 100,
	ROW_BYTES = 512 * 1024, /* that the entries of one usually stay within */
	KEPT_HEADS = 100000,
};

static struct key row_key(const struct worker *worker, uint64_t sequence)
{
	return key_named(worker, "past/%020" PRIu64, sequence);
}

struct key past_oldest_key(const struct worker *worker, uint64_t last)
{
	return row_key(worker, last > KEPT_HEADS ? last - KEPT_HEADS : 0);
}

static bool write_row(struct worker *worker, const struct etcd_range *page, uint64_t last)
{
	CLEANUP(buffer_deinit) struct buffer row = { 0 };
	struct key key = row_key(worker, last);

	for (size_t i = 0; i < page->count; i++)
		if (page->pairs[i].value.size >= SHARE_HEAD_BYTES)
			buffer_append(&row, page->pairs[i].value.data, SHARE_HEAD_BYTES);

	struct etcd_operation operation = put_one(&key, buffer_span(&row));

	return worker_perform(worker, &operation, 1, 0, NULL);
}

bool past_extend(struct worker *worker, uint64_t last)
{
	for (uint64_t reached = 0; reached < last;) {
		CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
		struct key first = log_key(worker, reached + 1), end = log_key(worker, last + 1);
		struct etcd_operation operation = get_range(&first, &end, ROW_HEADS);

		if (!worker_perform(worker, &operation, 1, ROW_BYTES, &answer))
			return false;

		const struct etcd_range *page = answer.ranges;

		if (page->count == 0 || !log_sequence(page->pairs[page->count - 1].key, &reached))
			return true;
		if (!write_row(worker, page, reached))
			return false;
	}
	return true;
}

bool past_find_fork(struct worker *worker, const struct share_position *mine, struct buffer *head)
{
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	struct key first = row_key(worker, mine->sequence);
	struct key end = key_after(key_named(worker, "past/"));
	struct etcd_operation operation = get_range(&first, &end, 1);

	if (!worker_perform(worker, &operation, 1, 0, &answer))
		return false;
	for (struct span row = only_value(answer.ranges); row.size >= SHARE_HEAD_BYTES;) {
		struct span each = span_take(&row, SHARE_HEAD_BYTES);
		struct share_position theirs;

		if (share_position_read(each, &theirs) == POSITION_WHOLE &&
		    share_same_id(&theirs, mine) && theirs.sequence == mine->sequence &&
		    !share_same_position(&theirs, mine))
			buffer_append(head, each.data, each.size);
	}
	return true;
}
