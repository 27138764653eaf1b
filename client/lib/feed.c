/* Following changes: the log, the feed as a blocking call and as a descriptor, and guards. */
#include "client/lib/call.h"

#include <poll.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/param.h>
#include <sys/timerfd.h>
#include <unistd.h>

enum {
	/* Each empty reply moves `since` on, or a quiet path would fall off the log's end. */
	LONGEST_WAIT_MS = 30000,
};

#define CHANGES_WORDS(since, path, wait_ms, flags) \
	WORDS(TEXT("CHANGES"), NUMBER(since), PATH(path), NUMBER(wait_ms), FLAGS(flags, MB_REVEAL))

mb_status mb_log(mb_client *client, const char *path, uint64_t before, uint32_t count,
		 unsigned flags, mb_feed **feed)
{
	return call_result(client,
			   WORDS(TEXT("LOG"), PATH(path),
				 NUMBER_OPTION("BEFORE", before, before != MB_NOW),
				 NUMBER_OPTION("COUNT", count, true), FLAGS(flags, MB_REVEAL),
				 listed_changes(client)),
			   &log_shape, feed);
}

static mb_status resolve_now(mb_client *client, uint64_t *since)
{
	if (*since != MB_NOW)
		return MB_OK;
	return client_number(client, WORDS(TEXT("GETSYSTEMCHANGENUMBER")), since);
}

static mb_status await_changes(mb_client *client, uint64_t since, const char *path, unsigned flags,
			       uint64_t deadline, mb_feed **feed)
{
	for (struct backoff backoff = RECONNECT_BACKOFF;;) {
		uint32_t left = deadline_left(deadline);
		mb_status status = client_result(
			client, CHANGES_WORDS(since, path, MIN(left, LONGEST_WAIT_MS), flags),
			&feed_shape, feed);

		if (status == MB_OK && (*feed)->count == 0 && deadline_left(deadline) > 0) {
			since = (*feed)->number;
			mb_free(*feed);
		} else if (!client_awaits_daemon(client, status, &backoff, deadline)) {
			return status;
		}
	}
}

mb_status mb_changes(mb_client *client, uint64_t since, const char *path, unsigned flags,
		     uint32_t timeout_ms, mb_feed **feed)
{
	mb_feed *found = NULL;
	mb_status status = client_enter(client);

	if (status == MB_OK) {
		status = resolve_now(client, &since);
		if (status == MB_OK)
			status = await_changes(client, since, path, flags,
					       deadline_after(timeout_ms), &found);
		client_leave(client, status);
	}
	deliver(found, feed);
	return status;
}

/*
 * The caller's descriptor is an epoll instance. It holds the socket, on which a request is always
 * waiting, or while there is none a timer for the next attempt to connect.
 */
struct mb_watch {
	struct connection connection;
	int epoll_fd, timer_fd;
	bool has_hello;
	struct backoff backoff;
	uint64_t since;
	unsigned flags;
	char path[];
};

/* Setting the timer also takes back an expiry that was not read. */
static void set_timer(const mb_watch *watch, uint64_t nanoseconds)
{
	struct itimerspec time = { .it_value = { (time_t)(nanoseconds / 1000000000),
						 (long)(nanoseconds % 1000000000) } };

	timerfd_settime(watch->timer_fd, 0, &time, NULL);
}

static bool pause_is_over(const mb_watch *watch)
{
	uint64_t expiries;

	return read(watch->timer_fd, &expiries, sizeof(expiries)) > 0;
}

static void disconnect(mb_watch *watch, uint32_t pause_ms)
{
	if (connection_is_open(&watch->connection))
		epoll_ctl(watch->epoll_fd, EPOLL_CTL_DEL, watch->connection.socket.fd, NULL);
	connection_close(&watch->connection);
	set_timer(watch, (uint64_t)pause_ms * 1000000 + 1);
}

static mb_status listen_to_socket(mb_watch *watch, int operation)
{
	struct epoll_event event = { .events = connection_sent_all(&watch->connection)
						       ? EPOLLIN
						       : EPOLLIN | EPOLLOUT };

	if (epoll_ctl(watch->epoll_fd, operation, watch->connection.socket.fd, &event) == 0)
		return MB_OK;
	return connection_fail_errno(&watch->connection, MB_ERROR, "cannot watch the socket");
}

static mb_status open_connection(mb_watch *watch, uint32_t timeout_ms)
{
	mb_status status = connection_open(&watch->connection, timeout_ms);

	if (status != MB_OK)
		return status;
	watch->has_hello = false;
	connection_append_hello(&watch->connection);
	return listen_to_socket(watch, EPOLL_CTL_ADD);
}

