/* The data folder's lock, and the socket on which clients arrive. */
#pragma once

#include "daemon/base/error.h"

#include <uv.h>

struct server;

struct listener {
	int folder; /* holds the lock */
	int socket;
	uint64_t device, inode; /* of the socket's file */
	bool activated;		/* the socket is the service manager's, and must stay */
	uv_poll_t poll;
	uv_timer_t pause;
	size_t most_clients; /* by the limit on descriptors */
	size_t refused;	     /* connections that are being told why */
	uint64_t next_log_ms;
};

/* Creates the folder if need be. Fails, naming the other daemon, if one has it. */
bool listener_lock_folder(struct server *server, struct error *error);

/* If another folder has taken the data folder's name, locks that. It blocks, so it is for a worker.
 */
bool listener_relock_folder(struct server *server, struct error *error);
/* After that: listens anew, if the socket went with the old folder. */
void listener_follow_folder(struct server *server);

/* Binds before the data is loaded, so that early clients wait. */
bool listener_bind(struct server *server, struct error *error);
void listener_start(struct server *server);
void listener_stop(struct server *server);
