/* The socket on which clients arrive. */
#pragma once

#include "daemon/server/net/connection.h"

struct listener {
	const char *path;
	int socket;
	uint64_t device, inode; /* of the socket's file */
	bool activated;		/* the socket is the service manager's, and must stay */
	struct connections *connections;
	uv_poll_t poll;
	uv_timer_t pause;
};

/* Binds before the data is loaded, so that early clients wait. */
bool listener_bind(struct listener *listener, const char *path, struct error *error);
void listener_start(struct listener *listener, uv_loop_t *loop, struct connections *connections);
/* Listens anew, if the socket's file went with a data folder that was swapped. */
void listener_follow_folder(struct listener *listener);
void listener_stop(struct listener *listener);
