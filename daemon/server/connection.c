/*
 * The socket is read and written directly, under uv_poll: a uv_stream can neither pass a bare
 * descriptor nor stop reading and still see its peer die.
 *
 * Any request or reply may hold a secret, so each is wiped once it is answered or sent.
 */
#include "daemon/server/connection.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/server/admission.h"
#include "daemon/server/commands/multi.h"
#include "daemon/server/handle.h"

#include <inttypes.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
	READ_BYTES = 16 * 1024,
	KEPT_BYTES = 64 * 1024, /* a larger buffer is freed when it is empty */
	SEND_BYTES = 256 * 1024,
	QUICK_WIPE_BYTES = 4 * 1024 * 1024,
	REQUESTS_PER_TURN = 128,
	CLOSING_MS = 2000,
	DEFAULT_TIMEOUT_MS = 5000,
};

void connection_wake(struct connection *connection)
{
	if (connection->state != CONNECTION_CLOSED && !list_linked(&connection->ready))
		list_append(&connection->server->ready, &connection->ready);
}

bool connection_charge(struct connection *connection, uint64_t bytes, struct error *error)
{
	uint64_t most = connection->server->config.limits.bytes_per_user;

	if (!connection->peer.administrator && connection->account->bytes + bytes > most)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "this user's uploads and open changes would exceed %" PRIu64
				 " bytes (limits.bytes_per_user)",
				 most);
	connection->account->bytes += bytes;
	return true;
}

void connection_refund(struct connection *connection, uint64_t bytes)
{
	connection->account->bytes -= bytes;
}

static void release_buffer(void *buffer)
{
	buffer_deinit(buffer);
	free(buffer);
}

void connection_discard(struct connection *connection, struct buffer *buffer)
{
	if (buffer->capacity <= QUICK_WIPE_BYTES) {
		buffer_deinit(buffer);
		return;
	}

	struct buffer *garbage = NEW(struct buffer);

	*garbage = *buffer;
	*buffer = (struct buffer){ .secret = buffer->secret };
	server_discard(connection->server, release_buffer, garbage);
}

void connection_clear_transfer(struct connection *connection)
{
	if (connection->transfer.size > 0)
		connection_refund(connection, connection->transfer.size);
	connection_discard(connection, &connection->transfer);
	connection->downloaded = 0;
}

void connection_unref(struct connection *connection)
{
	if (--connection->references > 0)
		return;
	connection_clear_transfer(connection);
	multi_release(&connection->multi);
	admission_leave(connection);
	list_remove(&connection->link);
	call_deinit(&connection->call);
	request_deinit(&connection->request);
	connection_discard(connection, &connection->input);
	connection_discard(connection, &connection->output);
	free(connection->peer.groups);
	free(connection->message);
	free(connection);
}

static void on_closed(uv_handle_t *handle)
{
	connection_unref(handle->data);
}

void connection_close(struct connection *connection)
{
	if (connection->state == CONNECTION_CLOSED)
		return;
	connection->state = CONNECTION_CLOSED;
	list_remove(&connection->ready);
	call_abandon(&connection->call);
	handles_close_all(connection);
	admission_close(connection);
	uv_close((uv_handle_t *)&connection->poll, on_closed);
	uv_close((uv_handle_t *)&connection->wait, on_closed);
	uv_close((uv_handle_t *)&connection->hold, on_closed);
	close(connection->socket);
}

static void on_close_due(uv_timer_t *timer)
{
	connection_close(timer->data);
}

/* Closing at once would fail the client's next write before it has read why. */
void connection_close_after_replies(struct connection *connection)
{
	connection->state = CONNECTION_CLOSING;
	connection->input_paused = false;
	handles_close_all(connection);
	uv_timer_start(&connection->wait, on_close_due, CLOSING_MS, 0);
	connection_wake(connection);
}

void connection_wind_down(struct connection *connection)
{
	if (connection->state == CONNECTION_CLOSED)
		return;
	shutdown(connection->socket, SHUT_RD);
	call_interrupt(&connection->call);
	handles_close_all(connection);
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
	const struct limits *limits = &connection->server->config.limits;
	uint64_t share = limits->bytes_per_user / 16;

	return unsent(connection) >= limits->output_bytes ||
	       (!connection->peer.administrator && unsent(connection) >= share);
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
		if (connection->call.state != CALL_IDLE || output_is_full(connection))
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
	memcpy(CMSG_DATA(&control.header), &connection->server->cache_counters.descriptor,
	       sizeof(int));

	ssize_t sent = sendmsg(connection->socket, &message, MSG_NOSIGNAL);

	/* With too many descriptors in flight, the client does without. */
	connection->attach_counters = sent < 0 && errno != ETOOMANYREFS;
	if (sent < 0 && !connection->attach_counters)
		errno = EAGAIN;
	return sent;
}

