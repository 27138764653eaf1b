/* The data folder's lock, and the socket on which clients arrive. */
#pragma once

#include "daemon/model/error.h"

#include <uv.h>

struct server;

struct listener {
	int folder; /* holds the lock */
	int socket;
	bool activated; /* the socket is the service manager's, and must stay */
	uv_poll_t poll;
	uv_timer_t pause;
	size_t most_clients; /* by the limit on descriptors */
	size_t refused;	     /* connections that are being told why */
	uint64_t next_log_ms;
};

/* Creates the folder if need be. Fails, naming the other daemon, if one has it. */
bool listener_lock_folder(struct server *server, struct error *error);

/* Binds before the data is loaded, so that early clients wait. */
bool listener_bind(struct server *server, struct error *error);
void listener_start(struct server *server);
void listener_stop(struct server *server);
