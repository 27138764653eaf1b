/* Binds the socket, or takes it from the service manager, and accepts clients. */
#include "daemon/server/net/listener.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/base/service.h"
#include "daemon/server/folder_lock.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum {
	ACCEPTS_PER_TURN = 64,
	PAUSE_MS = 100,
};

static bool remove_stale_socket(const struct sockaddr_un *address, struct error *error)
{
	struct stat status;

	if (lstat(address->sun_path, &status) < 0)
		return true;
	if (!S_ISSOCK(status.st_mode))
		return error_set(error, STATUS_ERR, "%s is in the way, and is not a socket",
				 address->sun_path);

	int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	bool alive = connect(probe, (const struct sockaddr *)address, sizeof(*address)) == 0 ||
		     errno == EAGAIN;

	close(probe);
	if (alive)
		return error_set(error, STATUS_ERR, "another program is listening on %s",
				 address->sun_path);
	return unlink(address->sun_path) == 0 ||
	       disk_did(-errno, "remove", address->sun_path, error);
}

/* Gives the listening socket, or -1. */
static int listen_on(struct listener *listener, const char *path, struct error *error)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	struct stat status;

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
	if (!remove_stale_socket(&address, error))
		return -1;

	int bound = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

	/* Anyone may knock: the peer's credentials decide who is let in. */
	if (bound >= 0 && bind(bound, (struct sockaddr *)&address, sizeof(address)) == 0 &&
	    chmod(path, 0666) == 0 && listen(bound, SOMAXCONN) == 0 && stat(path, &status) == 0) {
		listener->device = status.st_dev;
		listener->inode = status.st_ino;
		return bound;
	}
	disk_did(-errno, "listen on", path, error);
	if (bound >= 0)
		close(bound);
	return -1;
}

bool listener_bind(struct listener *listener, const char *path, struct error *error)
{
	listener->path = path;
	if (!service_socket(&listener->socket, error))
		return false;
	listener->activated = listener->socket >= 0;
	if (listener->activated)
		return true;
	make_parents(listener->path);
	listener->socket = listen_on(listener, listener->path, error);
	return listener->socket >= 0;
}

static void on_arrival(uv_poll_t *poll, int status, int events);

static void resume(uv_timer_t *pause)
{
	uv_poll_start(&CONTAINER_OF(pause, struct listener, pause)->poll, UV_READABLE, on_arrival);
}

static void on_arrival(uv_poll_t *poll, int status, int events)
{
	struct listener *listener = CONTAINER_OF(poll, struct listener, poll);

	(void)events;
	for (int i = 0; status == 0 && i < ACCEPTS_PER_TURN; i++) {
		int client = accept4(listener->socket, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

		if (client >= 0)
			connections_add(listener->connections, client);
		else if (errno == EAGAIN)
			return;
		else if (errno != ECONNABORTED && errno != EINTR)
			status = -errno;
	}
	if (status < 0) { /* out of descriptors or memory: the backlog holds them meanwhile */
		uv_poll_stop(poll);
		uv_timer_start(&listener->pause, resume, PAUSE_MS, 0);
	}
}

void listener_follow_folder(struct listener *listener)
{
	struct stat status;
	struct error error;

	if (listener->activated || listener->socket < 0 ||
	    (stat(listener->path, &status) == 0 && status.st_dev == listener->device &&
	     status.st_ino == listener->inode))
		return;

	int bound = listen_on(listener, listener->path, &error);

	if (bound < 0) {
		log_event(EVENT_DISK_FAILED, "%s", error.text);
		return;
	}
	/* The new socket takes the old one's descriptor, which the poll handle is tied to. */
	on_arrival(&listener->poll, 0, 0);
	uv_poll_stop(&listener->poll);
	fcntl(bound, F_SETFL, O_NONBLOCK);
	dup3(bound, listener->socket, O_CLOEXEC);
	close(bound);
	resume(&listener->pause);
}

void listener_start(struct listener *listener, uv_loop_t *loop, struct connections *connections)
{
	listener->connections = connections;
	uv_timer_init(loop, &listener->pause);
	uv_poll_init(loop, &listener->poll, listener->socket);
	resume(&listener->pause);
}

void listener_stop(struct listener *listener)
{
	if (listener->socket < 0)
		return;
	if (listener->poll.loop) {
		uv_close((uv_handle_t *)&listener->poll, NULL);
		uv_close((uv_handle_t *)&listener->pause, NULL);
	}
	if (!listener->activated)
		unlink(listener->path);
	close(listener->socket);
	listener->socket = -1;
}
