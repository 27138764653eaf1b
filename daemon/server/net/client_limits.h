/* Whether a new connection is let in, and the counts that decide it. */
#pragma once

#include "daemon/server/net/session.h"

struct client_limits {
	struct link accounts;
	size_t most_clients; /* by the limit on descriptors */
};

void client_limits_init(struct client_limits *clients, const struct author *self);
void client_limits_deinit(struct client_limits *clients);
/* Identifies the peer, and gives the session an account if it may stay. */
bool client_limits_admit(struct client_limits *clients, struct session *session, int socket,
			 struct error *error);
