/*
 * The one path of every request, typed or not. The command's row in protocol/commands.h decides
 * whether it may be sent twice, what a lost connection means, and what the client must remember.
 *
 * - A request is tried at most twice. It is sent again only if it REPEATS, or if not one byte of it
 *   left on the first try.
 * - Only a request that REPEATS travels with a new connection's greeting, which may yet fail.
 * - A commit that was sent whole and not answered gives MB_OUTCOME_UNKNOWN. A command that is not
 *   in the table counts as a commit, since a newer daemon may know it.
 * - The client keeps its own list of handles. A number that is not on it is never sent, so an old
 *   handle cannot be mistaken for one on a new connection.
 * - A change that fails, here or in the daemon, is noted on its handle. Closing that handle then
 *   aborts it, so a caller that checks only mb_close_key() commits all or nothing.
 */
#include "client/lib/call.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

struct call {
	mb_client *client;
	struct encoded request;
	struct command command;
	struct reply *reply;
};

static bool word_is(const struct encoded *request, size_t index, const char *word)
{
	return text_is(encoded_word(request, index), word);
}

static bool has_word(const struct encoded *request, size_t first, const char *word)
{
	for (size_t i = first; i < request->count; i++)
		if (word_is(request, i, word))
			return true;
	return false;
}

/* The request's row in the table, corrected where its words, and not its name, decide. */
static struct command command_of(const struct encoded *request)
{
	static const struct command unknown = {
		.effect = COMMITS, .id = COMMAND_COUNT, .handle = -1, .to_handle = -1
	};
	const struct command *row = command_find(encoded_word(request, 0));
	struct command command = row ? *row : unknown;

	if (command.id == COMMAND_upload && request->count == 1) { /* starts afresh */
		command.effect = REPEATS;
		command.traits &= ~(unsigned)NEEDS_TRANSFER;
	}
	if (command.options & 1ULL << OPTION_UPLOADED && !has_word(request, 1, "UPLOADED"))
		command.traits &= ~(unsigned)NEEDS_TRANSFER;
	if (command.id == COMMAND_break_handle) /* that handle may be any client's */
		command.handle = -1;
	return command;
}

/* The command's name is word 0. It also stands in for an argument that the command lacks. */
static size_t word_of(int argument)
{
	return argument < 0 ? 0 : (size_t)argument + 1;
}

bool is_batch_change(const struct encoded *request)
{
	struct command command = command_of(request);
	int changed = command.to_handle >= 0 ? command.to_handle : command.handle;

	return command.traits & CHANGES_WORKING_COPY && word_is(request, word_of(changed), "LAST");
}

/* A word that is not a handle gives MB_ROOT, so that it is sent and the daemon explains. */
static mb_handle handle_number(const struct call *call, int argument)
{
	size_t index = word_of(argument);
	uint64_t number;

	if (argument < 0)
		return MB_ROOT;
	if (word_is(&call->request, index, "LAST"))
		return call->client->last_handle;
	return text_to_number(encoded_word(&call->request, index), &number) ? number : MB_ROOT;
}

static struct handle **handle_place(const struct call *call, int argument)
{
	struct handle **place = &call->client->handles;
	mb_handle number = handle_number(call, argument);

	while (*place && (*place)->number != number)
		place = &(*place)->next;
	return place;
}

static mb_status check_handle(const struct call *call, int argument)
{
	if (handle_number(call, argument) == MB_ROOT || *handle_place(call, argument))
		return MB_OK;
	return connection_fail(&call->client->connection, MB_INVALID_HANDLE,
			       "handle %" PRIu64
			       " is not open: it was closed, or lost with its connection",
			       handle_number(call, argument));
}

/* What a lost connection may have taken with it. */
static mb_status check_needs(const struct call *call)
{
	mb_status status = check_handle(call, call->command.handle);

	if (status == MB_OK)
		status = check_handle(call, call->command.to_handle);
	if (call->command.traits & NEEDS_TRANSFER && call->client->transfer == TRANSFER_LOST)
		return connection_fail(&call->client->connection, MB_DISCONNECTED,
				       "the connection was lost during the transfer");
	return status;
}

