/*
 * After its commit a PUT has only to reply. So it need not hold up the next request, or the next
 * writer of its key, while it is synced. It leaves its call behind as a `struct pending_write`.
 *
 * Memory still changes only after the sync, so no reader sees such a write early. Only other PUTs
 * do, through the table of pending keys, and their own answers wait for it. Their locks are shared
 * with each other and with nothing else, so every other kind of writer starts from memory alone.
 * If a sync fails, the commit path fails all the pending writes behind it too.
 *
 * A session's replies stay in order because the commit path answers in order, and any reply that
 * is ready early is kept with the pending write before it.
 */
#include "daemon/server/commit/pipeline.h"

#include "daemon/base/memory.h"
#include "daemon/server/call_wait.h"
#include "daemon/server/server.h"

static struct link *bucket_of(const struct call *call, uint64_t hash)
{
	return &call->server->pending_keys[hash % PENDING_KEY_BUCKETS];
}

static uint64_t hash_step(uint64_t hash, char byte)
{
	return hash * 33 + (unsigned char)byte;
}

static struct pending_write *latest_write(const struct call *call, uint64_t hash,
					  struct span folded)
{
	const struct link *bucket = bucket_of(call, hash);

	for (const struct link *link = bucket->previous; link != bucket; link = link->previous) {
		struct pending_write *write = CONTAINER_OF(link, struct pending_write, by_key);

		if (write->hash == hash && span_equal(span_of(write->handle->folded), folded))
			return write;
	}
	return NULL;
}

static const struct value *value_of(const struct pending_write *write)
{
	return write->commit.transaction->changes.items[0].after;
}

/* The key as the write leaves it. It has no children, or memory would have to copy shared ones.
 */
static const struct key *key_after(struct pending_write *write, const struct key *committed)
{
	if (!write->key) {
		write->key = key_new(key_name(committed));
		key_share_values(write->key, committed);
		key_set(write->key, value_of(write));
	}
	return write->key;
}

bool pipeline_look_ahead(const struct call *call, struct lineage *lineage)
{
	const char *folded = call->handle->folded;
	uint64_t hash = 0;
	bool found = false;

	/* A folded path has a slash after each name, the root's empty one included. */
	for (size_t size = 1, depth = 0; folded[size - 1] && depth < lineage->count; size++) {
		hash = hash_step(hash, folded[size - 1]);
		if (folded[size - 1] != '/')
			continue;

		struct pending_write *write =
			latest_write(call, hash, (struct span){ folded, size });

		if (write)
			lineage->keys[depth] = key_after(write, lineage->keys[depth]);
		found |= write != NULL;
		depth++;
	}
	return found;
}

static void answer(struct commit *commit, const struct error *error)
{
	struct pending_write *write = CONTAINER_OF(commit, struct pending_write, commit);
	struct call *call = write->call;

	error = error ? error : write->refusal;
	if (error)
		resp_error(call->replies, error->status, error->text);
	else
		resp_ok(call->replies);
	buffer_append(call->replies, write->later_replies.data, write->later_replies.size);
	call->session->pending_bytes -= write->bytes;
	list_remove(&write->in_session);
	list_remove(&write->by_key);
	handle_close(write->handle);
	key_unref(write->key);
	transaction_unref(commit->transaction);
	buffer_deinit(&write->later_replies);
	free(write->refusal);
	free(write);
	call_note_write_answered(call);
}

static struct pending_write *submit(struct call *call)
{
	struct pending_write *write = memory_new(sizeof(*write));
	struct transaction *transaction = call->commit.transaction;

	*write = (struct pending_write){ .commit = { .transaction = transaction,
						     .requester = call_requester(call),
						     .is_chained = true,
						     .done = answer } };
	if (commit_submit(&call->server->commit_path, &write->commit, &call->error) ==
	    STAGE_REFUSED) {
		free(write);
		return NULL;
	}
	write->call = call;
	write->handle = call->handle;
	write->bytes = PENDING_WRITE_BYTES + (transaction ? transaction->changes.bytes : 0);
	call->commit.transaction = NULL;
	call->handle = NULL;
	call->session->pending_bytes += write->bytes;
	list_append(&call->session->pending_writes, &write->in_session);
	return write;
}

bool pipeline_commit(struct call *call)
{
	if (call_is_stopping(call))
		return call_refuse_stopping(call);

	struct pending_write *write = submit(call);

	if (!write)
		return false;

	struct span folded = span_of(write->handle->folded);

	for (size_t i = 0; i < folded.size; i++)
		write->hash = hash_step(write->hash, folded.data[i]);

	/* The table has only each key's latest write, which takes over the earlier one's copy.
	 */
	struct pending_write *earlier = latest_write(call, write->hash, folded);

	if (earlier) {
		list_remove(&earlier->by_key);
		write->key = earlier->key;
		earlier->key = NULL;
		key_set(write->key, value_of(write));
	}
	list_append(bucket_of(call, write->hash), &write->by_key);
	return true;
}

bool pipeline_answer_later(struct call *call, bool succeeded)
{
	struct pending_write *write = submit(call);

	if (write && !succeeded) {
		write->refusal = memory_new(sizeof(struct error));
		*write->refusal = call->error;
		write->bytes += sizeof(struct error);
		call->session->pending_bytes += sizeof(struct error);
	}
	return write != NULL;
}
