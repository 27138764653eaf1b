/*
 * The socket is read and written directly, under uv_poll: a uv_stream can neither pass a bare
 * descriptor nor stop reading and still see its peer die.
 *
 * Any request or reply may hold a secret, so each is wiped once it is answered or sent.
 */

#include "daemon/server/net/connection.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/server/call_wait.h"
#include "daemon/server/commit/guard_roster.h"
#include "daemon/server/server.h"
#include "protocol/request.h"

#include <inttypes.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
	READ_BYTES = 16 * 1024,
	KEPT_BYTES = 64 * 1024, /* a larger buffer is freed when it is empty */
	SEND_BYTES = 256 * 1024,
	REQUESTS_PER_TURN = 128,
	CLOSING_MS = 2000,
	MOST_REFUSED = 64, /* beyond this many, a refusal is not waited on */
	REFUSAL_LOG_MS = 1000,
};

enum connection_state {
	CONNECTION_OPEN,
	CONNECTION_CLOSING, /* its last reply is on the way, and what it sends is dropped */
	CONNECTION_CLOSED,  /* kept only until its call returns */
};

struct connection {
	struct connections *all;
	struct link ready;
	enum connection_state state;
	int socket, interest;
	bool input_ended, input_paused, is_being_served;
	uv_poll_t poll;
	unsigned references; /* one for each libuv handle, and one for a call under way */

	struct buffer input, output;
	size_t consumed, sent;
	struct request request;
	struct session session;
	struct call call;
};

static const struct limits *limits_of(const struct connection *connection)
{
	return &connection->session.state->config.limits;
}

static void connection_wake(struct connection *connection)
{
	if (connection->state != CONNECTION_CLOSED && !list_linked(&connection->ready))
		list_append(&connection->all->ready, &connection->ready);
}

static bool has_pending_writes(const struct connection *connection)
{
	return !list_empty(&connection->session.pending_writes);
}

static void free_if_unused(struct connection *connection)
{
	if (connection->references > 0 || has_pending_writes(connection))
		return;
	call_deinit(&connection->call);
	request_deinit(&connection->request);
	session_discard(&connection->session, &connection->input);
	session_discard(&connection->session, &connection->output);
	session_deinit(&connection->session);
	free(connection);
}

static void connection_unref(struct connection *connection)
{
	connection->references--;
	free_if_unused(connection);
}

static void on_closed(uv_handle_t *handle)
{
	connection_unref(handle->data);
}

/* Its handles die at once; its memory goes once a call that is under way has returned. */
static void connection_close(struct connection *connection)
{
	if (connection->state == CONNECTION_CLOSED)
		return;
	connection->state = CONNECTION_CLOSED;
	list_remove(&connection->ready);
	call_abandon(&connection->call);
	guard_disconnect(connection->session.guard, "its connection has ended");
	consumer_disconnect(connection->session.consumer);
	rollouts_lose(&connection->all->server->rollouts, &connection->session);
	agent_lose(&connection->all->server->sharing.agent, &connection->session);
	handles_close_all(&connection->session);
	if (connection->session.account)
		connection->session.state->stats.clients--;
	else
		connection->all->refused--;
	uv_close((uv_handle_t *)&connection->poll, on_closed);
	uv_close((uv_handle_t *)&connection->call.wait.timer, on_closed);
	uv_close((uv_handle_t *)&connection->session.hold, on_closed);
	close(connection->socket);
}

static void on_close_due(uv_timer_t *timer)
{
	connection_close(timer->data);
}

/* A slow disk must not use up the time that the client has to read its replies. */
static void start_closing_time(struct connection *connection)
{
	if (connection->state == CONNECTION_CLOSING && !has_pending_writes(connection))
		uv_timer_start(&connection->call.wait.timer, on_close_due, CLOSING_MS, 0);
}

/* Closing at once would fail the client's next write before it has read why. */
static void connection_close_after_replies(struct connection *connection)
{
	connection->state = CONNECTION_CLOSING;
	connection->input_paused = false;
	handles_close_all(&connection->session);
	start_closing_time(connection);
	connection_wake(connection);
}

