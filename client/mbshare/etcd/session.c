/* Makes one attempt at a transaction or a watch, and logs in before it as often as needed. */
#include "client/mbshare/etcd/session.h"

#include "client/mbshare/etcd/messages.h"

#define MALFORMED "its reply is malformed, or does not fit the request"

void session_init(struct session *session, const struct etcd_settings *settings)
{
	*session = (struct session){ .token.secret = true };
	transport_init(&session->transport, settings);
}

void session_deinit(struct session *session)
{
	transport_deinit(&session->transport);
	buffer_deinit(&session->token);
}

void session_use_next_endpoint(struct session *session)
{
	session->endpoint = (session->endpoint + 1) % session->transport.settings->endpoint_count;
	session->has_answered = false;
}

static const char *endpoint_of(const struct session *session)
{
	return session->transport.settings->endpoints[session->endpoint];
}

static void forget_login(struct session *session)
{
	session->is_logged_in = false;
	buffer_deinit(&session->token);
}

static void send_call(struct session *session, const struct attempt *attempt, struct call *call)
{
	call->endpoint = endpoint_of(session);
	call->token = session->token.size ? buffer_string(&session->token) : NULL;
	call->deadline = attempt->deadline;
	call->is_interruptible = attempt->is_interruptible;
	transport_call(&session->transport, call);
	frame_reader_deinit(&call->reader);
}

static bool fail(struct session *session, struct attempt *attempt, const struct call *call)
{
	failure_deinit(&attempt->failure);
	failure_from_call(&attempt->failure, call, !session->has_answered);
	session->has_answered = call->status > 0;
	/* A restored etcd holds up a call whose token is from further on in its log. */
	if (call->end == CALL_TIMED_OUT && call->sent_bytes > 0)
		forget_login(session);
	return false;
}

/* A call that has one message for a reply. */
struct single_call {
	struct call call;
	bool (*decode)(void *context, struct span message);
	void *context;
	bool has_reply;
};

static bool take_only_message(void *context, struct span message)
{
	struct single_call *single = context;

	single->has_reply = !single->has_reply && single->decode(single->context, message);
	if (!single->has_reply)
		single->call.reader.fault = MALFORMED;
	return single->has_reply;
}

static bool ask(struct session *session, struct attempt *attempt, struct single_call *single)
{
	single->call.reader = (struct frame_reader){ .take = take_only_message, .context = single };
	send_call(session, attempt, &single->call);
	if (single->call.status != 0 || !single->has_reply || single->call.reader.fault)
		return fail(session, attempt, &single->call);
	session->has_answered = true;
	return true;
}

static bool take_token(void *token, struct span message)
{
	return login_decode(message, token);
}

static bool log_in(struct session *session, struct attempt *attempt)
{
	const struct etcd_settings *settings = session->transport.settings;
	CLEANUP(buffer_deinit) struct buffer request = { .secret = true };
	struct single_call login = { .call.method = "Auth/Authenticate",
				     .decode = take_token,
				     .context = &session->token };

	login_encode(settings->user, settings->password, &request);
	login.call.request = buffer_span(&request);
	if (!ask(session, attempt, &login)) {
		forget_login(session);
		attempt->failure.may_be_applied = false;
		if (attempt->failure.kind != FAILURE_LOGIN_IS_OFF)
			return false;
	}
	session->is_logged_in = true;
	return true;
}

struct expected_answer {
	const struct etcd_transaction *transaction;
	struct etcd_answer *answer;
};

static bool take_answer(void *context, struct span message)
{
	const struct expected_answer *expected = context;

	return transaction_decode(message, expected->transaction, expected->answer);
}

static bool send_transaction(struct session *session, struct attempt *attempt, struct span request,
			     const struct etcd_transaction *transaction, struct etcd_answer *answer)
{
	struct expected_answer expected = { transaction, answer };
	const char *method = transaction->lease_seconds ? "Lease/LeaseGrant" : "KV/Txn";
	struct single_call single = { .call = { .method = method, .request = request },
				      .decode = take_answer,
				      .context = &expected };

	if (ask(session, attempt, &single))
		return true;
	etcd_answer_deinit(answer);
	return false;
}

