#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/model/unusable_secrets.h"
#include "daemon/server/server.h"

#include <inttypes.h>

/* How far past limits.journal_bytes it may grow while checkpoints fail. */
static const uint64_t journal_grace = 4;

/* The longest that a commit waits for others to share its sync. */
static const uint64_t most_gathering_ns = 300000;

bool commit_refuse_size(const struct limits *limits, struct error *error)
{
	return error_set(error, STATUS_LIMIT_EXCEEDED,
			 "the transaction changes more than %" PRIu64
			 " bytes (limits.transaction_bytes)",
			 limits->transaction_bytes);
}

bool commit_submit(struct server *server, struct commit *commit, bool administrator,
		   struct error *error)
{
	const struct limits *limits = &server->config.limits;
	const struct changes *changes = &commit->transaction->changes;
	/* Other users cannot fill it so far that the administrator has no room. */
	uint64_t room = administrator ? limits->file_bytes : limits->file_bytes / 2;

	if (changes->bytes > limits->transaction_bytes)
		return commit_refuse_size(limits, error);
	if (changes->growth > 0 && server->size.bytes + (uint64_t)changes->growth > room)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "the metabase would hold more than %" PRIu64
				 " bytes (%slimits.file_bytes)",
				 room, administrator ? "" : "half of ");
	list_append(&server->committer.waiting, &commit->link);
	server->committer.waiting_count++;
	return true;
}

static void release_transaction(void *transaction)
{
	transaction_unref(transaction);
}

void commit_deinit(struct server *server, struct commit *commit)
{
	if (commit->transaction && commit->transaction->changes.count > LARGE_CHANGE_COUNT)
		server_discard(server, release_transaction, commit->transaction);
	else
		transaction_unref(commit->transaction);
	commit->transaction = NULL;
}

static void write_batch(struct committer *committer, const struct keyring *keyring)
{
	struct batch *batch = &committer->batch;

	batch->bytes = journal_append(&committer->journal, batch->transactions, batch->count,
				      batch->previous, &batch->limits, &batch->error);
	for (size_t i = 0; batch->bytes > 0 && batch->result.tree && i < batch->count; i++)
		snapshot_apply(&batch->result, batch->transactions[i]);
	for (size_t i = 0; batch->bytes > 0 && i < batch->count; i++)
		unusable_secrets_update(&batch->unusable, &batch->transactions[i]->changes,
					keyring);
}

static void publish(struct server *server, struct batch *batch)
{
	if (batch->result.tree) {
		struct snapshot displaced = server->now;

		server->now = batch->result;
		batch->result = displaced;
	}
	server->stats.commits += batch->count;
	server->stats.syncs++;
	server->committer.journal_bytes += batch->bytes;
	for (size_t i = 0; i < batch->count; i++) {
		const struct transaction *transaction = batch->transactions[i];

		if (!batch->result.tree)
			snapshot_apply(&server->now, transaction);
		server->garbage_bytes += transaction->changes.bytes;
		server->size.keys += (uint64_t)transaction->changes.added_keys;
		server->size.bytes += (uint64_t)transaction->changes.growth;
		cache_counters_invalidate(&server->cache_counters, transaction);
		feed_append(server, transaction);
		file_sync_note_commit(server, transaction);
		if (transaction->schema)
			log_event(EVENT_SCHEMA_CHANGED, "the schema changed with change %" PRIu64,
				  transaction->number);
	}
}

static void answer(struct server *server, struct link *commits, const struct error *error)
{
	for (struct link *link; (link = list_take(commits));) {
		struct commit *commit = CONTAINER_OF(link, struct commit, link);

		server->stats.failed_commits += error != NULL;
		commit->done(commit, error);
	}
}

static void finish_batch(struct server *server)
{
	struct committer *committer = &server->committer;
	struct batch *batch = &committer->batch;

	key_unref(committer->unusable);
	committer->unusable = batch->unusable;
	if (committer->journal.displaced) {
		/* They are written again once state/ has been, ahead of those that came since. */
		list_splice(&batch->commits, &committer->waiting);
		list_splice(&committer->waiting, &batch->commits);
		committer->waiting_count += batch->count;
		committer->paused = true;
		file_sync_request(server, SYNC_POLL, NULL);
	} else if (batch->bytes > 0) {
		publish(server, batch);
		committer->refusal.status = STATUS_OK;
	} else {
		if (committer->refusal.status == STATUS_OK)
			log_event(EVENT_DISK_FAILED, "%s; writes are refused until it works again",
				  batch->error.text);
		committer->refusal = batch->error;
		file_sync_request(server, SYNC_POLL, NULL); /* it may be able to mend state/ */
	}
	if (batch->result.tree) {
		server_discard_tree(server, batch->result.tree);
		batch->result.tree = NULL;
		snapshot_deinit(&batch->result);
	}
	committer->busy = false;
	answer(server, &batch->commits, batch->bytes > 0 ? NULL : &batch->error);
}

