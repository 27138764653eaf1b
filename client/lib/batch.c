/* Many changes in one round trip: under the handle LAST, or as the operations of one CHANGE. */
#include "client/lib/call.h"
#include "client/lib/result.h"
#include "client/lib/transfer.h"

#include <stdlib.h>

struct mb_batch {
	struct buffer requests;
	size_t count;	       /* stops at the change that was refused, if one was */
	size_t handle_changes; /* how many, from the first on, a write handle can make */
	mb_status status;
	const char *reason;
	char path[];
};

mb_batch *mb_batch_new(const char *path)
{
	size_t size = path ? strlen(path) : 0;
	mb_batch *batch = calloc(1, sizeof(*batch) + size + 1);

	if (batch && path)
		memcpy(batch->path, path, size + 1);
	return batch;
}

void mb_batch_free(mb_batch *batch)
{
	if (batch)
		buffer_deinit(&batch->requests);
	free(batch);
}

static void add(mb_batch *batch, const struct word *words)
{
	if (!batch || batch->status != MB_OK)
		return;

	CLEANUP(encoded_deinit) struct encoded request;

	encoded_init(&request, words);
	batch->status = request.status;
	batch->reason = request.refusal;
	if (batch->status != MB_OK)
		return;
	if (batch->handle_changes == batch->count && is_batch_change(&request))
		batch->handle_changes++;
	encoded_append(&request, &batch->requests);
	batch->count++;
}

void mb_batch_set(mb_batch *batch, const char *path, const char *property, mb_value value)
{
	mb_batch_set_record(batch, path, property, MB_FROM_SCHEMA, MB_FROM_SCHEMA, value);
}

void mb_batch_set_record(mb_batch *batch, const char *path, const char *property,
			 uint32_t user_type, uint32_t attributes, mb_value value)
{
	add(batch, WORDS(TEXT("SETRECORD"), TEXT("LAST"), PATH(path), TEXT(property),
			 RECORD(user_type, attributes, &value)));
}

void mb_batch_set_reference(mb_batch *batch, const char *path, const char *property,
			    const char *const *words, size_t count)
{
	add(batch, WORDS(TEXT("SETREFERENCE"), TEXT("LAST"), PATH(path), TEXT(property),
			 LIST(count, words, NULL)));
}

void mb_batch_delete_data(mb_batch *batch, const char *path, const char *property)
{
	add(batch, WORDS(TEXT("DELETEDATA"), TEXT("LAST"), PATH(path), TEXT(property)));
}

void mb_batch_add_key(mb_batch *batch, const char *path, const char *key_type)
{
	add(batch, WORDS(TEXT("ADDKEY"), TEXT("LAST"), PATH(path), OPTION(NULL, key_type)));
}

void mb_batch_delete_key(mb_batch *batch, const char *path)
{
	add(batch, WORDS(TEXT("DELETEKEY"), TEXT("LAST"), PATH(path)));
}

void mb_batch_if_unchanged(mb_batch *batch, const char *path, uint64_t number)
{
	add(batch, WORDS(TEXT("IFUNCHANGED"), TEXT("LAST"), PATH(path), NUMBER(number)));
}

void mb_batch_command(mb_batch *batch, size_t count, const char *const *words, const size_t *sizes)
{
	add(batch, WORDS(LIST(count, words, sizes)));
}

static mb_status send_batch(mb_client *client, const mb_batch *batch)
{
	struct buffer *out = &client->connection.out;

	for (int tries = connection_can_reconnect(&client->connection) ? 2 : 1; tries > 0;
	     tries--) {
		mb_status status = client_connect(client);

		if (status != MB_OK)
			return status;
		words_append(out, WORDS(TEXT("OPENKEY"), NUMBER(MB_ROOT), TEXT(batch->path),
					TEXT("WRITE"), NUMBER(client->timeout_ms)));
		buffer_append(out, batch->requests.data, batch->requests.size);
		words_append(out, WORDS(TEXT("CLOSEKEY"), TEXT("LAST")));
		if (!client_send_finds_closed(client))
			return MB_OK;
	}
	return MB_DISCONNECTED;
}

/* The first reply that fails the transaction. Those after it only follow from it. */
struct batch_replies {
	struct reply *refusal;
	size_t index;
	bool is_committed;
};

/* `index` is SIZE_MAX for the reply to an OPENKEY or CLOSEKEY. */
static mb_status receive(mb_client *client, size_t index, struct batch_replies *replies,
			 bool *is_ok)
{
	struct reply *reply;
	struct span sentence;
	mb_status status =
		connection_receive(&client->connection, client->reply_timeout_ms, &reply);

	if (status != MB_OK)
		return status;
	if (is_ok)
		*is_ok = reply->type == REPLY_STRING && text_is(reply_span(reply), "OK");
	if (reply->type == REPLY_ERROR && !replies->refusal &&
	    (index == SIZE_MAX || fails_transaction(decode_error(reply, &sentence)))) {
		replies->refusal = reply;
		replies->index = index;
	} else {
		mb_free(reply);
	}
	return MB_OK;
}

