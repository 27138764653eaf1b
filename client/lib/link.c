#include "client/lib/link.h"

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

void link_init(struct link *link)
{
	*link = (struct link){ .socket.fd = -1, .passed_fd = -1 };
	guard_claim(&link->guard);
}

void link_deinit(struct link *link)
{
	link_close(link);
	buffer_deinit(&link->error);
}

static void empty(struct buffer *buffer)
{
	if (buffer->failed || buffer->capacity > LARGEST_IDLE_BUFFER)
		buffer_deinit(buffer);
	buffer->size = 0;
}

mb_status link_fail_with(struct link *link, mb_status status, struct span sentence)
{
	empty(&link->error);
	buffer_append(&link->error, sentence.data, sentence.size);
	buffer_string(&link->error);
	return status;
}

static mb_status fail_printably(struct link *link, mb_status status, struct span sentence)
{
	empty(&link->error);
	text_append_printable(&link->error, sentence);
	buffer_string(&link->error);
	return status;
}

mb_status link_fail(struct link *link, mb_status status, const char *format, ...)
{
	CLEANUP(buffer_deinit) struct buffer sentence = { 0 };
	va_list arguments;

	va_start(arguments, format);
	buffer_vprintf(&sentence, format, arguments);
	va_end(arguments);
	fail_printably(link, status, buffer_span(&sentence));
	link->error.failed |= sentence.failed;
	return status;
}

mb_status link_fail_errno(struct link *link, mb_status status, const char *what)
{
	char reason[128];

	return link_fail(link, status, "%s: %s", what, strerror_r(errno, reason, sizeof(reason)));
}

mb_status link_fail_memory(struct link *link)
{
	return link_fail_with(link, MB_NO_MEMORY, span_of("out of memory"));
}

mb_status link_decoded(struct link *link, mb_status status)
{
	if (status == MB_PROTOCOL_ERROR)
		return link_fail(link, status, "the daemon's reply does not fit the request");
	return status == MB_NO_MEMORY ? link_fail_memory(link) : status;
}

mb_status link_status_of(struct link *link, const struct reply *reply)
{
	struct span sentence;

	if (!reply_is(reply, REPLY_ERROR))
		return MB_OK;

	mb_status status = decode_error(reply, &sentence);

	return fail_printably(link, status, sentence);
}

const char *link_error(const struct link *link)
{
	return link->error.failed ? "out of memory" : buffer_span(&link->error).data;
}

/* A relative path is made absolute where that fits, so that chdir() does not lose the daemon. */
mb_status link_set_address(struct link *link, const char *path)
{
	char *target = link->address.sun_path;
	size_t room = sizeof(link->address.sun_path), size = strlen(path), start = 0;

	if (size == 0)
		return link_fail(link, MB_INVALID_ARGUMENT, "the socket's path is empty");
	if (size >= room)
		return link_fail(link, MB_INVALID_ARGUMENT,
				 "the socket's path has %zu bytes, and Linux allows %zu: %s", size,
				 room - 1, path);
	if (path[0] != '/' && size + 2 < room && getcwd(target, room - size - 1)) {
		start = strlen(target);
		target[start++] = '/';
	}
	memcpy(target + start, path, size + 1);
	link->address.sun_family = AF_UNIX;
	return MB_OK;
}

mb_status link_adopt(struct link *link, int fd)
{
	struct stat file;

	if (fstat(fd, &file) != 0)
		return link_fail_errno(link, MB_INVALID_ARGUMENT, "cannot use the descriptor");
	link->socket = (struct descriptor){ fd, file.st_dev, file.st_ino };
	if (!S_ISSOCK(file.st_mode))
		return link_fail(link, MB_INVALID_ARGUMENT, "descriptor %d is not a socket", fd);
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

mb_status link_dial(struct link *link, uint32_t timeout_ms)
{
	char what[sizeof(link->address.sun_path) + 32];

	if (!link_can_dial(link))
		return link_fail(link, MB_NO_DAEMON,
				 "the connection is gone, and was made from a descriptor");
	snprintf(what, sizeof(what), "cannot connect to %s", link->address.sun_path);

	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | (timeout_ms ? 0 : SOCK_NONBLOCK), 0);

	if (fd < 0)
		return link_fail_errno(link, MB_NO_DAEMON, what);
	if (connect_within(fd, &link->address, timeout_ms) == 0)
		return link_adopt(link, fd);

	mb_status status =
		link_fail_errno(link, errno == EACCES ? MB_ACCESS_DENIED : MB_NO_DAEMON, what);

	close(fd);
	return status;
}

static void set_passed_fd(struct link *link, int fd)
{
	if (link->passed_fd >= 0)
		close(link->passed_fd);
	link->passed_fd = fd;
}

static bool is_still_open(const struct descriptor *descriptor)
{
	struct stat file;

	return fstat(descriptor->fd, &file) == 0 && file.st_dev == descriptor->device &&
	       file.st_ino == descriptor->inode;
}

/* The owner shuts the socket down, so that a child's copy cannot keep its handles open. */
void link_close(struct link *link)
{
	if (link_is_open(link) && is_still_open(&link->socket)) {
		if (!guard_is_inherited(&link->guard))
			shutdown(link->socket.fd, SHUT_RDWR);
		close(link->socket.fd);
	}
	link->socket.fd = -1;
	set_passed_fd(link, -1);
	link_clear_requests(link);
	buffer_deinit(&link->out);
	buffer_deinit(&link->in);
	link->taken = 0;
	link->scan = (struct reply_scan){ 0 };
}