static void connection_wind_down(struct connection *connection)
{
	if (connection->state == CONNECTION_CLOSED)
		return;
	shutdown(connection->socket, SHUT_RD);
	call_interrupt(&connection->call);
	handles_close_all(&connection->session);
	connection_wake(connection);
}

/* A client that only shut down its sending half still gets its answers. */
static bool has_hung_up(const struct connection *connection)
{
	struct pollfd probe = { .fd = connection->socket };

	return poll(&probe, 1, 0) != 0;
}

static void receive(struct connection *connection)
{
	struct buffer *input = &connection->input;

	if (connection->state == CONNECTION_CLOSING)
		connection->consumed = input->size;
	buffer_drop_front(input, connection->consumed);
	connection->consumed = 0;
	buffer_reserve(input, READ_BYTES - 1);

	ssize_t size = recv(connection->socket, input->data + input->size,
			    input->capacity - input->size - 1, 0);

	if (size > 0)
		input->size += (size_t)size;
	else if (size == 0 && !has_hung_up(connection))
		connection->input_ended = true;
	else if (size == 0 || (errno != EAGAIN && errno != EINTR))
		connection_close(connection);
}

static size_t unsent(const struct connection *connection)
{
	return connection->output.size - connection->sent;
}

static bool output_is_full(const struct connection *connection)
{
	const struct limits *limits = limits_of(connection);
	uint64_t share = limits->bytes_per_user / 16;

	return unsent(connection) >= limits->output_bytes ||
	       (!connection->session.peer.administrator && unsent(connection) >= share);
}

static void on_event(uv_poll_t *poll, int status, int events)
{
	struct connection *connection = poll->data;

	/* Nobody sends urgent data here; libuv reports a hang-up as whatever was asked for. */
	if (status < 0 || ((events & UV_PRIORITIZED) && !(events & UV_READABLE))) {
		connection_close(connection);
		return;
	}
	if (events & UV_READABLE) {
		/* A call's arguments lie in the input, which must then stay where it is. */
		if (connection->call.state != CALL_IDLE || output_is_full(connection) ||
		    !call_has_room_for_writes(&connection->call))
			connection->input_paused = true;
		else if (!list_linked(&connection->ready) ||
			 connection->consumed == connection->input.size)
			receive(connection);
	}
	connection_wake(connection);
}

static void watch(struct connection *connection)
{
	int interest = UV_PRIORITIZED | (unsent(connection) ? UV_WRITABLE : 0) |
		       (connection->input_ended || connection->input_paused ? 0 : UV_READABLE);

	if (interest != connection->interest)
		uv_poll_start(&connection->poll, interest, on_event);
	connection->interest = interest;
}

static ssize_t send_with_counters(struct connection *connection, size_t size)
{
	union {
		struct cmsghdr header;
		char space[CMSG_SPACE(sizeof(int))];
	} control = { .space = { 0 } };
	struct iovec bytes = { connection->output.data + connection->sent, size };
	struct msghdr message = { .msg_iov = &bytes,
				  .msg_iovlen = 1,
				  .msg_control = &control,
				  .msg_controllen = sizeof(control) };

	control.header.cmsg_len = CMSG_LEN(sizeof(int));
	control.header.cmsg_level = SOL_SOCKET;
	control.header.cmsg_type = SCM_RIGHTS;
	memcpy(CMSG_DATA(&control.header), &connection->all->server->counters.descriptor,
	       sizeof(int));

	ssize_t sent = sendmsg(connection->socket, &message, MSG_NOSIGNAL);

	/* With too many descriptors in flight, the client does without. */
	connection->session.attach_counters = sent < 0 && errno != ETOOMANYREFS;
	if (sent < 0 && !connection->session.attach_counters)
		errno = EAGAIN;
	return sent;
}