/* Such a command commits only what is under its handle, if anything. */
static bool acts_on_handle(const struct call *call)
{
	return call->command.traits & (CLOSES_HANDLE | SETS_ACCESS);
}

/* The write handle that this request would commit, if it commits one. */
static struct handle *committed_handle(const struct call *call)
{
	if (!acts_on_handle(call) || call->command.effect != COMMITS ||
	    (call->command.traits & SETS_ACCESS && !word_is(&call->request, 2, "READ")))
		return NULL;

	struct handle *handle = *handle_place(call, call->command.handle);

	return handle && handle->can_write ? handle : NULL;
}

static uint32_t reply_timeout(const struct call *call)
{
	uint64_t wait = 0;

	if (call->command.traits & WAITS) /* its last required argument is the time-out */
		text_to_number(encoded_word(&call->request, call->command.least), &wait);
	if (wait >= MB_FOREVER - call->client->reply_timeout_ms)
		return MB_FOREVER;
	return call->client->reply_timeout_ms + (uint32_t)wait;
}

static bool ends_connection(const struct reply *reply, mb_status status)
{
	static const char protocol_error[] = "ERR Protocol error";

	return status == MB_SHUTTING_DOWN ||
	       (status == MB_ERROR &&
		strncmp(reply->string, protocol_error, strlen(protocol_error)) == 0);
}

/* A daemon that has no counters to give is read without a cache. */
static mb_status receive_counters(mb_client *client)
{
	struct connection *connection = &client->connection;
	struct reply *reply;
	mb_status status = connection_receive(connection, client->reply_timeout_ms, &reply);

	client->asked_for_counters = true;
	if (connection->passed_fd >= 0) {
		cache_attach(&client->cache, connection->passed_fd);
		close(connection->passed_fd);
		connection->passed_fd = -1;
	}
	mb_free(reply);
	return status;
}

static mb_status attempt(struct call *call, bool *may_retry)
{
	mb_client *client = call->client;

	client_end_waiting(client);

	mb_status status = check_needs(call);

	*may_retry = false;
	if (status == MB_OK)
		status = (call->command.effect == REPEATS ? client_open : client_connect)(client);
	if (status != MB_OK)
		return status;

	bool asks_for_counters = call->command.id == COMMAND_fetch && !client->asked_for_counters;

	if (asks_for_counters)
		words_append(&client->connection.out, WORDS(TEXT("COUNTERS")));
	encoded_append(&call->request, &client->connection.out);
	if (client_send_finds_closed(client)) {
		*may_retry = true;
		return MB_DISCONNECTED;
	}
	status = client_receive_greeting(client);
	if (status != MB_OK)
		return status;
	if (asks_for_counters)
		status = receive_counters(client);
	if (status == MB_OK)
		status = connection_receive(&client->connection, reply_timeout(call), &call->reply);
	if (status != MB_OK) {
		*may_retry = call->command.effect == REPEATS && status == MB_DISCONNECTED;
		return client_drop_failed(client, status,
					  acts_on_handle(call) ? committed_handle(call) != NULL
							       : call->command.effect == COMMITS);
	}
	status = connection_status_of(&client->connection, call->reply);
	*may_retry = call->command.effect == REPEATS && status == MB_SHUTTING_DOWN;
	if (ends_connection(call->reply, status))
		client_drop(client);
	else
		client_finish(client);
	return status;
}

static mb_status exchange(struct call *call)
{
	bool may_retry;
	mb_status status = attempt(call, &may_retry);

	if (!may_retry || !connection_can_reconnect(&call->client->connection))
		return status;
	mb_free(call->reply);
	call->reply = NULL;
	return attempt(call, &may_retry);
}