/* Redis's rule for a client's name: printable ASCII without spaces. */
void link_append_hello(struct link *link)
{
	char name[LONGEST_PROGRAM_NAME + 1];

	snprintf(name, sizeof(name), "%s", program_invocation_short_name);
	for (char *byte = name; *byte; byte++)
		if (*byte <= ' ' || *byte > '~')
			*byte = '_';
	words_append(&link->out, WORDS(TEXT("HELLO"), NUMBER(3), TEXT("SETNAME"), TEXT(name)));
}

mb_status link_receive_hello(struct link *link, uint32_t timeout_ms)
{
	struct reply *reply;
	mb_status status = link_receive(link, timeout_ms, &reply);

	if (status != MB_OK)
		return status;
	status = link_status_of(link, reply);
	if (status == MB_OK && !reply_is(reply, REPLY_MAP))
		status = link_decoded(link, MB_PROTOCOL_ERROR);
	mb_free(reply);
	return status;
}

void link_send(struct link *link)
{
	if (link_sent_all(link) || link->send_failed || link->out.failed)
		return;

	ssize_t size = send(link->socket.fd, link->out.data + link->sent,
			    link->out.size - link->sent, MSG_NOSIGNAL | MSG_DONTWAIT);

	if (size >= 0)
		link->sent += (size_t)size;
	else if (errno != EAGAIN && errno != EINTR)
		link->send_failed = true;
}

void link_clear_requests(struct link *link)
{
	empty(&link->out);
	link->sent = 0;
	link->send_failed = false;
}

static void take_descriptors(struct link *link, struct msghdr *message)
{
	struct cmsghdr *header = CMSG_FIRSTHDR(message);

	if (!header || header->cmsg_level != SOL_SOCKET || header->cmsg_type != SCM_RIGHTS)
		return;
	for (size_t at = 0; CMSG_LEN(at + sizeof(int)) <= header->cmsg_len; at += sizeof(int)) {
		int fd;

		memcpy(&fd, CMSG_DATA(header) + at, sizeof(fd));
		set_passed_fd(link, fd);
	}
}

/* MB_TIMED_OUT, with no sentence, if there was nothing to read. */
static mb_status read_some(struct link *link, int flags)
{
	alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];

	buffer_drop_front(&link->in, link->taken);
	link->taken = 0;
	if (!buffer_reserve(&link->in, LEAST_READ))
		return link_fail_memory(link);

	struct iovec room = { link->in.data + link->in.size,
			      link->in.capacity - link->in.size - 1 };
	struct msghdr message = { .msg_iov = &room,
				  .msg_iovlen = 1,
				  .msg_control = control,
				  .msg_controllen = sizeof(control) };
	ssize_t size = recvmsg(link->socket.fd, &message, flags | MSG_CMSG_CLOEXEC);

	if (size < 0 && (errno == EAGAIN || errno == EINTR))
		return MB_TIMED_OUT;
	if (size < 0 && errno != ECONNRESET)
		return link_fail_errno(link, MB_DISCONNECTED, "cannot read from the daemon");
	if (size <= 0)
		return link_fail(link, MB_DISCONNECTED, "the daemon closed the connection");
	take_descriptors(link, &message);
	link->in.size += (size_t)size;
	return MB_OK;
}

/* A daemon that has stopped reading may have said why, so a failed send still reads what is there.
 */
static mb_status move_bytes(struct link *link, uint32_t timeout_ms)
{
	link_send(link);

	bool may_block = link_sent_all(link) && timeout_ms == MB_FOREVER;
	mb_status status = read_some(link, may_block ? 0 : MSG_DONTWAIT);

	if (status != MB_TIMED_OUT)
		return status;
	if (link->send_failed)
		return link_fail(link, MB_DISCONNECTED, "the daemon has stopped reading");
	if (wait_for_events(link->socket.fd, link_sent_all(link) ? POLLIN : POLLIN | POLLOUT,
			    deadline_after(timeout_ms)))
		return MB_OK;
	return timeout_ms == 0
		       ? status
		       : link_fail(link, status, "the daemon was silent for %u ms", timeout_ms);
}

/* The bytes are wiped, since they may spell a secret. */
static mb_status take_reply(struct link *link, struct reply **reply)
{
	*reply = result_new(reply_tree_size(&link->scan));
	if (!*reply)
		return link_fail_memory(link);
	reply_build(&link->scan, link->in.data + link->taken, *reply);
	explicit_bzero(link->in.data + link->taken, link->scan.size);
	link->taken += link->scan.size;
	link->scan = (struct reply_scan){ 0 };
	if (link->taken == link->in.size) {
		empty(&link->in);
		link->taken = 0;
	}
	return MB_OK;
}

mb_status link_receive(struct link *link, uint32_t timeout_ms, struct reply **reply)
{
	mb_status status = link->out.failed ? link_fail_memory(link) : MB_OK;

	*reply = NULL;
	while (status == MB_OK) {
		struct span input = { buffer_span(&link->in).data + link->taken,
				      link->in.size - link->taken };
		enum reply_progress progress = reply_scan(&link->scan, input);

		if (progress == REPLY_WHOLE)
			return take_reply(link, reply);
		if (progress == REPLY_BAD)
			return link_fail(link, MB_PROTOCOL_ERROR, "the daemon's reply has %s",
					 link->scan.fault);
		status = move_bytes(link, timeout_ms);
	}
	return status;
}