static bool flush(struct connection *connection)
{
	struct buffer *output = &connection->output;
	size_t size = unsent(connection) < SEND_BYTES ? unsent(connection) : SEND_BYTES;

	if (size == 0)
		return true;

	ssize_t sent = connection->attach_counters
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
		   output->size > 2 * connection->server->config.limits.output_bytes) {
		buffer_drop_front(output, connection->sent);
		connection->sent = 0;
	}
	if (output->size == 0 && output->capacity > KEPT_BYTES)
		connection_discard(connection, output);
	return true;
}

static void refuse_request(struct connection *connection, enum request_state state)
{
	struct error error;

	if (state == REQUEST_TOO_LARGE)
		error_format(&error, STATUS_LIMIT_EXCEEDED,
			     "the request is larger than %" PRIu64 " bytes (limits.request_bytes)",
			     connection->server->config.limits.request_bytes);
	else
		error_format(&error, STATUS_ERR, "Protocol error: %s", connection->request.problem);
	resp_error(&connection->output, error.status, error.text);
	connection_close_after_replies(connection);
}

struct span connection_request(const struct connection *connection)
{
	size_t size = connection->request.size;

	return (struct span){ buffer_span(&connection->input).data + connection->consumed - size,
			      size };
}

void connection_end_request(struct connection *connection)
{
	struct span bytes = connection_request(connection);

	explicit_bzero((char *)bytes.data, bytes.size);
	request_reset(&connection->request);
}

/* False when there is no whole request. */
static bool run_request(struct connection *connection)
{
	struct request *request = &connection->request;
	struct span input = buffer_span(&connection->input);
	enum request_state state = request_parse(request,
						 (struct span){ input.data + connection->consumed,
								input.size - connection->consumed },
						 connection->server->config.limits.request_bytes);

	if (state == REQUEST_INCOMPLETE)
		return false;
	if (state != REQUEST_READY) {
		refuse_request(connection, state);
		return false;
	}
	connection->consumed += request->size;
	if (request_count(request) > 0)
		call_start(&connection->call, request_words(request), request_count(request));
	else
		connection_end_request(connection);
	return true;
}

static bool can_run(const struct connection *connection)
{
	return connection->state == CONNECTION_OPEN && connection->call.state == CALL_IDLE &&
	       !output_is_full(connection);
}

void connection_serve(struct connection *connection)
{
	size_t most_output = connection->output.size + SEND_BYTES;
	bool starved = false;

	for (unsigned i = 0; i < REQUESTS_PER_TURN && !starved && can_run(connection) &&
			     connection->output.size < most_output;
	     i++)
		starved = !run_request(connection);
	if (!flush(connection)) {
		connection_close(connection);
		return;
	}
	if (starved) {
		connection->input_paused = false;
		if (connection->consumed == connection->input.size &&
		    connection->input.capacity > KEPT_BYTES) {
			connection_discard(connection, &connection->input);
			connection->consumed = 0;
		}
	} else if (can_run(connection)) {
		connection_wake(connection);
	}

	bool finished = starved || connection->state == CONNECTION_CLOSING;

	if (finished && unsent(connection) == 0 && connection->input_ended) {
		connection_close(connection);
		return;
	}
	if (connection->state == CONNECTION_CLOSING && unsent(connection) == 0)
		shutdown(connection->socket, SHUT_WR);
	watch(connection);
}

void connection_open(struct server *server, int socket)
{
	struct connection *connection = NEW(struct connection);

	if (uv_poll_init(&server->loop, &connection->poll, socket) != 0) {
		close(socket);
		free(connection);
		return;
	}
	connection->server = server;
	connection->socket = socket;
	connection->timeout_ms = DEFAULT_TIMEOUT_MS;
	connection->input.secret = connection->output.secret = true;
	connection->references = 3; /* one for each libuv handle */
	uv_timer_init(&server->loop, &connection->wait);
	uv_timer_init(&server->loop, &connection->hold);
	connection->poll.data = connection->wait.data = connection->hold.data = connection;
	list_init(&connection->handles);
	list_append(&server->connections, &connection->link);
	call_init(&connection->call, connection);
	admission_enter(connection);
	connection_wake(connection);
}