static bool flush(struct connection *connection)
{
	struct buffer *output = &connection->output;
	size_t size = unsent(connection) < SEND_BYTES ? unsent(connection) : SEND_BYTES;

	if (size == 0)
		return true;

	ssize_t sent = connection->session.attach_counters
			       ? send_with_counters(connection, size)
			       : send(connection->socket, output->data + connection->sent, size,
				      MSG_NOSIGNAL);

	if (sent < 0)
		return errno == EAGAIN || errno == EINTR;
	explicit_bzero(output->data + connection->sent, (size_t)sent);
	connection->sent += (size_t)sent;
	if (unsent(connection) == 0) {
		output->size = connection->sent = 0;
	} else if (connection->sent >= unsent(connection) &&
		   output->size > 2 * limits_of(connection)->output_bytes) {
		buffer_drop_front(output, connection->sent);
		connection->sent = 0;
	}
	if (output->size == 0 && output->capacity > KEPT_BYTES)
		session_discard(&connection->session, output);
	return true;
}

static void refuse_request(struct connection *connection, enum request_state state)
{
	struct error error;

	if (state == REQUEST_TOO_LARGE)
		error_format(&error, STATUS_LIMIT_EXCEEDED,
			     "the request is larger than %" PRIu64 " bytes (limits.request_bytes)",
			     limits_of(connection)->request_bytes);
	else
		error_format(&error, STATUS_ERR, "Protocol error: %s", connection->request.problem);
	resp_error(call_reply_buffer(&connection->call), error.status, error.text);
	connection_close_after_replies(connection);
}

static void end_request(struct connection *connection)
{
	explicit_bzero((char *)connection->call.request.data, connection->call.request.size);
	connection->call.request = span_of("");
	request_reset(&connection->request);
}

static void on_call_ended(struct call *call)
{
	struct connection *connection = CONTAINER_OF(call, struct connection, call);

	end_request(connection);
	if (connection->session.quitting && connection->state == CONNECTION_OPEN)
		connection_close_after_replies(connection);
	if (!connection->is_being_served)
		connection_wake(connection);
	connection_unref(connection);
}

static void on_write_answered(struct call *call)
{
	struct connection *connection = CONTAINER_OF(call, struct connection, call);

	start_closing_time(connection);
	connection_wake(connection);
	free_if_unused(connection);
}

static void start_call(struct connection *connection, call_step *step)
{
	connection->references++;
	call_start(&connection->call, step);
}

/* False when there is no whole request. */
static bool run_request(struct connection *connection)
{
	struct request *request = &connection->request;
	struct span input = buffer_span(&connection->input);
	enum request_state state = request_parse(request,
						 (struct span){ input.data + connection->consumed,
								input.size - connection->consumed },
						 limits_of(connection)->request_bytes);

	if (state == REQUEST_INCOMPLETE)
		return false;
	if (state != REQUEST_READY) {
		refuse_request(connection, state);
		return false;
	}
	connection->call.request =
		(struct span){ input.data + connection->consumed, request->size };
	connection->consumed += request->size;
	if (request_count(request) == 0) {
		end_request(connection);
		return true;
	}
	connection->session.state->stats.requests++;
	call_take_words(&connection->call, request_words(request), request_count(request));
	start_call(connection, connection->all->server->hooks.dispatch);
	return true;
}

static bool can_run(const struct connection *connection)
{
	return connection->state == CONNECTION_OPEN && connection->call.state == CALL_IDLE &&
	       !output_is_full(connection) && call_has_room_for_writes(&connection->call);
}

