/*
 * Moves bytes on one socket. It knows nothing of what the requests mean.
 *
 * - `out` keeps the requests until they are answered, and `sent` counts the bytes that have left.
 *   From that the caller can tell whether the daemon may have acted.
 * - It reads while it sends, so a long batch cannot block against the daemon's replies.
 * - `in` holds `taken` bytes that were consumed, and then the reply that `scan` is checking. No
 *   byte is scanned twice.
 * - It raises no SIGPIPE, and goes on through EINTR.
 * - Only the process that opened the socket shuts it down. A child closes its copy, and only if the
 *   descriptor is still that socket.
 */
#include "client/lib/connection.h"

#include "client/lib/decode.h"
#include "client/lib/result.h"
#include "client/lib/words.h"
#include "protocol/text.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
	LEAST_READ = 16 << 10,
	LARGEST_IDLE_BUFFER = 128 << 10,
	LONGEST_PROGRAM_NAME = 64,
};

static uint64_t now_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

uint64_t deadline_after(uint32_t timeout_ms)
{
	return timeout_ms == MB_FOREVER ? UINT64_MAX : now_us() + (uint64_t)timeout_ms * 1000;
}

uint32_t deadline_left(uint64_t deadline)
{
	if (deadline == UINT64_MAX)
		return MB_FOREVER;

	uint64_t now = now_us();

	return deadline > now ? (uint32_t)((deadline - now + 999) / 1000) : 0;
}

int wait_for_events(int fd, short events, uint64_t deadline)
{
	for (;;) {
		struct pollfd polled = { .fd = fd, .events = events };
		uint32_t left = deadline_left(deadline);
		int ready = poll(&polled, 1, left < INT_MAX ? (int)left : INT_MAX);

		if (ready > 0)
			return polled.revents;
		if (ready < 0 && errno != EINTR)
			return POLLERR;
		if (left == 0)
			return 0;
	}
}

void connection_init(struct connection *connection)
{
	*connection = (struct connection){ .socket.fd = -1, .passed_fd = -1 };
	usage_claim(&connection->usage);
}

void connection_deinit(struct connection *connection)
{
	connection_close(connection);
	buffer_deinit(&connection->error);
}

static void empty(struct buffer *buffer)
{
	if (buffer->failed || buffer->capacity > LARGEST_IDLE_BUFFER)
		buffer_deinit(buffer);
	buffer->size = 0;
}

mb_status connection_fail_with(struct connection *connection, mb_status status,
			       struct span sentence)
{
	empty(&connection->error);
	buffer_append(&connection->error, sentence.data, sentence.size);
	buffer_string(&connection->error);
	return status;
}

static mb_status fail_printably(struct connection *connection, mb_status status,
				struct span sentence)
{
	empty(&connection->error);
	text_append_printable(&connection->error, sentence);
	buffer_string(&connection->error);
	return status;
}

mb_status connection_fail(struct connection *connection, mb_status status, const char *format, ...)
{
	CLEANUP(buffer_deinit) struct buffer sentence = { 0 };
	va_list arguments;

	va_start(arguments, format);
	buffer_vprintf(&sentence, format, arguments);
	va_end(arguments);
	fail_printably(connection, status, buffer_span(&sentence));
	connection->error.failed |= sentence.failed;
	return status;
}

mb_status connection_fail_errno(struct connection *connection, mb_status status, const char *what)
{
	/* Safe among threads in musl, and in glibc since 2.32. Their strerror_r() differ. */
	return connection_fail(connection, status, "%s: %s", what, strerror(errno));
}

mb_status connection_fail_memory(struct connection *connection)
{
	return connection_fail_with(connection, MB_NO_MEMORY, span_of("out of memory"));
}

mb_status connection_decoded(struct connection *connection, mb_status status)
{
	if (status == MB_PROTOCOL_ERROR)
		return connection_fail(connection, status,
				       "the daemon's reply is not of the kind that was expected");
	return status == MB_NO_MEMORY ? connection_fail_memory(connection) : status;
}

mb_status connection_status_of(struct connection *connection, const struct reply *reply)
{
	struct span sentence;

	if (!reply_is(reply, REPLY_ERROR))
		return MB_OK;

	mb_status status = decode_error(reply, &sentence);

	/* That is how a daemon refuses a command or an option that it does not have yet. */
	if (status == MB_ERROR && connection->has_older_daemon)
		return connection_fail(connection, status,
				       "the daemon is older than this client (" METABASE_VERSION
				       "), so upgrade and restart it; it said: %.*s",
				       (int)sentence.size, sentence.data);
	return fail_printably(connection, status, sentence);
}

const char *connection_error(const struct connection *connection)
{
	return connection->error.failed ? "out of memory" : buffer_span(&connection->error).data;
}