/* A failure to send shows at the next read, for which the socket is then ready. */
static void request_changes(mb_watch *watch)
{
	connection_clear_requests(&watch->connection);
	words_append(&watch->connection.out,
		     CHANGES_WORDS(watch->since, watch->path, LONGEST_WAIT_MS, watch->flags));
	connection_send(&watch->connection);
	listen_to_socket(watch, EPOLL_CTL_MOD);
}

static mb_status receive_hello(mb_watch *watch, uint32_t timeout_ms)
{
	mb_status status = connection_receive_hello(&watch->connection, timeout_ms);

	watch->has_hello = status == MB_OK;
	if (watch->has_hello)
		request_changes(watch);
	return status;
}

static mb_status receive_feed(mb_watch *watch, mb_feed **feed)
{
	struct reply *reply;
	mb_status status = connection_receive(&watch->connection, 0, &reply);

	if (status == MB_OK)
		status = connection_status_of(&watch->connection, reply);
	if (status == MB_OK)
		status = connection_decoded(&watch->connection, decode(&feed_shape, reply, feed));
	mb_free(reply);
	if (status != MB_OK)
		return status;
	watch->since = (*feed)->number;
	backoff_reset(&watch->backoff);
	request_changes(watch);
	if ((*feed)->count == 0) {
		mb_free(*feed);
		*feed = NULL;
	}
	return MB_OK;
}

/* Does what can be done without blocking. */
static mb_status advance(mb_watch *watch, mb_feed **feed)
{
	mb_status status = MB_OK;

	if (!connection_is_open(&watch->connection)) {
		if (!pause_is_over(watch))
			return MB_OK;
		status = open_connection(watch, 0);
	}
	if (status == MB_OK && !watch->has_hello)
		status = receive_hello(watch, 0);

	bool was_asked = status == MB_OK;

	if (was_asked)
		status = receive_feed(watch, feed);
	if (status == MB_TIMED_OUT)
		status = listen_to_socket(watch, EPOLL_CTL_MOD);
	if (status == MB_OK)
		return MB_OK;
	disconnect(watch, backoff_next(&watch->backoff));
	if (status == MB_SHUTTING_DOWN && was_asked) /* told once, as metabase.h promises */
		return status;
	return daemon_is_away(status) ? MB_OK : status;
}

static mb_status start(mb_watch *watch, uint32_t timeout_ms)
{
	struct epoll_event event = { .events = EPOLLIN };

	watch->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
	watch->timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
	if (watch->epoll_fd < 0 || watch->timer_fd < 0 ||
	    epoll_ctl(watch->epoll_fd, EPOLL_CTL_ADD, watch->timer_fd, &event) != 0)
		return connection_fail_errno(&watch->connection, MB_ERROR,
					     "cannot make a watch's descriptors");

	mb_status status = open_connection(watch, timeout_ms);

	return status == MB_OK ? receive_hello(watch, timeout_ms) : status;
}

static mb_status open_watch(mb_client *client, uint64_t since, const char *path, unsigned flags,
			    mb_watch **result)
{
	if (!result || flags & ~MB_REVEAL)
		return connection_fail(&client->connection, MB_INVALID_ARGUMENT,
				       result ? "a watch takes no flag but MB_REVEAL"
					      : "watch is NULL");

	mb_status status = resolve_now(client, &since);

	if (status != MB_OK)
		return status;

	mb_watch *watch = calloc(1, sizeof(*watch) + strlen(path) + 1);

	if (!watch)
		return connection_fail_memory(&client->connection);
	connection_init(&watch->connection);
	watch->connection.address = client->connection.address;
	watch->since = since;
	watch->flags = flags;
	watch->backoff = RECONNECT_BACKOFF;
	memcpy(watch->path, path, strlen(path) + 1);
	status = start(watch, client->reply_timeout_ms);
	if (status == MB_OK) {
		*result = watch;
		return MB_OK;
	}
	connection_fail_with(&client->connection, status,
			     span_of(connection_error(&watch->connection)));
	mb_watch_close(watch);
	return status;
}

mb_status mb_watch_open(mb_client *client, uint64_t since, const char *path, unsigned flags,
			mb_watch **watch)
{
	mb_status status = client_enter(client);

	deliver(NULL, watch);
	if (status != MB_OK)
		return status;
	return client_leave(client, open_watch(client, since, path ? path : "", flags, watch));
}

int mb_watch_fd(const mb_watch *watch)
{
	return watch ? watch->epoll_fd : -1;
}

