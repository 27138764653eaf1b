/* Making, losing and remaking a client's connection. */
#include "client/lib/client.h"

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

enum {
	FIRST_TIMEOUT_MS = 5000,
	FIRST_CACHE_BYTES = 32 << 20,
};

static mb_status fail_to_connect(mb_status status, const char *sentence)
{
	thread_error_set(ERROR_OF_CONNECT, sentence);
	return status;
}

const char *mb_error(const mb_client *client)
{
	if (!client)
		return thread_error(ERROR_OF_CONNECT);
	return client->cache.locks ? thread_error(ERROR_OF_SHARED_CLIENT)
				   : connection_error(&client->connection);
}

void client_drop(mb_client *client)
{
	connection_close(&client->connection);
	prefetch_drop(&client->prefetch);
	cache_detach(&client->cache);
	client->awaits_greeting = client->asked_for_counters = false;
	client->following.is_waiting = false;
	while (client->handles) {
		struct handle *handle = client->handles;

		client->handles = handle->next;
		free(handle->sentence);
		free(handle);
	}
	if (client->transfer == TRANSFER_BEGUN)
		client->transfer = TRANSFER_LOST;
}

void client_check_fork(mb_client *client)
{
	if (!usage_is_inherited(&client->connection.usage))
		return;
	client_drop(client);
	usage_claim(&client->connection.usage);
}

/* A child would wait for ever for a lock whose thread the fork did not copy. */
static mb_status enter_shared(mb_client *client)
{
	if (usage_is_inherited(&client->connection.usage)) {
		thread_error_set(ERROR_OF_SHARED_CLIENT,
				 "a shared client cannot be used after a fork");
		return MB_MISUSE;
	}
	pthread_mutex_lock(&client->cache.locks->calls);
	return MB_OK;
}

mb_status client_leave_shared(mb_client *client, mb_status status)
{
	if (status != MB_OK)
		thread_error_set(ERROR_OF_SHARED_CLIENT, connection_error(&client->connection));
	pthread_mutex_unlock(&client->cache.locks->calls);
	return status;
}

mb_status client_enter(mb_client *client)
{
	if (!client)
		return MB_INVALID_ARGUMENT;
	if (client->cache.locks)
		return enter_shared(client);
	if (!usage_enter(&client->connection.usage))
		return MB_MISUSE;
	client_check_fork(client);
	return MB_OK;
}

bool client_send_finds_closed(mb_client *client)
{
	connection_send(&client->connection);
	/* A daemon that refuses a new connection may have said why. */
	if (!client->connection.send_failed || client->connection.sent > 0 ||
	    client->awaits_greeting)
		return false;
	client_drop(client);
	connection_fail(&client->connection, MB_DISCONNECTED, "the daemon closed the connection");
	return true;
}

mb_status client_drop_failed(mb_client *client, mb_status status, bool may_have_committed)
{
	bool is_unknown = may_have_committed && client->connection.sent > 0 &&
			  connection_sent_all(&client->connection);

	client_drop(client);
	if (!is_unknown)
		return status;
	return connection_fail(&client->connection, MB_OUTCOME_UNKNOWN,
			       "%s, so the change may or may not have been committed",
			       connection_error(&client->connection));
}

void client_finish(mb_client *client)
{
	if (connection_sent_all(&client->connection) && client->connection.in.size == 0)
		connection_clear_requests(&client->connection);
	else
		client_drop(client);
}

static mb_status receive_setting(mb_client *client, const struct buffer *request)
{
	struct reply *reply;

	if (request->size == 0)
		return MB_OK;

	mb_status status =
		connection_receive(&client->connection, client->reply_timeout_ms, &reply);

	if (status == MB_OK)
		status = connection_status_of(&client->connection, reply);
	mb_free(reply);
	return status;
}

static void append_greeting(mb_client *client)
{
	struct connection *connection = &client->connection;

	connection_append_hello(connection);
	for (size_t i = 0; i < COMMAND_COUNT; i++)
		buffer_append(&connection->out, client->settings[i].data, client->settings[i].size);
	client->awaits_greeting = true;
}

mb_status client_receive_greeting(mb_client *client)
{
	if (!client->awaits_greeting)
		return MB_OK;
	client->awaits_greeting = false;

	mb_status status = connection_receive_hello(&client->connection, client->reply_timeout_ms);

	for (size_t i = 0; i < COMMAND_COUNT && status == MB_OK; i++)
		status = receive_setting(client, &client->settings[i]);
	if (status != MB_OK)
		client_drop(client);
	return status == MB_DISCONNECTED ? MB_NO_DAEMON : status;
}

/* Any request ends a waiting FOLLOW. */
struct reply *client_take_awaited(mb_client *client)
{
	struct connection *connection = &client->connection;
	struct reply *reply, *pong = NULL;

	if (!client->following.is_waiting)
		return NULL;

	mb_status status = connection_receive(connection, 0, &reply);

	if (status == MB_TIMED_OUT) {
		words_append(&connection->out, WORDS(TEXT("PING")));
		status = connection_receive(connection, client->reply_timeout_ms, &reply);
		if (status == MB_OK)
			status = connection_receive(connection, client->reply_timeout_ms, &pong);
	}
	mb_free(pong);
	client->following.is_waiting = false;
	if (status == MB_OK)
		client_finish(client);
	else
		client_drop(client);
	return reply;
}

/* Nothing is lost, since the next FOLLOW gives the same settings again. */
void client_end_waiting(mb_client *client)
{
	if (client->following.is_waiting)
		mb_free(client_take_awaited(client));
}