void fail_handle(struct handle *handle, mb_status status, const char *sentence)
{
	if (!handle || !handle->can_write || handle->failure != MB_OK)
		return;
	handle->failure = status;
	handle->sentence = strdup(sentence);
}

/* Answers a commit of a failed handle with its failure. If it was to close, aborts it. */
static mb_status refuse_commit(const struct call *call, struct handle *handle)
{
	mb_status status = handle->failure;
	char *sentence = handle->sentence ? strdup(handle->sentence) : NULL;

	if (call->command.traits & CLOSES_HANDLE)
		client_ok(call->client, WORDS(TEXT("ABORTKEY"), NUMBER(handle->number)));
	connection_fail_with(
		&call->client->connection, status,
		span_of(sentence ? sentence : "a change under this handle has failed"));
	free(sentence);
	return status;
}

static mb_status perform(struct call *call)
{
	struct connection *connection = &call->client->connection;
	struct handle *handle = committed_handle(call);

	if (call->request.status != MB_OK)
		return connection_fail_with(connection, call->request.status,
					    span_of(call->request.refusal));
	if (call->command.id == COMMAND_hello && word_is(&call->request, 1, "2"))
		return connection_fail(connection, MB_INVALID_ARGUMENT,
				       "the library speaks RESP3 only");
	if (handle && handle->overlaps != connection->usage.overlaps)
		fail_handle(handle, MB_MISUSE, "two threads used the client at once");
	return handle && handle->failure != MB_OK ? refuse_commit(call, handle) : exchange(call);
}

static void note_failed_change(const struct call *call, mb_status status)
{
	const char *sentence = connection_error(&call->client->connection);

	if (call->command.to_handle < 0 || has_word(&call->request, 5, "MOVE"))
		fail_handle(*handle_place(call, call->command.handle), status, sentence);
	fail_handle(*handle_place(call, call->command.to_handle), status, sentence);
}

/* A handle that cannot be noted could never be closed, so the connection goes instead. */
static mb_status note_opened(const struct call *call)
{
	mb_client *client = call->client;
	bool is_proposal = call->command.id == COMMAND_proposal;
	const struct reply *number = is_proposal ? reply_find(call->reply, "handle") : call->reply;
	bool is_handle = reply_is(number, REPLY_NUMBER) && number->number != MB_ROOT;

	if (is_proposal && call->reply->type == REPLY_NULL)
		return MB_OK;
	if (is_handle && !connection_is_open(&client->connection))
		return connection_fail(&client->connection, MB_DISCONNECTED,
				       "the daemon closed the connection");

	struct handle *handle = is_handle ? malloc(sizeof(*handle)) : NULL;

	if (!handle) {
		client_drop(client);
		return connection_decoded(&client->connection,
					  is_handle ? MB_NO_MEMORY : MB_PROTOCOL_ERROR);
	}
	*handle = (struct handle){ .next = client->handles,
				   .number = number->number,
				   .can_write = word_is(&call->request, 3, "WRITE"),
				   .overlaps = client->connection.usage.overlaps };
	client->handles = handle;
	client->last_handle = handle->number;
	return MB_OK;
}

static void note_closed(struct handle **place)
{
	struct handle *handle = *place;

	if (!handle)
		return;
	*place = handle->next;
	free(handle->sentence);
	free(handle);
}

static mb_status note_setting(const struct call *call)
{
	mb_client *client = call->client;
	bool is_timeout = call->command.id == COMMAND_timeout;
	struct buffer *kept = &client->settings[call->command.id];
	uint64_t timeout_ms;

	if (is_timeout && text_to_number(encoded_word(&call->request, 1), &timeout_ms))
		client->timeout_ms = timeout_ms < UINT32_MAX ? (uint32_t)timeout_ms : UINT32_MAX;
	buffer_deinit(kept);
	encoded_append(&call->request, kept);
	if (!kept->failed)
		return MB_OK;
	buffer_deinit(kept);
	return connection_fail_memory(&client->connection);
}

