/* The limits on connections, for each user and in all. */
#include "daemon/server/net/client_limits.h"

#include "daemon/server/state.h"

#include <inttypes.h>
#include <sys/resource.h>

enum {
	SPARE_DESCRIPTORS = 128 /* for the store, and for refused clients */
};

static size_t raise_descriptor_limit(void)
{
	struct rlimit limit = { 0 };

	getrlimit(RLIMIT_NOFILE, &limit);
	if (setrlimit(RLIMIT_NOFILE, &(struct rlimit){ limit.rlim_max, limit.rlim_max }) == 0)
		limit.rlim_cur = limit.rlim_max;
	return limit.rlim_cur / 2 > SPARE_DESCRIPTORS ? limit.rlim_cur - SPARE_DESCRIPTORS
						      : limit.rlim_cur / 2;
}

void client_limits_init(struct client_limits *clients, const struct author *self)
{
	clients->most_clients = raise_descriptor_limit();
	list_init(&clients->accounts);
	/* Our own name is known already, so our own user never waits for a look-up. */
	memcpy(account_enter(&clients->accounts, self->uid)->name, self->user, NAME_BYTES);
}

void client_limits_deinit(struct client_limits *clients)
{
	account_leave(CONTAINER_OF(clients->accounts.next, struct account, link));
}

static bool has_room(const struct client_limits *clients, const struct session *session,
		     const struct account *account, struct error *error)
{
	const struct state *state = session->state;
	const struct limits *limits = &state->config.limits;
	bool administrator = session->peer.administrator;
	uint64_t most = limits->clients;

	if (clients->most_clients && clients->most_clients < most)
		most = clients->most_clients;
	if (!session_may_be_agent(session) && account->clients > limits->clients_per_user)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "this user has %" PRIu64
				 " connections already (limits.clients_per_user)",
				 limits->clients_per_user);
	/* The last eighth is kept for administrators. */
	if (state->stats.clients >= (administrator ? most : most - most / 8))
		return error_set(
			error, STATUS_LIMIT_EXCEEDED,
			"the daemon has %" PRIu64 " clients already (%s)", state->stats.clients,
			most < limits->clients ? "its limit on open files" : "limits.clients");
	return true;
}

bool client_limits_admit(struct client_limits *clients, struct session *session, int socket,
			 struct error *error)
{
	struct state *state = session->state;

	if (!peer_identify(socket, &session->peer, &session->author))
		return error_set(error, STATUS_ACCESS_DENIED, "the peer cannot be identified");
	if (!session_may_be_agent(session) && !access_admits(state->config.access, &session->peer))
		return error_set(error, STATUS_ACCESS_DENIED,
				 "no access rule lets user %u use this metabase",
				 session->peer.user);

	struct account *account = account_enter(&clients->accounts, session->peer.user);

	if (!has_room(clients, session, account, error)) {
		account_leave(account);
		state->stats.rejected_connections++;
		return false;
	}
	session->account = account;
	state->stats.clients++;
	state->stats.connections++;
	return true;
}
