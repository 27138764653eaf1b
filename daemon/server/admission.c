#include "daemon/server/admission.h"

#include "daemon/base/log.h"
#include "daemon/server/connection.h"

#include <inttypes.h>
#include <sys/socket.h>

enum {
	MOST_REFUSED = 64, /* beyond this many, a refusal is not waited on */
	REFUSAL_LOG_MS = 1000,
};

static bool has_room(const struct connection *connection, const struct account *account,
		     struct error *error)
{
	const struct server *server = connection->server;
	const struct limits *limits = &server->config.limits;
	bool administrator = connection->peer.administrator;
	uint64_t most = limits->clients;

	if (server->listener.most_clients && server->listener.most_clients < most)
		most = server->listener.most_clients;
	if (!administrator && account->clients > limits->clients_per_user)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "this user has %" PRIu64
				 " connections already (limits.clients_per_user)",
				 limits->clients_per_user);
	/* The last eighth is kept for administrators. */
	if (server->stats.clients >= (administrator ? most : most - most / 8))
		return error_set(
			error, STATUS_LIMIT_EXCEEDED,
			"the daemon has %" PRIu64 " clients already (%s)", server->stats.clients,
			most < limits->clients ? "its limit on open files" : "limits.clients");
	return true;
}

static bool admit(struct connection *connection, struct error *error)
{
	struct server *server = connection->server;

	if (!peer_identify(connection->socket, &connection->peer, &connection->author))
		return error_set(error, STATUS_ACCESS_DENIED, "the peer cannot be identified");
	if (!access_admits(server->config.access, &connection->peer))
		return error_set(error, STATUS_ACCESS_DENIED,
				 "no access rule lets user %u use this metabase",
				 connection->peer.user);

	struct account *account = account_enter(&server->accounts, connection->peer.user);

	if (!has_room(connection, account, error)) {
		account_leave(account);
		return false;
	}
	connection->account = account;
	connection->id = server->next_handle++;
	server->stats.clients++;
	return true;
}

static void refuse(struct connection *connection, const struct error *error)
{
	struct server *server = connection->server;
	struct listener *listener = &server->listener;

	if (uv_now(&server->loop) >= listener->next_log_ms) {
		listener->next_log_ms = uv_now(&server->loop) + REFUSAL_LOG_MS;
		log_event(EVENT_CLIENT_REFUSED, "refused pid %" PRIu32 ": %s",
			  connection->author.pid, error->text);
	}
	resp_error(&connection->output, error->status, error->text);
	if (++listener->refused <= MOST_REFUSED) {
		connection_close_after_replies(connection);
		return;
	}
	send(connection->socket, connection->output.data, connection->output.size, MSG_NOSIGNAL);
	connection_close(connection);
}

static bool look_up_name(struct call *call)
{
	user_name(call->connection->peer.user, call->connection->author.user);
	return true;
}

static bool remember_name(struct call *call)
{
	memcpy(call->connection->account->name, call->connection->author.user, NAME_BYTES);
	return true;
}

void admission_enter(struct connection *connection)
{
	struct error error;

	if (!admit(connection, &error))
		refuse(connection, &error);
	else if (connection->account->name[0])
		memcpy(connection->author.user, connection->account->name, NAME_BYTES);
	else
		call_offload(&connection->call, &connection->server->queries, look_up_name,
			     remember_name);
}

void admission_close(struct connection *connection)
{
	if (connection->account)
		connection->server->stats.clients--;
	else
		connection->server->listener.refused--;
}

void admission_leave(struct connection *connection)
{
	if (connection->account)
		account_leave(connection->account);
}