mb_status client_open(mb_client *client)
{
	client_end_waiting(client);
	if (connection_is_open(&client->connection))
		return MB_OK;

	mb_status status = connection_open(&client->connection, client->reply_timeout_ms);

	if (status == MB_OK)
		append_greeting(client);
	return status;
}

mb_status client_connect(mb_client *client)
{
	mb_status status = client_open(client);

	if (status != MB_OK || !client->awaits_greeting)
		return status;
	status = client_receive_greeting(client);
	connection_clear_requests(&client->connection);
	return status;
}

bool client_awaits_daemon(const mb_client *client, mb_status status, struct backoff *backoff,
			  uint64_t deadline)
{
	uint32_t left = deadline_left(deadline);

	if (!daemon_is_away(status) || left == 0 || !connection_can_reconnect(&client->connection))
		return false;
	backoff_sleep(backoff, left);
	return true;
}

/* Makes a client on a path, or if that is NULL on a descriptor. */
static mb_status create(const char *path, int fd, bool connects, mb_client **result)
{
	mb_client *client = result ? calloc(1, sizeof(*client)) : NULL;

	deliver(NULL, result);
	if (!client) {
		if (fd >= 0)
			close(fd);
		return result ? fail_to_connect(MB_NO_MEMORY, "out of memory")
			      : fail_to_connect(MB_INVALID_ARGUMENT, "client is NULL");
	}
	connection_init(&client->connection);
	client->timeout_ms = FIRST_TIMEOUT_MS;
	client->reply_timeout_ms = MB_FOREVER;
	client->cache.most_bytes = FIRST_CACHE_BYTES;

	mb_status status = path ? connection_set_address(&client->connection, path)
				: connection_adopt(&client->connection, fd);

	if (status == MB_OK && !path)
		append_greeting(client);
	if (status == MB_OK && connects)
		status = client_connect(client);
	if (status == MB_OK) {
		*result = client;
		return MB_OK;
	}
	fail_to_connect(status, connection_error(&client->connection));
	mb_disconnect(client);
	return status;
}

static const char *path_or_usual(const char *socket_path)
{
	const char *chosen = secure_getenv("METABASE_SOCKET");

	if (socket_path)
		return socket_path;
	return chosen && *chosen ? chosen : MB_SYSTEM_SOCKET;
}

mb_status mb_connect(const char *socket_path, mb_client **client)
{
	return create(path_or_usual(socket_path), -1, true, client);
}

mb_status mb_client_new(const char *socket_path, mb_client **client)
{
	return create(path_or_usual(socket_path), -1, false, client);
}

mb_status mb_connect_fd(int fd, mb_client **client)
{
	return create(NULL, fd, true, client);
}

mb_status mb_share(mb_client *client)
{
	mb_status status = client_enter(client);

	if (status != MB_OK)
		return status;
	if (client->cache.locks)
		return client_leave(client, MB_OK);
	client->cache.locks = thread_locks_new();
	if (!client->cache.locks)
		status = connection_fail_memory(&client->connection);
	usage_leave(&client->connection.usage);
	return status;
}

/* False if a fork came in the middle of a call. Then only the socket is safe to touch. */
static bool free_locks(mb_client *client)
{
	struct thread_locks *locks = client->cache.locks;

	if (pthread_mutex_trylock(&locks->calls) != 0) {
		if (usage_is_inherited(&client->connection.usage))
			connection_close_socket(&client->connection);
		return false;
	}
	pthread_mutex_unlock(&locks->calls);
	free(locks);
	client->cache.locks = NULL;
	return true;
}

void mb_disconnect(mb_client *client)
{
	if (client && client->cache.locks && !free_locks(client))
		return;
	if (client_enter(client) != MB_OK)
		return;
	client_drop(client);
	connection_deinit(&client->connection);
	for (size_t i = 0; i < COMMAND_COUNT; i++)
		buffer_deinit(&client->settings[i]);
	free(client->following.path);
	free(client->following.name);
	free(client->following.nearest);
	free(client->following.version);
	free(client->following.about);
	free(client->following.message);
	mb_free(client->following.latest);
	mb_free(client->following.without_draft);
	free(client->draft);
	free(client);
}

mb_status mb_set_reply_timeout(mb_client *client, uint32_t timeout_ms)
{
	mb_status status = client_enter(client);

	if (status != MB_OK)
		return status;
	if (timeout_ms == 0)
		status = connection_fail(&client->connection, MB_INVALID_ARGUMENT,
					 "the reply time-out must be at least 1 ms");
	else
		client->reply_timeout_ms = timeout_ms;
	return client_leave(client, status);
}

mb_status mb_set_cache_size(mb_client *client, size_t bytes)
{
	mb_status status = client_enter(client);

	if (status != MB_OK)
		return status;
	prefetch_drop(&client->prefetch);
	cache_empty(&client->cache);
	client->cache.most_bytes = bytes;
	return client_leave(client, MB_OK);
}

mb_status mb_set_listed_changes(mb_client *client, uint64_t count)
{
	mb_status status = client_enter(client);

	if (status != MB_OK)
		return status;
	client->has_listed_changes = true;
	client->listed_changes = count;
	return client_leave(client, MB_OK);
}

mb_status mb_set_draft(mb_client *client, const char *name)
{
	mb_status status = client_enter(client);

	if (status != MB_OK)
		return status;

	char *copy = name ? strdup(name) : NULL;

	if (name && !copy)
		return client_leave(client, connection_fail_memory(&client->connection));
	free(client->draft);
	client->draft = copy;
	return client_leave(client, MB_OK);
}

mb_status mb_set_trial(mb_client *client, uint64_t seconds)
{
	mb_status status = client_enter(client);

	if (status != MB_OK)
		return status;
	client->trial_seconds = seconds;
	return client_leave(client, MB_OK);
}
