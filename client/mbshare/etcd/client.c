/* Goes from endpoint to endpoint, and works out what all the attempts together prove. */
#include "client/mbshare/etcd/etcd.h"

#include "client/mbshare/etcd/messages.h"
#include "client/mbshare/etcd/session.h"
#include "protocol/backoff.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
	MOST_TIME_SHARES = 4,
	FIRST_PAUSE_MS = 20,
	LONGEST_PAUSE_MS = 200,
	WATCH_START_MS = 5000,
	RECEIVING_MS = 2000,
};

struct etcd {
	struct etcd_settings settings;
	struct session session;
	struct failure failure; /* of the last call: the one that says the most */
};

void etcd_global_init(void)
{
	/* libcurl leaves this to a program that forbids it signals. */
	signal(SIGPIPE, SIG_IGN);
	curl_global_init(CURL_GLOBAL_DEFAULT);
}

struct etcd *etcd_new(const struct etcd_settings *settings)
{
	struct etcd *etcd = buffer_reallocate(NULL, sizeof(*etcd));

	*etcd = (struct etcd){ .settings = *settings };
	session_init(&etcd->session, &etcd->settings);
	return etcd;
}

void etcd_free(struct etcd *etcd)
{
	if (!etcd)
		return;
	session_deinit(&etcd->session);
	failure_deinit(&etcd->failure);
	free(etcd);
}

const char *etcd_error(const struct etcd *etcd)
{
	return buffer_span(&etcd->failure.text).data;
}

void etcd_interrupt(struct etcd *etcd)
{
	etcd->session.transport.is_interrupted = true;
	transport_wake(&etcd->session.transport);
}

void etcd_shut_down(struct etcd *etcd)
{
	etcd->session.transport.is_shut_down = true;
	transport_wake(&etcd->session.transport);
}

bool etcd_is_receiving(const struct etcd *etcd)
{
	return signed_clock_ms() < etcd->session.transport.received_ms + RECEIVING_MS;
}

void etcd_set_tick(struct etcd *etcd, void (*tick)(void *context), void *context)
{
	etcd->session.transport.tick = tick;
	etcd->session.transport.tick_context = context;
}

/* Takes over `failure`, and keeps it unless an earlier one says more. */
static void note_failure(struct etcd *etcd, struct failure *failure)
{
	if (failure->kind < etcd->failure.kind) {
		failure_deinit(failure);
		return;
	}
	failure_deinit(&etcd->failure);
	etcd->failure = *failure;
	buffer_string(&etcd->failure.text);
}

static bool branch_writes(const struct etcd_operation *operations, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (operations[i].verb != ETCD_GET)
			return true;
	return false;
}

static bool is_ended_by(const struct etcd_compare *compare, const struct etcd_operation *operation)
{
	if (operation->verb != ETCD_PUT || !span_equal(operation->key, compare->key))
		return false;
	return compare->test == ETCD_IS_ABSENT ||
	       (compare->test == ETCD_VALUE_IS && !span_equal(operation->value, compare->value));
}

/* A compare that cannot hold once the transaction has written anything, or NULL. */
static const struct etcd_compare *witness_of(const struct etcd_transaction *transaction)
{
	if (branch_writes(transaction->failure, transaction->failure_count))
		return NULL;
	for (size_t i = 0; i < transaction->compare_count; i++)
		for (size_t j = 0; j < transaction->success_count; j++)
			if (is_ended_by(&transaction->compares[i], &transaction->success[j]))
				return &transaction->compares[i];
	return NULL;
}

/* After "quota full" a write is either applied already or never will be, so a read can tell. */
static bool is_shown_unapplied(struct etcd *etcd, const struct etcd_transaction *transaction,
			       int64_t deadline)
{
	const struct etcd_compare *witness = witness_of(transaction);

	if (!witness)
		return false;

	/* Without a GET, etcd would answer from a member's own, possibly older, data. */
	const struct etcd_operation get = { .verb = ETCD_GET, .key = witness->key };
	const struct etcd_transaction check = {
		.compares = witness, .compare_count = 1, .success = &get, .success_count = 1
	};
	CLEANUP(buffer_deinit) struct buffer request = { 0 };
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
	struct attempt attempt = attempt_until(deadline);

	transaction_encode(&check, &request);
	session_transact(&etcd->session, &attempt, buffer_span(&request), &check, &answer);
	failure_deinit(&attempt.failure);
	return answer.succeeded;
}

