/* One socket to the daemon: bytes out, replies in, and the sentence for the last failure. */
#pragma once

#include "client/lib/threads.h"
#include "protocol/reply.h"

#include <metabase.h>
#include <sys/un.h>

/* A descriptor, and enough to tell whether a child has since closed it and reused its number. */
struct descriptor {
	int fd;
	dev_t device;
	ino_t inode;
};

struct connection {
	struct usage usage;
	struct sockaddr_un address; /* an empty path if there is no way to reconnect */
	struct descriptor socket;
	int passed_fd;	   /* the latest that came with a reply */
	struct buffer out; /* requests, for connection_send() or connection_receive() */
	size_t sent;
	bool send_failed, has_connected;
	struct buffer in;
	size_t taken;
	struct reply_scan scan;
	struct buffer error;
	uint64_t request_bytes; /* the daemon's limit, or 0 if it has not said */
	bool has_older_daemon;
};

void connection_init(struct connection *connection);
void connection_deinit(struct connection *connection);

/* Sets the sentence, and returns the status. */
mb_status connection_fail(struct connection *connection, mb_status status, const char *format, ...)
	PRINTF_LIKE(3, 4);
mb_status connection_fail_with(struct connection *connection, mb_status status,
			       struct span sentence);
mb_status connection_fail_errno(struct connection *connection, mb_status status, const char *what);
mb_status connection_fail_memory(struct connection *connection);

/* Passes on the status of decoding a reply, with a sentence if it is a failure. */
mb_status connection_decoded(struct connection *connection, mb_status status);

/* MB_OK, or the status and sentence of an error reply. */
mb_status connection_status_of(struct connection *connection, const struct reply *reply);

const char *connection_error(const struct connection *connection);

mb_status connection_set_address(struct connection *connection, const char *path);
mb_status connection_open(struct connection *connection, uint32_t timeout_ms);
mb_status connection_adopt(struct connection *connection, int fd);
void connection_close(struct connection *connection);
void connection_close_socket(struct connection *connection); /* and leaves the buffers alone */

/* Appends the HELLO that starts a connection, and waits for the reply to it. */
void connection_append_hello(struct connection *connection);
mb_status connection_receive_hello(struct connection *connection, uint32_t timeout_ms);

/* Sends what the socket takes without blocking. */
void connection_send(struct connection *connection);

/* Forgets the requests, once they have been answered. */
void connection_clear_requests(struct connection *connection);

/*
 * Gives the next reply, an error reply too, as a result. Goes on sending meanwhile, so that neither
 * side can wait for the other for ever. MB_TIMED_OUT after that much silence.
 */
mb_status connection_receive(struct connection *connection, uint32_t timeout_ms,
			     struct reply **reply);

static inline bool connection_is_open(const struct connection *connection)
{
	return connection->socket.fd >= 0;
}

static inline bool connection_can_reconnect(const struct connection *connection)
{
	return connection->address.sun_path[0] != '\0';
}

static inline bool connection_sent_all(const struct connection *connection)
{
	return connection->sent == connection->out.size;
}

/* A time on the monotonic clock, or never for MB_FOREVER; and the milliseconds until it. */
uint64_t deadline_after(uint32_t timeout_ms);
uint32_t deadline_left(uint64_t deadline);

/* poll() on one descriptor, through signals. Gives the events, or 0 when the time is up. */
int wait_for_events(int fd, short events, uint64_t deadline);