static mb_status enter_watch(mb_watch *watch)
{
	if (!watch)
		return MB_INVALID_ARGUMENT;
	if (!usage_enter(&watch->connection.usage))
		return MB_MISUSE;
	if (!usage_is_inherited(&watch->connection.usage))
		return MB_OK;
	connection_fail(&watch->connection, MB_MISUSE, "the watch belongs to the parent process");
	usage_leave(&watch->connection.usage);
	return MB_MISUSE;
}

mb_status mb_watch_read(mb_watch *watch, uint32_t timeout_ms, mb_feed **feed)
{
	uint64_t deadline = deadline_after(timeout_ms);
	mb_feed *found = NULL;
	mb_status status = enter_watch(watch);

	if (status == MB_OK) {
		do
			status = advance(watch, &found);
		while (status == MB_OK && !found && deadline_left(deadline) > 0 &&
		       wait_for_events(watch->epoll_fd, POLLIN, deadline));
		usage_leave(&watch->connection.usage);
	}
	deliver(found, feed);
	return status;
}

mb_status mb_watch_seek(mb_watch *watch, uint64_t since)
{
	mb_status status = enter_watch(watch);

	if (status != MB_OK)
		return status;
	if (since == MB_NOW) {
		status = connection_fail(&watch->connection, MB_INVALID_ARGUMENT,
					 "since is not a change number");
	} else {
		watch->since = since;
		backoff_reset(&watch->backoff);
		disconnect(watch, 0);
	}
	usage_leave(&watch->connection.usage);
	return status;
}

const char *mb_watch_error(const mb_watch *watch)
{
	return watch ? connection_error(&watch->connection) : "";
}

/* Closes and no more: a parent may share the epoll instance and the timer. */
void mb_watch_close(mb_watch *watch)
{
	if (!watch || !usage_enter(&watch->connection.usage))
		return;
	connection_deinit(&watch->connection);
	if (watch->epoll_fd >= 0)
		close(watch->epoll_fd);
	if (watch->timer_fd >= 0)
		close(watch->timer_fd);
	free(watch);
}

mb_status mb_guard(mb_client *client, const char *path, uint32_t timeout_ms)
{
	return mb_guard_with(client, path, timeout_ms, NULL, NULL, 0);
}

mb_status mb_guard_with(mb_client *client, const char *path, uint32_t timeout_ms, const char *name,
			const char *nearest, unsigned flags)
{
	return call_ok(client,
		       WORDS(TEXT("GUARD"), PATH(path), NUMBER(timeout_ms), OPTION("NAME", name),
			     OPTION("NEAREST", nearest), FLAGS(flags, MB_NODE_ONLY)));
}

mb_status mb_forget_guard(mb_client *client, const char *name)
{
	return call_ok(client, WORDS(TEXT("FORGETGUARD"), TEXT(name)));
}

static mb_status ask_for_proposal(mb_client *client, uint64_t since, unsigned flags,
				  uint32_t wait_ms, mb_proposal **proposal)
{
	struct reply *reply = NULL;
	mb_status status = client_request(client,
					  WORDS(TEXT("PROPOSAL"), NUMBER(wait_ms),
						NUMBER_OPTION("SINCE", since, since != MB_NOW),
						FLAGS(flags, MB_REVEAL)),
					  &reply);

	if (status == MB_OK && reply->type != REPLY_NULL)
		status = connection_decoded(&client->connection,
					    decode(&proposal_shape, reply, proposal));
	mb_free(reply);
	return status;
}

static mb_status await_proposal(mb_client *client, uint64_t since, unsigned flags,
				uint64_t deadline, mb_proposal **proposal)
{
	struct backoff backoff = RECONNECT_BACKOFF;
	mb_status status;

	do
		status = ask_for_proposal(client, since, flags, deadline_left(deadline), proposal);
	while (client_awaits_daemon(client, status, &backoff, deadline));
	return status;
}

mb_status mb_next_proposal(mb_client *client, uint64_t since, unsigned flags, uint32_t timeout_ms,
			   mb_proposal **proposal)
{
	mb_proposal *found = NULL;
	mb_status status = client_enter(client);

	if (status == MB_OK)
		status = client_leave(client, await_proposal(client, since, flags,
							     deadline_after(timeout_ms), &found));
	deliver(found, proposal);
	return status;
}

mb_status mb_approve(mb_client *client, mb_handle handle)
{
	return call_ok(client, WORDS(TEXT("APPROVE"), NUMBER(handle)));
}

mb_status mb_refuse(mb_client *client, mb_handle handle, const char *reason)
{
	return call_ok(client, WORDS(TEXT("REFUSE"), NUMBER(handle), TEXT(reason)));
}

mb_status mb_pass_guards(mb_client *client, int on)
{
	return call_ok(client, WORDS(TEXT("PASSGUARDS"), TEXT(on ? "ON" : "OFF")));
}
