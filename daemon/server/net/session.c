/* A session's quota and buffers. */
#include "daemon/server/net/session.h"

#include "daemon/base/memory.h"
#include "daemon/server/state.h"

#include <inttypes.h>

enum {
	QUICK_WIPE_BYTES = 4 * 1024 * 1024,
	DEFAULT_TIMEOUT_MS = 5000,
};

bool session_may_be_agent(const struct session *session)
{
	return session->peer.administrator ||
	       session->peer.user == session->state->config.share_user;
}

static bool refuse_bytes(const struct limits *limits, struct error *error)
{
	return error_set(error, STATUS_LIMIT_EXCEEDED,
			 "this user's uploads and open changes would exceed %" PRIu64
			 " bytes (limits.bytes_per_user)",
			 limits->bytes_per_user);
}

bool session_may_hold(const struct session *session, const struct limits *limits, uint64_t bytes,
		      struct error *error)
{
	return session->peer.administrator || bytes <= limits->bytes_per_user ||
	       refuse_bytes(limits, error);
}

bool session_charge(struct session *session, uint64_t bytes, struct error *error)
{
	const struct limits *limits = &session->state->config.limits;

	if (!session_may_be_agent(session) &&
	    session->account->bytes + bytes > limits->bytes_per_user)
		return refuse_bytes(limits, error);
	session->account->bytes += bytes;
	return true;
}

void session_refund(struct session *session, uint64_t bytes)
{
	session->account->bytes -= bytes;
}

static void release_buffer(void *buffer)
{
	buffer_deinit(buffer);
	free(buffer);
}

void session_discard(struct session *session, struct buffer *buffer)
{
	if (buffer->capacity <= QUICK_WIPE_BYTES) {
		buffer_deinit(buffer);
		return;
	}

	struct buffer *garbage = NEW(struct buffer);

	*garbage = *buffer;
	*buffer = (struct buffer){ .secret = buffer->secret };
	state_discard(session->state, release_buffer, garbage);
}

void session_clear_transfer(struct session *session)
{
	if (session->transfer.size > 0)
		session_refund(session, session->transfer.size);
	session_discard(session, &session->transfer);
	session->downloaded = 0;
}

void multi_drop_requests(struct multi *multi)
{
	if (multi->bytes > 0)
		session_refund(multi->session, multi->bytes);
	multi->bytes = 0;
	session_discard(multi->session, &multi->requests);
	session_discard(multi->session, &multi->paths);
}

void multi_release(struct multi **multi)
{
	if (*multi)
		multi_drop_requests(*multi);
	free(*multi);
	*multi = NULL;
}

void last_result_set(struct last_result *last, const char *failure)
{
	free(last->failure);
	*last = (struct last_result){ disk_posix.now(&disk_posix),
				      failure ? memory_string(span_of(failure)) : NULL };
}

void last_result_deinit(struct last_result *last)
{
	free(last->failure);
}

void session_init(struct session *session, struct state *state)
{
	session->state = state;
	session->timeout_ms = DEFAULT_TIMEOUT_MS;
	list_init(&session->handles);
	list_init(&session->pending_writes);
	uv_timer_init(state->loop, &session->hold);
}

void session_deinit(struct session *session)
{
	session_clear_transfer(session);
	multi_release(&session->multi);
	if (session->account)
		account_leave(session->account);
	list_remove(&session->link);
	free(session->watched.path);
	key_unref(session->watched.path_values);
	free(session->peer.groups);
	free(session->message);
}
