/* The clients' connections: their bytes in and out, and the request that each is at. */
#pragma once

#include "daemon/server/net/client_limits.h"

struct server;

struct connections {
	struct server *server;
	struct client_limits limits;
	struct link ready; /* those that have requests to run or replies to send */
	size_t refused;	   /* those that are being told why */
	uint64_t next_log_ms;
};

void connections_init(struct connections *connections, struct server *server);
/* Takes the socket. A client that is refused is told why. */
void connections_add(struct connections *connections, int socket);
/* Gives each that is ready a share of the turn. */
void connections_serve(struct connections *connections);
/* For a stop: what each has sent is answered, and none can send more. */
void connections_wind_down(struct connections *connections);
void connections_close(struct connections *connections);
void connections_deinit(struct connections *connections);
