/* Makes one attempt at a transaction or a watch, and logs in before it as often as needed. */
#include "client/mbshare/etcd/session.h"

#include "client/mbshare/etcd/messages.h"

#define MALFORMED "its reply is malformed, or does not fit the request"

enum {
	/* etcd goes on checking a password for a client that has given up, so none does soon. */
	LOGIN_MS = 60000,
	LOGIN_POLL_MS = 10,
};

void session_init(struct session *session, const struct etcd_settings *settings)
{
	*session = (struct session){ .login.token.secret = true };
	transport_init(&session->transport, settings);
}

void session_deinit(struct session *session)
{
	transport_deinit(&session->transport);
	buffer_deinit(&session->login.token);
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

static void send_call(struct session *session, struct attempt *attempt, struct call *call)
{
	struct buffer *token = &session->login.token;

	call->endpoint = endpoint_of(session);
	call->token = token->size ? buffer_string(token) : NULL;
	call->deadline = attempt->deadline;
	call->patience_ms = attempt->patience_ms;
	call->is_interruptible = attempt->is_interruptible;
	transport_call(&session->transport, call);
	attempt->deadline = call->deadline;
	frame_reader_deinit(&call->reader);
}

static bool fail(struct session *session, struct attempt *attempt, const struct call *call)
{
	failure_deinit(&attempt->failure);
	failure_from_call(&attempt->failure, call, !session->has_answered);
	session->has_answered = call->status > 0;
	if (call->end == CALL_TIMED_OUT && call->sent_bytes > 0)
		login_note_silence(&session->login);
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
	login_note_answer(&session->login);
	return true;
}

static bool take_token(void *token, struct span message)
{
	return login_decode(message, token);
}

static bool authenticate(struct session *session, struct attempt *attempt)
{
	const struct etcd_settings *settings = session->transport.settings;
	CLEANUP(buffer_deinit)
	struct buffer request = { .secret = true }, token = { .secret = true };
	struct single_call login = { .call.method = "Auth/Authenticate",
				     .decode = take_token,
				     .context = &token };
	struct attempt patient = { .deadline = signed_clock_ms() + LOGIN_MS };

	login_encode(settings->user, settings->password, &request);
	login.call.request = buffer_span(&request);
	if (ask(session, &patient, &login) || patient.failure.kind == FAILURE_LOGIN_IS_OFF) {
		failure_deinit(&patient.failure);
		login_succeed(buffer_span(&token));
		return true;
	}
	login_fail(&patient.failure);
	failure_deinit(&attempt->failure);
	attempt->failure = patient.failure;
	attempt->failure.may_be_applied = false;
	return false;
}

/* The failure of a request that never left. */
static bool fail_unsent(struct session *session, struct attempt *attempt, enum call_end end)
{
	const struct call unsent = { .endpoint = endpoint_of(session),
				     .end = end,
				     .status = NO_STATUS };

	fail(session, attempt, &unsent);
	attempt->failure.may_be_applied = false;
	return false;
}

static bool log_in(struct session *session, struct attempt *attempt)
{
	int64_t start = signed_clock_ms();
	enum login_claim claim;

	while ((claim = login_claim(&attempt->failure)) == LOGIN_UNDER_WAY) {
		if (session->transport.is_shut_down)
			return fail_unsent(session, attempt, CALL_STOPPED);
		transport_pause(&session->transport, signed_clock_ms() + LOGIN_POLL_MS);
	}
	if (claim == LOGIN_FAILED || (claim == LOGIN_YOURS && !authenticate(session, attempt)))
		return false;
	attempt->deadline += signed_clock_ms() - start;
	login_copy(&session->login);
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
	if (transport_renew(&session->transport))
		session->has_answered = false;
	/* The long wait for a login is only for a member that has just shown that it answers. */
	if (session->transport.settings->user && !login_copy(&session->login))
		return (greet(session, attempt) || attempt->failure.kind >= FAILURE_LOGIN_NEEDED) &&
		       log_in(session, attempt);
	return session->has_answered || !endpoint_has_tls(endpoint_of(session)) ||
	       greet(session, attempt);
}

/* A write that is sent at the last moment would turn a plain failure into an unknown outcome. */
static bool has_time(struct session *session, struct attempt *attempt)
{
	return attempt->deadline - signed_clock_ms() >= attempt->least_ms ||
	       fail_unsent(session, attempt, CALL_TIMED_OUT);
}

/* Whether a new login may cure the failure. `old` is the serial from before the attempt, or 0. */
static bool drop_old_login(struct session *session, const struct attempt *attempt, uint64_t old)
{
	if (attempt->failure.kind != FAILURE_LOGIN_NEEDED || !old || old != session->login.serial)
		return false;
	login_note_refusal(&session->login);
	return true;
}

bool session_transact(struct session *session, struct attempt *attempt, struct span request,
		      const struct etcd_transaction *transaction, struct etcd_answer *answer)
{
	login_copy(&session->login);

	uint64_t old = session->login.serial;

	do {
		if (prepare(session, attempt) && has_time(session, attempt) &&
		    send_transaction(session, attempt, request, transaction, answer))
			return true;
	} while (drop_old_login(session, attempt, old));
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
	login_copy(&session->login);

	uint64_t old = session->login.serial;

	do {
		struct watch watch = { .call = { .method = "Watch/Watch", .request = request },
				       .failure = &attempt->failure,
				       .told = told,
				       .context = context };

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
	} while (drop_old_login(session, attempt, old));
}