/*
 * In TLS 1.3 a client hears that its certificate is refused only after it has sent its request.
 * An empty transaction goes first, so that such a failure leaves no doubt about a write.
 */
static bool greet(struct session *session, struct attempt *attempt)
{
	static const struct etcd_transaction empty;
	CLEANUP(buffer_deinit) struct buffer request = { 0 };
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };

	transaction_encode(&empty, &request);
	if (send_transaction(session, attempt, buffer_span(&request), &empty, &answer))
		return true;
	attempt->failure.may_be_applied = false;
	return false;
}

static bool prepare(struct session *session, struct attempt *attempt)
{
	if (session->transport.settings->user && !session->is_logged_in)
		return log_in(session, attempt);
	return session->has_answered || !endpoint_has_tls(endpoint_of(session)) ||
	       greet(session, attempt);
}

/* A write that is sent at the last moment would turn a plain failure into an unknown outcome. */
static bool has_time(struct session *session, struct attempt *attempt, struct span request)
{
	const struct call unsent = { .endpoint = endpoint_of(session),
				     .request = request,
				     .end = CALL_TIMED_OUT,
				     .status = NO_STATUS };

	return attempt->deadline - signed_clock_ms() >= attempt->least_ms ||
	       fail(session, attempt, &unsent);
}

/* Whether a new login may cure the failure. */
static bool drop_old_login(struct session *session, const struct attempt *attempt, bool was_old)
{
	if (attempt->failure.kind != FAILURE_LOGIN_NEEDED)
		return false;
	forget_login(session);
	return was_old;
}

bool session_transact(struct session *session, struct attempt *attempt, struct span request,
		      const struct etcd_transaction *transaction, struct etcd_answer *answer)
{
	bool is_old;

	do {
		is_old = session->is_logged_in;
		if (prepare(session, attempt) && has_time(session, attempt, request) &&
		    send_transaction(session, attempt, request, transaction, answer))
			return true;
	} while (drop_old_login(session, attempt, is_old));
	return false;
}

struct watch {
	struct call call;
	struct failure *failure;
	void (*told)(void *context, const struct etcd_events *events);
	void *context;
	bool is_on, is_canceled;
};

static bool take_watch_reply(void *context, struct span message)
{
	struct watch *watch = context;
	CLEANUP(watch_reply_deinit) struct watch_reply reply = { 0 };

	if (!watch_decode(message, &reply) || !(watch->is_on || reply.created || reply.canceled)) {
		watch->call.reader.fault = MALFORMED;
		return false;
	}
	if (reply.canceled) {
		watch->is_canceled = true;
		failure_deinit(watch->failure);
		failure_from_canceled_watch(watch->failure, watch->call.endpoint,
					    reply.cancel_reason);
		return false;
	}
	if (!watch->is_on) {
		watch->is_on = true;
		watch->call.deadline = INT64_MAX;
		watch->told(watch->context, &(struct etcd_events){ 0 });
	}
	if (reply.events.put_count > 0 || reply.events.delete_count > 0)
		watch->told(watch->context, &reply.events);
	return true;
}

void session_watch(struct session *session, struct attempt *attempt, struct span request,
		   void (*told)(void *context, const struct etcd_events *events), void *context)
{
	bool is_old;

	do {
		struct watch watch = { .call = { .method = "Watch/Watch", .request = request },
				       .failure = &attempt->failure,
				       .told = told,
				       .context = context };

		is_old = session->is_logged_in;
		if (!prepare(session, attempt))
			continue;
		watch.call.reader =
			(struct frame_reader){ .take = take_watch_reply, .context = &watch };
		send_call(session, attempt, &watch.call);
		session->has_answered |= watch.is_on;
		if (!watch.is_canceled)
			fail(session, attempt, &watch.call);
		if (watch.is_on)
			return;
	} while (drop_old_login(session, attempt, is_old));
}
