#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/base/service.h"
#include "daemon/server/connection.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum {
	SPARE_DESCRIPTORS = 128, /* for the store, and for refused clients */
	ACCEPTS_PER_TURN = 64,
	PAUSE_MS = 100,
	LONGEST_FOLDER = PATH_MAX / 2 - 2,
};

static bool failed(const char *action, const char *path, struct error *error)
{
	return disk_did(-errno, action, path, error);
}

static void make_parents(const char *path)
{
	CLEANUP(memory_release) char *copy = memory_string(span_of(path));

	for (char *slash = copy; *slash && (slash = strchr(slash + 1, '/'));) {
		*slash = '\0';
		mkdir(copy, 0755);
		*slash = '/';
	}
}

static bool refuse_second_daemon(const struct directory *folder, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer pid = { 0 };

	file_read(folder->disk, folder_file(folder, STATE_FOLDER "/lock").text, 32, &pid);

	struct span number = text_trim(buffer_span(&pid));

	return error_set(error, STATUS_ERR, "another metabased (%s%.*s) is using %s",
			 number.size ? "pid " : "still starting", QUOTE(number), folder->path);
}

/* The lock is on the folder itself, so that a start which is refused creates nothing in it. */
bool listener_lock_folder(struct server *server, struct error *error)
{
	const struct directory folder = { &disk_posix, server->config.dir };
	/* Other users pass through it only to reach a socket there. */
	mode_t mode = access_has_rules(server->config.access) ? 0711 : 0700;

	if (strlen(folder.path) > LONGEST_FOLDER)
		return error_set(error, STATUS_ERR, "the folder's path is longer than %d bytes",
				 LONGEST_FOLDER);
	make_parents(folder.path);
	if (mkdir(folder.path, mode) < 0 ? errno != EEXIST
					 : !file_sync_name(folder.disk, folder.path, error))
		return failed("create", folder.path, error);
	server->listener.folder = open(folder.path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (server->listener.folder < 0)
		return failed("open", folder.path, error);
	if (flock(server->listener.folder, LOCK_EX | LOCK_NB) == 0)
		return true;
	return errno == EWOULDBLOCK ? refuse_second_daemon(&folder, error)
				    : failed("lock", folder.path, error);
}

bool listener_relock_folder(struct server *server, struct error *error)
{
	const struct directory *folder = &server->store.folder;
	int opened = open(folder->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	struct stat old, new;

	if (opened < 0)
		return failed("open", folder->path, error);
	if (fstat(server->listener.folder, &old) == 0 && fstat(opened, &new) == 0 &&
	    old.st_dev == new.st_dev && old.st_ino == new.st_ino) {
		close(opened);
		return true;
	}
	if (flock(opened, LOCK_EX | LOCK_NB) < 0) {
		close(opened);
		return refuse_second_daemon(folder, error);
	}
	close(server->listener.folder);
	server->listener.folder = opened;
	return true;
}

/* Only a hint for that message, so neither a failure nor a crash matters. */
static void write_pid(const struct server *server)
{
	const struct directory *folder = &server->store.folder;

	mkdir(folder_file(folder, STATE_FOLDER).text, 0700);

	int file = open(folder_file(folder, STATE_FOLDER "/lock").text,
			O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

	if (file >= 0) {
		dprintf(file, "%d\n", getpid());
		close(file);
	}
}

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
	return unlink(address->sun_path) == 0 || failed("remove", address->sun_path, error);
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
	failed("listen on", path, error);
	if (bound >= 0)
		close(bound);
	return -1;
}

bool listener_bind(struct server *server, struct error *error)
{
	struct listener *listener = &server->listener;

	if (!service_socket(&listener->socket, error))
		return false;
	listener->activated = listener->socket >= 0;
	if (listener->activated)
		return true;
	make_parents(server->config.socket);
	listener->socket = listen_on(listener, server->config.socket, error);
	return listener->socket >= 0;
}

static void on_arrival(uv_poll_t *poll, int status, int events);

static void resume(uv_timer_t *pause)
{
	uv_poll_start(&CONTAINER_OF(pause, struct listener, pause)->poll, UV_READABLE, on_arrival);
}

static void on_arrival(uv_poll_t *poll, int status, int events)
{
	struct server *server = CONTAINER_OF(poll, struct server, listener.poll);
	struct listener *listener = &server->listener;

	(void)events;
	for (int i = 0; status == 0 && i < ACCEPTS_PER_TURN; i++) {
		int client = accept4(listener->socket, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

		if (client >= 0)
			connection_open(server, client);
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

void listener_follow_folder(struct server *server)
{
	struct listener *listener = &server->listener;
	struct stat status;
	struct error error;

	write_pid(server);
	if (listener->activated || listener->socket < 0 ||
	    (stat(server->config.socket, &status) == 0 && status.st_dev == listener->device &&
	     status.st_ino == listener->inode))
		return;

	int bound = listen_on(listener, server->config.socket, &error);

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

static size_t raise_descriptor_limit(void)
{
	struct rlimit limit = { 0 };

	getrlimit(RLIMIT_NOFILE, &limit);
	if (setrlimit(RLIMIT_NOFILE, &(struct rlimit){ limit.rlim_max, limit.rlim_max }) == 0)
		limit.rlim_cur = limit.rlim_max;
	return limit.rlim_cur / 2 > SPARE_DESCRIPTORS ? limit.rlim_cur - SPARE_DESCRIPTORS
						      : limit.rlim_cur / 2;
}

void listener_start(struct server *server)
{
	struct listener *listener = &server->listener;

	write_pid(server);
	listener->most_clients = raise_descriptor_limit();
	uv_timer_init(&server->loop, &listener->pause);
	uv_poll_init(&server->loop, &listener->poll, listener->socket);
	resume(&listener->pause);
}

void listener_stop(struct server *server)
{
	struct listener *listener = &server->listener;

	if (listener->socket < 0)
		return;
	if (listener->poll.loop) {
		uv_close((uv_handle_t *)&listener->poll, NULL);
		uv_close((uv_handle_t *)&listener->pause, NULL);
	}
	if (!listener->activated)
		unlink(server->config.socket);
	close(listener->socket);
	listener->socket = -1;
}