static mb_status receive_changes(mb_client *client, size_t count, struct batch_replies *replies)
{
	mb_status status = MB_OK;

	for (size_t i = 0; i < count && status == MB_OK; i++)
		status = receive(client, i, replies, NULL);
	return status;
}

static mb_status receive_transaction(mb_client *client, size_t count, struct batch_replies *replies)
{
	mb_status status = receive(client, SIZE_MAX, replies, NULL);

	if (status == MB_OK)
		status = receive_changes(client, count, replies);
	if (status == MB_OK)
		status = receive(client, SIZE_MAX, replies, &replies->is_committed);
	/* A refusal and a commit, or neither: a daemon that says so cannot be believed. */
	if (status == MB_OK && replies->is_committed != !replies->refusal)
		return connection_decoded(&client->connection, MB_PROTOCOL_ERROR);
	return status;
}

static mb_status finish_batch(mb_client *client, mb_status status, struct batch_replies *replies,
			      bool may_have_committed, size_t *failed)
{
	if (status == MB_OK)
		client_finish(client);
	else
		status = client_drop_failed(client, status, may_have_committed);
	if (replies->refusal && !replies->is_committed) {
		status = connection_status_of(&client->connection, replies->refusal);
		*failed = replies->index;
	}
	if (status == MB_SHUTTING_DOWN)
		client_drop(client);
	mb_free(replies->refusal);
	return status;
}

static mb_status check_batch(mb_client *client, const mb_batch *batch, size_t *failed)
{
	if (!batch || batch->requests.failed)
		return connection_fail_memory(&client->connection);
	if (batch->handle_changes < batch->count) {
		*failed = batch->handle_changes;
		return connection_fail(&client->connection, MB_INVALID_ARGUMENT,
				       "a batch takes only changes under the handle LAST");
	}
	if (batch->status == MB_OK)
		return MB_OK;
	*failed = batch->count;
	return connection_fail_with(&client->connection, batch->status, span_of(batch->reason));
}

static mb_status commit(mb_client *client, const mb_batch *batch, size_t *failed)
{
	struct batch_replies replies = { 0 };
	mb_status status = check_batch(client, batch, failed);

	if (status == MB_OK)
		status = send_batch(client, batch);
	if (status != MB_OK)
		return status;
	client->last_handle = MB_ROOT;
	status = receive_transaction(client, batch->count, &replies);
	return finish_batch(client, status, &replies, !replies.refusal || replies.is_committed,
			    failed);
}

static struct handle *last_handle(const mb_client *client)
{
	struct handle *handle = client->handles;

	while (handle && handle->number != client->last_handle)
		handle = handle->next;
	return handle;
}

static mb_status exchange_changes(mb_client *client, const mb_batch *batch, size_t *failed)
{
	struct batch_replies replies = { 0 };

	client_end_waiting(client);

	mb_status status = check_batch(client, batch, failed);

	if (status != MB_OK || batch->count == 0)
		return status;
	buffer_append(&client->connection.out, batch->requests.data, batch->requests.size);
	if (client_send_finds_closed(client))
		return MB_DISCONNECTED;
	status = receive_changes(client, batch->count, &replies);
	return finish_batch(client, status, &replies, false, failed);
}

static mb_status send_under_handle(mb_client *client, const mb_batch *batch, size_t *failed)
{
	if (!last_handle(client))
		return connection_fail(&client->connection, MB_INVALID_HANDLE,
				       "the most recently opened handle is no longer open");

	mb_status status = exchange_changes(client, batch, failed);

	if (status != MB_OK)
		fail_handle(last_handle(client), status, connection_error(&client->connection));
	return status;
}

static mb_status call_batch(mb_client *client, const mb_batch *batch, size_t *failed,
			    mb_status (*perform)(mb_client *, const mb_batch *, size_t *))
{
	size_t index = SIZE_MAX;
	mb_status status = client_enter(client);

	if (status == MB_OK)
		status = client_leave(client, perform(client, batch, &index));
	if (failed)
		*failed = index;
	return status;
}

mb_status mb_batch_commit(mb_client *client, const mb_batch *batch, size_t *failed)
{
	return call_batch(client, batch, failed, commit);
}

mb_status mb_batch_send(mb_client *client, const mb_batch *batch, size_t *failed)
{
	return call_batch(client, batch, failed, send_under_handle);
}