static mb_status note_outcome(const struct call *call, mb_status status)
{
	mb_client *client = call->client;

	if (call->command.traits & CHANGES_WORKING_COPY && fails_transaction(status))
		note_failed_change(call, status);
	if (call->command.traits & CLOSES_HANDLE && call->reply &&
	    call->request.count == call->command.least + 1)
		note_closed(handle_place(call, call->command.handle));
	if (call->command.traits & OPENS_HANDLE)
		client->last_handle = MB_ROOT;
	if (call->command.traits & NEEDS_TRANSFER && call->command.effect == COMMITS)
		client->transfer = TRANSFER_NONE;
	if (status != MB_OK || !call->reply)
		return status;
	if (call->command.traits & FILLS_TRANSFER)
		client->transfer =
			connection_is_open(&client->connection) ? TRANSFER_BEGUN : TRANSFER_LOST;

	struct handle *handle = *handle_place(call, call->command.handle);

	if (handle && call->command.traits & SETS_ACCESS)
		handle->can_write = word_is(&call->request, 2, "WRITE");
	if (call->command.traits & OPENS_HANDLE)
		return note_opened(call);
	return call->command.traits & SETS_CONNECTION ? note_setting(call) : MB_OK;
}

mb_status client_request(mb_client *client, const struct word *words, struct reply **reply)
{
	struct call call = { .client = client };

	encoded_init(&call.request, words);
	call.command = command_of(&call.request);

	mb_status status = note_outcome(&call, perform(&call));

	encoded_deinit(&call.request);
	if (status != MB_OK) {
		mb_free(call.reply);
		call.reply = NULL;
	}
	*reply = call.reply;
	return status;
}

mb_status client_ok(mb_client *client, const struct word *words)
{
	struct reply *reply;
	mb_status status = client_request(client, words, &reply);

	if (status == MB_OK && !(reply_is(reply, REPLY_STRING) && text_is(reply_span(reply), "OK")))
		status = connection_decoded(&client->connection, MB_PROTOCOL_ERROR);
	mb_free(reply);
	return status;
}

mb_status client_number(mb_client *client, const struct word *words, uint64_t *number)
{
	struct reply *reply;
	mb_status status = client_request(client, words, &reply);

	if (status == MB_OK && !reply_is(reply, REPLY_NUMBER))
		status = connection_decoded(&client->connection, MB_PROTOCOL_ERROR);
	if (number)
		*number = mb_reply_number((const mb_reply *)reply);
	mb_free(reply);
	return status;
}

mb_status client_result(mb_client *client, const struct word *words, const struct shape *shape,
			void *result)
{
	struct reply *reply;
	mb_status status = client_request(client, words, &reply);

	if (status == MB_OK)
		status = connection_decoded(&client->connection, decode(shape, reply, result));
	else
		deliver(NULL, result);
	mb_free(reply);
	return status;
}

mb_status call_ok(mb_client *client, const struct word *words)
{
	mb_status status = client_enter(client);

	return status == MB_OK ? client_leave(client, client_ok(client, words)) : status;
}

mb_status call_number(mb_client *client, const struct word *words, uint64_t *number)
{
	mb_status status = client_enter(client);

	if (status == MB_OK)
		return client_leave(client, client_number(client, words, number));
	if (number)
		*number = 0;
	return status;
}

mb_status call_result(mb_client *client, const struct word *words, const struct shape *shape,
		      void *result)
{
	mb_status status = client_enter(client);

	if (status == MB_OK)
		return client_leave(client, client_result(client, words, shape, result));
	deliver(NULL, result);
	return status;
}

mb_status mb_command(mb_client *client, size_t count, const char *const *words, const size_t *sizes,
		     mb_reply **reply)
{
	struct reply *tree = NULL;
	mb_status status = client_enter(client);

	if (status == MB_OK)
		status = client_leave(
			client, client_request(client, WORDS(LIST(count, words, sizes)), &tree));
	deliver(tree, reply);
	return status;
}