/* One call of etcd_transact. */
struct effort {
	const struct etcd_transaction *transaction;
	struct span request;
	int64_t deadline, share_ms, least_ms;
	size_t tries;
	bool writes;
	bool is_in_doubt; /* an attempt may have been applied, or may yet be */
	bool may_pass;	  /* a failure in this round of the endpoints */
};

static enum etcd_result try_endpoint(struct etcd *etcd, struct effort *effort,
				     struct etcd_answer *answer)
{
	int64_t end_of_share = signed_clock_ms() + effort->share_ms;
	int64_t deadline = MIN(end_of_share, effort->deadline);
	struct attempt attempt = attempt_until(deadline);

	if (effort->writes && !effort->is_in_doubt)
		attempt.least_ms = effort->least_ms / 2;
	if (session_transact(&etcd->session, &attempt, effort->request, effort->transaction,
			     answer)) {
		failure_deinit(&attempt.failure);
		answer->was_resent = effort->is_in_doubt;
		return ETCD_ANSWERED;
	}

	enum failure_kind kind = attempt.failure.kind;

	/* Only once for each endpoint, or a transfer that always breaks would never be given up. */
	if (++effort->tries <= etcd->settings.endpoint_count)
		effort->deadline += attempt.deadline - deadline;
	if (effort->writes && attempt.failure.may_be_applied && !effort->is_in_doubt)
		effort->is_in_doubt =
			kind != FAILURE_QUOTA ||
			!is_shown_unapplied(etcd, effort->transaction, effort->deadline);
	effort->may_pass |= kind == FAILURE_NO_ANSWER || kind == FAILURE_BUSY;
	note_failure(etcd, &attempt.failure);
	/* Every member would refuse alike. */
	if (kind >= FAILURE_LOGIN_NEEDED)
		return ETCD_REFUSED;
	session_use_next_endpoint(&etcd->session);
	return ETCD_UNREACHABLE;
}

static enum etcd_result try_endpoints(struct etcd *etcd, struct effort *effort,
				      struct etcd_answer *answer)
{
	struct transport *transport = &etcd->session.transport;
	struct backoff backoff = BACKOFF(FIRST_PAUSE_MS, LONGEST_PAUSE_MS);

	for (;;) {
		enum etcd_result result = try_endpoint(etcd, effort, answer);
		int64_t last_start = effort->deadline - effort->least_ms;

		if (result != ETCD_UNREACHABLE)
			return result;
		if (effort->tries % etcd->settings.endpoint_count == 0) {
			int64_t next_start = signed_clock_ms() + backoff_next(&backoff);

			if (!(effort->may_pass || effort->is_in_doubt) || next_start > last_start)
				return result;
			effort->may_pass = false;
			transport_pause(transport, next_start);
		}
		if (transport->is_shut_down || signed_clock_ms() > last_start)
			return result;
	}
}

enum etcd_result etcd_transact(struct etcd *etcd, const struct etcd_transaction *transaction,
			       uint32_t timeout_ms, struct etcd_answer *answer)
{
	CLEANUP(buffer_deinit) struct buffer request = { 0 };
	size_t count = etcd->settings.endpoint_count;

	*answer = (struct etcd_answer){ 0 };
	failure_deinit(&etcd->failure);
	transaction_encode(transaction, &request);

	struct effort effort = {
		.transaction = transaction,
		.request = buffer_span(&request),
		.deadline = signed_clock_ms() + timeout_ms,
		.share_ms =
			timeout_ms / (count < MOST_TIME_SHARES ? (int64_t)count : MOST_TIME_SHARES),
		.least_ms = timeout_ms / (2 * MOST_TIME_SHARES),
		.writes = branch_writes(transaction->success, transaction->success_count) ||
			  branch_writes(transaction->failure, transaction->failure_count),
	};
	enum etcd_result result = try_endpoints(etcd, &effort, answer);

	return result != ETCD_ANSWERED && effort.is_in_doubt ? ETCD_UNKNOWN : result;
}

void etcd_watch(struct etcd *etcd, struct span key, struct span end,
		void (*told)(void *context, const struct etcd_events *events), void *context)
{
	CLEANUP(buffer_deinit) struct buffer request = { 0 };
	struct session *session = &etcd->session;
	struct attempt attempt = attempt_until(signed_clock_ms() + WATCH_START_MS);

	attempt.is_interruptible = true;
	if (atomic_exchange(&session->transport.is_interrupted, false))
		session_use_next_endpoint(session);
	failure_deinit(&etcd->failure);
	watch_encode(key, end, &request);
	session_watch(session, &attempt, buffer_span(&request), told, context);
	note_failure(etcd, &attempt.failure);
	session->transport.is_interrupted = false;
	session_use_next_endpoint(session);
}