static bool list_failure(mb_client *client, const mb_batch *batch, mb_failure failure,
			 mb_failures *failures)
{
	const char *sentence = connection_error(&client->connection);
	mb_failure *items = (mb_failure *)failures->items;

	if (fails_transaction(failure.status))
		fail_handle(last_handle(client), failure.status, sentence);
	if (!items)
		items = result_allocate(failures, batch->count - failure.index, sizeof(*items));
	failure.sentence = result_copy(failures, span_of(sentence));
	if (!items || !failure.sentence)
		return false;
	items[failures->count++] = failure;
	failures->items = items;
	return true;
}

static mb_status try_changes(mb_client *client, const mb_batch *batch, mb_failures *failures)
{
	struct connection *connection = &client->connection;
	mb_status lost = MB_OK;
	bool is_listed = true;

	buffer_append(&connection->out, batch->requests.data, batch->requests.size);
	for (size_t i = 0; i < batch->count && lost == MB_OK && is_listed; i++) {
		struct reply *reply;

		lost = connection_receive(connection, client->reply_timeout_ms, &reply);

		mb_failure failure = { .index = i, .status = lost };

		if (lost == MB_OK)
			failure.status = connection_status_of(connection, reply);
		mb_free(reply);
		if (failure.status != MB_OK)
			is_listed = list_failure(client, batch, failure, failures);
	}
	if (lost == MB_OK && is_listed)
		client_finish(client);
	else
		client_drop(client);
	return is_listed ? MB_OK : connection_fail_memory(connection);
}

static mb_status try_under_handle(mb_client *client, mb_handle handle, const mb_batch *batch,
				  mb_failures *failures)
{
	size_t index;

	if (handle != client->last_handle || !last_handle(client))
		return connection_fail(&client->connection, MB_INVALID_HANDLE,
				       "the handle is not open, or not the most recently opened");

	bool has_memory = batch && failures;
	mb_status status = has_memory ? check_batch(client, batch, &index)
				      : connection_fail_memory(&client->connection);

	if (has_memory && status == MB_OK)
		return try_changes(client, batch, failures);
	fail_handle(last_handle(client), status, connection_error(&client->connection));
	return status;
}

mb_status mb_batch_try(mb_client *client, mb_handle handle, const mb_batch *batch,
		       mb_failures **failures)
{
	mb_failures *list = result_new(sizeof(*list));
	mb_status status = client_enter(client);

	if (status == MB_OK)
		status = client_leave(client, try_under_handle(client, handle, batch, list));
	if (status != MB_OK) {
		mb_free(list);
		list = NULL;
	}
	deliver(list, failures);
	return status;
}

static mb_status apply(mb_client *client, const mb_batch *batch, unsigned flags,
		       mb_outcome **outcome)
{
	struct connection *connection = &client->connection;

	if (!batch || batch->requests.failed)
		return connection_fail_memory(connection);
	if (batch->status != MB_OK)
		return connection_fail_with(connection, batch->status, span_of(batch->reason));
	if (batch->path[strspn(batch->path, "/\\")])
		return connection_fail(connection, MB_INVALID_ARGUMENT,
				       "the batch was begun on a key other than the root");

	struct span operations = buffer_span(&batch->requests);
	mb_status status = client_connect(client); /* for the daemon's limit */
	bool is_uploaded = operations.size > upload_piece_bytes(client);

	if (status == MB_OK && is_uploaded)
		status = upload(client, operations);
	if (status != MB_OK)
		return status;
	if (is_uploaded)
		operations = span_of("");
	return client_result(client,
			     WORDS(TEXT("CHANGE"), LIST(1, &operations.data, &operations.size),
				   OPTION(NULL, is_uploaded ? "UPLOADED" : NULL),
				   FLAGS(flags, MB_DRY_RUN | MB_UNGUARDED | MB_FORCE | MB_REVEAL),
				   draft_name(client), trial_time(client), listed_changes(client),
				   CHECK(outcome != NULL, "outcome is NULL")),
			     &outcome_shape, outcome);
}

mb_status mb_batch_apply(mb_client *client, const mb_batch *batch, unsigned flags,
			 mb_outcome **outcome)
{
	mb_status status = client_enter(client);

	deliver(NULL, outcome);
	return status == MB_OK ? client_leave(client, apply(client, batch, flags, outcome))
			       : status;
}

/* A batch rather than PUTIF, which would take a value of the wrong type as text. */
mb_status mb_put_if(mb_client *client, uint64_t number, const char *path, const char *property,
		    mb_value value)
{
	mb_batch *batch = mb_batch_new(path);

	mb_batch_if_unchanged(batch, "", number);
	mb_batch_set(batch, "", property, value);

	mb_status status = mb_batch_commit(client, batch, NULL);

	mb_batch_free(batch);
	return status;
}