static void gather_batch(struct server *server, struct batch *batch)
{
	uint64_t number = server->now.number, time = disk_posix.now(&disk_posix);

	batch->previous = number;
	batch->limits = server->config.limits;
	batch->count = batch->changes = 0;
	batch->unusable = key_ref(server->committer.unusable);
	list_splice(&batch->commits, &server->committer.waiting);
	server->committer.waiting_count = 0;
	LIST_EACH (link, &batch->commits) {
		struct transaction *transaction =
			CONTAINER_OF(link, struct commit, link)->transaction;

		transaction->number = number += transaction_changes_anything(transaction);
		transaction->time = time;
		batch->transactions = memory_extend(batch->transactions, batch->count,
						    sizeof(struct transaction *));
		batch->transactions[batch->count++] = transaction;
		batch->changes += transaction->changes.count;
	}
	if (batch->changes > LARGE_CHANGE_COUNT)
		batch->result = snapshot_copy(&server->now);
}

bool committer_has_work(const struct server *server)
{
	const struct committer *committer = &server->committer;

	return !committer->busy && !committer->paused && committer->waiting_count > 0 &&
	       (!server->status.unjournaled || server->status.write_error.status != STATUS_OK);
}

void committer_refuse_waiting(struct server *server, const struct error *cause)
{
	struct error error = *cause;

	error.status = STATUS_DISK_ERROR;
	server->committer.waiting_count = 0;
	answer(server, &server->committer.waiting, &error);
}

static bool refuse_for_write_error(struct server *server)
{
	const struct store_status *status = &server->status;

	if (status->write_error.status == STATUS_OK ||
	    (!status->unjournaled && server->committer.journal_bytes <=
					     journal_grace * server->config.limits.journal_bytes))
		return false;
	committer_refuse_waiting(server, &status->write_error);
	return true;
}

static void refuse_keepers_commit(struct server *server)
{
	struct committer *committer = &server->committer;
	struct link refused;

	list_init(&refused);
	LIST_EACH_SAFE (link, &committer->waiting) {
		if (CONTAINER_OF(link, struct commit, link)->is_keepers) {
			list_remove(link);
			list_append(&refused, link);
			committer->waiting_count--;
		}
	}
	answer(server, &refused,
	       &(struct error){ STATUS_DISK_ERROR, "state/ was deleted or replaced" });
}

/* Busy writers would otherwise fall into two groups that take turns, each with half a batch. */
void committer_sync(struct server *server, bool work_remains)
{
	struct committer *committer = &server->committer;

	if (committer->paused)
		refuse_keepers_commit(server);
	if (!committer_has_work(server) || refuse_for_write_error(server))
		return;

	uint64_t began_ns = uv_hrtime();

	if (committer->waiting_count < committer->expected_count &&
	    began_ns < committer->expected_by_ns)
		return;
	gather_batch(server, &committer->batch);
	committer->busy = true;
	relay_leave(&server->relay, work_remains);
	write_batch(committer, &server->store.keyring);
	relay_return(&server->relay);

	uint64_t now_ns = uv_hrtime(), worth_ns = 2 * (now_ns - began_ns);

	committer->expected_count = committer->batch.count + committer->waiting_count;
	committer->expected_by_ns =
		now_ns + (worth_ns < most_gathering_ns ? worth_ns : most_gathering_ns);
	committer->trace = committer->journal.trace;
	uv_update_time(&server->loop);
	finish_batch(server);
	if (committer->paused)
		refuse_keepers_commit(server);
}

bool committer_is_idle(const struct committer *committer)
{
	return !committer->busy && committer->waiting_count == 0;
}

void committer_init(struct server *server)
{
	struct committer *committer = &server->committer;

	committer->trace = committer->journal.trace;
	committer->unusable = unusable_secrets_find(server->now.tree, &server->store.keyring);
	list_init(&committer->waiting);
	list_init(&committer->batch.commits);
}

void committer_deinit(struct committer *committer)
{
	key_unref(committer->unusable);
	free(committer->batch.transactions);
}