/* A relative path is made absolute where that fits, so that chdir() does not lose the daemon. */
mb_status connection_set_address(struct connection *connection, const char *path)
{
	char *target = connection->address.sun_path;
	size_t room = sizeof(connection->address.sun_path), size = strlen(path), start = 0;

	if (size == 0)
		return connection_fail(connection, MB_INVALID_ARGUMENT,
				       "the socket's path is empty");
	if (size >= room)
		return connection_fail(connection, MB_INVALID_ARGUMENT,
				       "the socket's path has %zu bytes, and Linux allows %zu: %s",
				       size, room - 1, path);
	if (path[0] != '/' && size + 2 < room && getcwd(target, room - size - 1)) {
		start = strlen(target);
		target[start++] = '/';
	}
	memcpy(target + start, path, size + 1);
	connection->address.sun_family = AF_UNIX;
	return MB_OK;
}

mb_status connection_adopt(struct connection *connection, int fd)
{
	struct stat file;

	if (fstat(fd, &file) != 0)
		return connection_fail_errno(connection, MB_INVALID_ARGUMENT,
					     "cannot use the descriptor");
	connection->socket = (struct descriptor){ fd, file.st_dev, file.st_ino };
	if (!S_ISSOCK(file.st_mode))
		return connection_fail(connection, MB_INVALID_ARGUMENT,
				       "descriptor %d is not a socket", fd);
	fcntl(fd, F_SETFD, FD_CLOEXEC);
	return MB_OK;
}

/* connect() waits while the daemon's backlog is full, for as long as a send would. */
static int connect_within(int fd, const struct sockaddr_un *address, uint32_t timeout_ms)
{
	struct timeval limit = { timeout_ms / 1000, (suseconds_t)(timeout_ms % 1000) * 1000 };
	int result;

	if (timeout_ms != MB_FOREVER)
		setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof(limit));
	do
		result = connect(fd, (const struct sockaddr *)address, sizeof(*address));
	while (result != 0 && errno == EINTR);
	return result;
}

mb_status connection_open(struct connection *connection, uint32_t timeout_ms)
{
	char what[sizeof(connection->address.sun_path) + 32];

	if (!connection_can_reconnect(connection))
		return connection_fail(connection, MB_NO_DAEMON,
				       "the connection is lost, and a client made from a "
				       "descriptor cannot reconnect");
	snprintf(what, sizeof(what), "cannot connect to %s", connection->address.sun_path);

	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | (timeout_ms ? 0 : SOCK_NONBLOCK), 0);

	if (fd < 0)
		return connection_fail_errno(connection, MB_NO_DAEMON, what);
	if (connect_within(fd, &connection->address, timeout_ms) == 0) {
		connection->has_connected = true;
		return connection_adopt(connection, fd);
	}

	/* A daemon whose socket is in its data folder shuts that folder while it is stopped. */
	bool is_denied = errno == EACCES && !connection->has_connected;
	mb_status status = connection_fail_errno(connection,
						 is_denied ? MB_ACCESS_DENIED : MB_NO_DAEMON, what);

	close(fd);
	return status;
}

static void set_passed_fd(struct connection *connection, int fd)
{
	if (connection->passed_fd >= 0)
		close(connection->passed_fd);
	connection->passed_fd = fd;
}

static bool is_still_open(const struct descriptor *descriptor)
{
	struct stat file;

	return fstat(descriptor->fd, &file) == 0 && file.st_dev == descriptor->device &&
	       file.st_ino == descriptor->inode;
}

/* The owner shuts the socket down, so that a child's copy cannot keep its handles open. */
void connection_close_socket(struct connection *connection)
{
	if (connection_is_open(connection) && is_still_open(&connection->socket)) {
		if (!usage_is_inherited(&connection->usage))
			shutdown(connection->socket.fd, SHUT_RDWR);
		close(connection->socket.fd);
	}
	connection->socket.fd = -1;
}

void connection_close(struct connection *connection)
{
	connection_close_socket(connection);
	set_passed_fd(connection, -1);
	connection_clear_requests(connection);
	buffer_deinit(&connection->out);
	buffer_deinit(&connection->in);
	connection->taken = 0;
	connection->scan = (struct reply_scan){ 0 };
}

/* Redis's rule for a client's name: printable ASCII without spaces. */
void connection_append_hello(struct connection *connection)
{
	char name[LONGEST_PROGRAM_NAME + 1];

	snprintf(name, sizeof(name), "%s", program_invocation_short_name);
	for (char *byte = name; *byte; byte++)
		if (*byte <= ' ' || *byte > '~')
			*byte = '_';
	words_append(&connection->out,
		     WORDS(TEXT("HELLO"), NUMBER(3), TEXT("SETNAME"), TEXT(name)));
}

mb_status connection_receive_hello(struct connection *connection, uint32_t timeout_ms)
{
	struct reply *reply;
	mb_status status = connection_receive(connection, timeout_ms, &reply);

	if (status != MB_OK)
		return status;
	status = connection_status_of(connection, reply);
	if (status == MB_OK && !reply_is(reply, REPLY_MAP))
		status = connection_decoded(connection, MB_PROTOCOL_ERROR);
	connection->request_bytes =
		mb_reply_number(mb_reply_find((const mb_reply *)reply, "request_bytes"));

	const char *version = mb_reply_string(mb_reply_find((const mb_reply *)reply, "version"));

	connection->has_older_daemon =
		version && *version && strverscmp(version, METABASE_VERSION) < 0;
	mb_free(reply);
	return status;
}

