/* One socket to the daemon: bytes out, replies in, and the sentence for the last failure. */
#pragma once

#include "client/lib/guard.h"
#include "protocol/reply.h"

#include <metabase.h>
#include <sys/un.h>

/* A descriptor, and enough to tell whether a child has since closed it and reused its number. */
struct descriptor {
	int fd;
	dev_t device;
	ino_t inode;
};

struct link {
	struct guard guard;
	struct sockaddr_un address; /* an empty path if there is no way to reconnect */
	struct descriptor socket;
	int passed_fd;	   /* the latest that came with a reply */
	struct buffer out; /* requests; append, then call link_send() or link_receive() */
	size_t sent;
	bool send_failed;
	struct buffer in;
	size_t taken;
	struct reply_scan scan;
	struct buffer error;
};

void link_init(struct link *link);
void link_deinit(struct link *link);

/* Sets the sentence, and returns the status. */
mb_status link_fail(struct link *link, mb_status status, const char *format, ...) PRINTF_LIKE(3, 4);
mb_status link_fail_with(struct link *link, mb_status status, struct span sentence);
mb_status link_fail_errno(struct link *link, mb_status status, const char *what);
mb_status link_fail_memory(struct link *link);

/* Passes on the status of decoding a reply, with a sentence if it is a failure. */
mb_status link_decoded(struct link *link, mb_status status);

/* MB_OK, or the status and sentence of an error reply. */
mb_status link_status_of(struct link *link, const struct reply *reply);

const char *link_error(const struct link *link);

mb_status link_set_address(struct link *link, const char *path);
mb_status link_dial(struct link *link, uint32_t timeout_ms);
mb_status link_adopt(struct link *link, int fd);
void link_close(struct link *link);

/* Appends the HELLO that starts a connection, and waits for the reply to it. */
void link_append_hello(struct link *link);
mb_status link_receive_hello(struct link *link, uint32_t timeout_ms);

/* Sends what the socket takes without blocking. */
void link_send(struct link *link);

/* Forgets the requests, once they have been answered. */
void link_clear_requests(struct link *link);

/*
 * Gives the next reply, an error reply too, as a result. Goes on sending meanwhile, so that neither
 * side can wait for the other for ever. MB_TIMED_OUT after that much silence.
 */
mb_status link_receive(struct link *link, uint32_t timeout_ms, struct reply **reply);

static inline bool link_is_open(const struct link *link)
{
	return link->socket.fd >= 0;
}

static inline bool link_can_dial(const struct link *link)
{
	return link->address.sun_path[0] != '\0';
}

static inline bool link_sent_all(const struct link *link)
{
	return link->sent == link->out.size;
}

/* A time on the monotonic clock, or never for MB_FOREVER; and the milliseconds until it. */
uint64_t deadline_after(uint32_t timeout_ms);
uint32_t deadline_left(uint64_t deadline);

/* poll() on one descriptor, through signals. Gives the events, or 0 when the time is up. */
int wait_for_events(int fd, short events, uint64_t deadline);