static void connection_serve(struct connection *connection)
{
	size_t most_output = connection->output.size + SEND_BYTES;
	bool starved = false;

	connection->is_being_served = true;
	for (unsigned i = 0; i < REQUESTS_PER_TURN && !starved && can_run(connection) &&
			     connection->output.size < most_output;
	     i++)
		starved = !run_request(connection);
	connection->is_being_served = false;
	if (connection->input_paused || connection->consumed < connection->input.size)
		consumer_interrupt(connection->session.consumer);
	if (!flush(connection)) {
		connection_close(connection);
		return;
	}
	if (starved) {
		connection->input_paused = false;
		if (connection->consumed == connection->input.size &&
		    connection->input.capacity > KEPT_BYTES) {
			session_discard(&connection->session, &connection->input);
			connection->consumed = 0;
		}
	} else if (can_run(connection)) {
		connection_wake(connection);
	}

	bool finished = starved || connection->state == CONNECTION_CLOSING;
	bool answered = unsent(connection) == 0 && !has_pending_writes(connection);

	if (finished && answered && connection->input_ended) {
		connection_close(connection);
		return;
	}
	if (connection->state == CONNECTION_CLOSING && answered)
		shutdown(connection->socket, SHUT_WR);
	watch(connection);
}

static void refuse(struct connection *connection, const struct error *error)
{
	struct connections *all = connection->all;
	uint64_t now_ms = call_now_ms(&connection->call);

	if (now_ms >= all->next_log_ms) {
		all->next_log_ms = now_ms + REFUSAL_LOG_MS;
		log_event(EVENT_CLIENT_REFUSED, "refused pid %" PRIu32 ": %s",
			  connection->session.author.pid, error->text);
	}
	resp_error(&connection->output, error->status, error->text);
	if (++all->refused <= MOST_REFUSED) {
		connection_close_after_replies(connection);
		return;
	}
	send(connection->socket, connection->output.data, connection->output.size, MSG_NOSIGNAL);
	connection_close(connection);
}

static bool look_up_name(struct call *call)
{
	struct session *session = call->session;

	user_name(session->peer.user, session->author.user);
	if (session->peer.login != session->peer.user)
		user_name(session->peer.login, session->author.login);
	return true;
}

static bool remember_name(struct call *call)
{
	memcpy(call->session->account->name, call->session->author.user, NAME_BYTES);
	return true;
}

static bool find_name(struct call *call)
{
	return call_offload(call, WORKER_QUERIES, look_up_name, remember_name);
}

void connections_add(struct connections *connections, int socket)
{
	struct server *server = connections->server;
	struct connection *connection = NEW(struct connection);
	struct session *session = &connection->session;
	struct error error;

	if (uv_poll_init(server->state.loop, &connection->poll, socket) != 0) {
		close(socket);
		free(connection);
		return;
	}
	connection->all = connections;
	connection->socket = socket;
	connection->input.secret = connection->output.secret = true;
	connection->references = 3;
	session_init(session, &server->state);
	session->id = server->handles.next_number++;
	list_append(&server->handles.sessions, &session->link);
	call_init(&connection->call, server, session);
	connection->call.replies = &connection->output;
	connection->call.request = span_of("");
	connection->call.ended = on_call_ended;
	connection->call.write_answered = on_write_answered;
	connection->poll.data = connection->call.wait.timer.data = session->hold.data = connection;
	if (!client_limits_admit(&connections->limits, session, socket, &error))
		refuse(connection, &error);
	else if (session->account->name[0] && session->peer.login == session->peer.user)
		memcpy(session->author.user, session->account->name, NAME_BYTES);
	else
		start_call(connection, find_name);
	connection_wake(connection);
}

void connections_serve(struct connections *connections)
{
	struct link turn;

	list_init(&turn);
	list_splice(&turn, &connections->ready);
	for (struct link *link; (link = list_take(&turn));)
		connection_serve(CONTAINER_OF(link, struct connection, ready));
}

void connections_wind_down(struct connections *connections)
{
	LIST_EACH (link, &connections->server->handles.sessions)
		connection_wind_down(CONTAINER_OF(link, struct connection, session.link));
}

void connections_close(struct connections *connections)
{
	LIST_EACH (link, &connections->server->handles.sessions)
		connection_close(CONTAINER_OF(link, struct connection, session.link));
}

void connections_init(struct connections *connections, struct server *server)
{
	*connections = (struct connections){ .server = server };
	list_init(&connections->ready);
	client_limits_init(&connections->limits, &server->state.self);
}

void connections_deinit(struct connections *connections)
{
	client_limits_deinit(&connections->limits);
}