void connection_send(struct connection *connection)
{
	if (connection_sent_all(connection) || connection->send_failed || connection->out.failed)
		return;

	ssize_t size = send(connection->socket.fd, connection->out.data + connection->sent,
			    connection->out.size - connection->sent, MSG_NOSIGNAL | MSG_DONTWAIT);

	if (size >= 0)
		connection->sent += (size_t)size;
	else if (errno != EAGAIN && errno != EINTR)
		connection->send_failed = true;
}

void connection_clear_requests(struct connection *connection)
{
	empty(&connection->out);
	connection->sent = 0;
	connection->send_failed = false;
}

static void take_descriptors(struct connection *connection, struct msghdr *message)
{
	struct cmsghdr *header = CMSG_FIRSTHDR(message);

	if (!header || header->cmsg_level != SOL_SOCKET || header->cmsg_type != SCM_RIGHTS)
		return;
	for (size_t at = 0; CMSG_LEN(at + sizeof(int)) <= header->cmsg_len; at += sizeof(int)) {
		int fd;

		memcpy(&fd, CMSG_DATA(header) + at, sizeof(fd));
		set_passed_fd(connection, fd);
	}
}

/* MB_TIMED_OUT, with no sentence, if there was nothing to read. */
static mb_status read_some(struct connection *connection, int flags)
{
	alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];

	buffer_drop_front(&connection->in, connection->taken);
	connection->taken = 0;
	if (!buffer_reserve(&connection->in, LEAST_READ))
		return connection_fail_memory(connection);

	struct iovec room = { connection->in.data + connection->in.size,
			      connection->in.capacity - connection->in.size - 1 };
	struct msghdr message = { .msg_iov = &room,
				  .msg_iovlen = 1,
				  .msg_control = control,
				  .msg_controllen = sizeof(control) };
	ssize_t size = recvmsg(connection->socket.fd, &message, flags | MSG_CMSG_CLOEXEC);

	if (size < 0 && (errno == EAGAIN || errno == EINTR))
		return MB_TIMED_OUT;
	if (size < 0 && errno != ECONNRESET)
		return connection_fail_errno(connection, MB_DISCONNECTED,
					     "cannot read from the daemon");
	if (size <= 0)
		return connection_fail(connection, MB_DISCONNECTED,
				       "the daemon closed the connection");
	take_descriptors(connection, &message);
	connection->in.size += (size_t)size;
	return MB_OK;
}

/* A daemon that has stopped reading may have said why, so a failed send still reads. */
static mb_status move_bytes(struct connection *connection, uint32_t timeout_ms)
{
	connection_send(connection);

	bool may_block = connection_sent_all(connection) && timeout_ms == MB_FOREVER;
	mb_status status = read_some(connection, may_block ? 0 : MSG_DONTWAIT);

	if (status != MB_TIMED_OUT)
		return status;
	if (connection->send_failed)
		return connection_fail(connection, MB_DISCONNECTED,
				       "the daemon has stopped reading");
	if (wait_for_events(connection->socket.fd,
			    connection_sent_all(connection) ? POLLIN : POLLIN | POLLOUT,
			    deadline_after(timeout_ms)))
		return MB_OK;
	return timeout_ms == 0 ? status
			       : connection_fail(connection, status,
						 "the daemon was silent for %u ms", timeout_ms);
}

/* The bytes are wiped, since they may spell a secret. */
static mb_status take_reply(struct connection *connection, struct reply **reply)
{
	*reply = result_new(reply_tree_size(&connection->scan));
	if (!*reply)
		return connection_fail_memory(connection);
	reply_build(&connection->scan, connection->in.data + connection->taken, *reply);
	explicit_bzero(connection->in.data + connection->taken, connection->scan.size);
	connection->taken += connection->scan.size;
	connection->scan = (struct reply_scan){ 0 };
	if (connection->taken == connection->in.size) {
		empty(&connection->in);
		connection->taken = 0;
	}
	return MB_OK;
}

mb_status connection_receive(struct connection *connection, uint32_t timeout_ms,
			     struct reply **reply)
{
	mb_status status = connection->out.failed ? connection_fail_memory(connection) : MB_OK;

	*reply = NULL;
	while (status == MB_OK) {
		struct span input = { buffer_span(&connection->in).data + connection->taken,
				      connection->in.size - connection->taken };
		enum reply_progress progress = reply_scan(&connection->scan, input);

		if (progress == REPLY_WHOLE)
			return take_reply(connection, reply);
		if (progress == REPLY_BAD)
			return connection_fail(connection, MB_PROTOCOL_ERROR,
					       "the daemon's reply has %s", connection->scan.fault);
		status = move_bytes(connection, timeout_ms);
	}
	return status;
}
