/* Sorts failures by what they prove. One that is not known to be harmless may have been applied. */
#include "client/mbshare/etcd/failures.h"

#include "protocol/text.h"

enum grpc_status {
	GRPC_OK = 0,
	GRPC_UNKNOWN = 2,
	GRPC_INVALID_ARGUMENT = 3,
	GRPC_NOT_FOUND = 5,
	GRPC_PERMISSION_DENIED = 7,
	GRPC_RESOURCE_EXHAUSTED = 8,
	GRPC_FAILED_PRECONDITION = 9,
	GRPC_UNIMPLEMENTED = 12,
	GRPC_UNAVAILABLE = 14,
	GRPC_UNAUTHENTICATED = 16,
};

#define CHECK_QUORUM "check that most of etcd's members run and reach each other"
#define CHECK_LOGIN "check the settings user and password_file, or cert and key"
#define CHECK_ROLE "grant the agent's etcd user a role with readwrite on the prefix"
#define CHECK_SIZE "raise etcd's --max-request-bytes to its default of 1.5 MiB or more"
#define CHECK_ADDRESS "check that this is the client port of an etcd, and whether it needs https://"
#define CHECK_NETWORK "check that etcd runs there, and the network to it"

/* The first that has the status, and whose words are in etcd's text, counts. */
static const struct known_status {
	const char *words, *advice;
	enum grpc_status status;
	enum failure_kind kind;
	bool may_be_applied;
} known_statuses[] = {
	{ "etcdserver: no leader", "it has no quorum: " CHECK_QUORUM, GRPC_UNAVAILABLE,
	  FAILURE_BUSY, false },
	{ "", CHECK_QUORUM, GRPC_UNAVAILABLE, FAILURE_NO_ANSWER, true },
	{ "", CHECK_LOGIN, GRPC_UNAUTHENTICATED, FAILURE_LOGIN_NEEDED, false },
	{ "user name is empty", "it wants a login: " CHECK_LOGIN, GRPC_INVALID_ARGUMENT,
	  FAILURE_LOGIN_NEEDED, false },
	{ "revision of auth store is old", CHECK_LOGIN, GRPC_INVALID_ARGUMENT, FAILURE_LOGIN_NEEDED,
	  false },
	{ "revision in header is old", CHECK_LOGIN, GRPC_UNKNOWN, FAILURE_LOGIN_NEEDED, false },
	{ "authentication is not enabled", CHECK_LOGIN, GRPC_FAILED_PRECONDITION,
	  FAILURE_LOGIN_IS_OFF, false },
	{ "authentication failed", "check the settings user and password_file",
	  GRPC_INVALID_ARGUMENT, FAILURE_REFUSED, false },
	{ "too large", CHECK_SIZE, GRPC_INVALID_ARGUMENT, FAILURE_REFUSED, false },
	{ "too many operations", "raise etcd's --max-txn-ops to its default of 128 or more",
	  GRPC_INVALID_ARGUMENT, FAILURE_REFUSED, false },
	{ "", "see etcd's log", GRPC_INVALID_ARGUMENT, FAILURE_REFUSED, false },
	{ "lease not found", "the next attempt takes a new one", GRPC_NOT_FOUND, FAILURE_REFUSED,
	  false },
	{ "", CHECK_ROLE, GRPC_PERMISSION_DENIED, FAILURE_REFUSED, false },
	/* etcd checks its quota again as it applies a write, and then both applies and refuses it.
	 */
	{ "database space exceeded",
	  "its quota is full: run etcdctl compact, etcdctl defrag and etcdctl alarm disarm, and "
	  "turn on auto-compaction",
	  GRPC_RESOURCE_EXHAUSTED, FAILURE_QUOTA, true },
	{ "etcdserver: too many requests", "it is overloaded: check its disk and its other clients",
	  GRPC_RESOURCE_EXHAUSTED, FAILURE_BUSY, false },
	{ "received message larger than max", CHECK_SIZE, GRPC_RESOURCE_EXHAUSTED, FAILURE_REFUSED,
	  false },
	{ "", "it does not speak etcd's v3 interface: " CHECK_ADDRESS, GRPC_UNIMPLEMENTED,
	  FAILURE_MISMATCH, true },
};

void failure_deinit(struct failure *failure)
{
	buffer_deinit(&failure->text);
	*failure = (struct failure){ 0 };
}

static void describe(struct failure *failure, enum failure_kind kind, const char *endpoint,
		     struct span cause, const char *advice)
{
	failure->kind = kind;
	buffer_append_string(&failure->text, "etcd at ");
	text_append_printable(&failure->text, span_of(endpoint));
	buffer_append_string(&failure->text, ": ");
	text_append_printable(&failure->text, cause);
	if (advice)
		buffer_printf(&failure->text, "; %s", advice);
}

static void from_status(struct failure *failure, const struct call *call)
{
	static const struct known_status other = { .advice = "see etcd's log",
						   .kind = FAILURE_NO_ANSWER,
						   .may_be_applied = true };
	CLEANUP(buffer_deinit) struct buffer cause = { 0 };
	const struct known_status *known = &other;

	for (size_t i = 0; known == &other && i < COUNT_OF(known_statuses); i++)
		if ((int)known_statuses[i].status == call->status &&
		    strstr(call->status_text, known_statuses[i].words))
			known = &known_statuses[i];
	buffer_printf(&cause, "%s (gRPC status %d)", call->status_text, call->status);
	describe(failure, known->kind, call->endpoint, buffer_span(&cause), known->advice);
	failure->may_be_applied &= known->may_be_applied;
}

static void from_curl(struct failure *failure, const struct call *call, bool is_greeting)
{
	const char *cause = call->curl_text[0] ? call->curl_text : curl_easy_strerror(call->code);
	const char *advice = CHECK_NETWORK;
	enum failure_kind kind = FAILURE_MISMATCH;

	switch (call->code) {
	case CURLE_COULDNT_RESOLVE_HOST:
		advice = "check the name in the setting etcd";
		kind = FAILURE_NO_CONNECTION;
		break;
	case CURLE_COULDNT_CONNECT:
		kind = FAILURE_NO_CONNECTION;
		break;
	case CURLE_PEER_FAILED_VERIFICATION:
		advice = "set ca to the authority that signed etcd's certificate, which must be "
			 "current and name this host";
		break;
	case CURLE_SSL_CACERT_BADFILE:
		advice = "check that ca is a readable PEM file";
		break;
	case CURLE_SSL_CERTPROBLEM:
		advice = "check that cert and key are readable PEM files of one pair, without a "
			 "passphrase";
		break;
	case CURLE_SSL_CONNECT_ERROR:
		advice = "check that this port speaks TLS, and that etcd trusts the certificate in "
			 "cert";
		break;
	case CURLE_ABORTED_BY_CALLBACK:
	case CURLE_SEND_FAIL_REWIND:
		cause = "the connection was lost";
		kind = FAILURE_NO_ANSWER;
		break;
	default:
		if (!is_greeting)
			kind = FAILURE_NO_ANSWER;
		else if (endpoint_has_tls(call->endpoint))
			advice =
				"if it wants a client certificate, set cert and key to one that it "
				"trusts";
		else
			advice = CHECK_ADDRESS;
	}
	describe(failure, kind, call->endpoint, span_of(cause), advice);
}

/* In cleartext, libcurl loses the status with which etcd stops an upload that is too large. */
static bool is_cut_short(const struct call *call)
{
	return call->code == CURLE_HTTP2_STREAM && call->sent_bytes > 0 &&
	       call->sent_bytes < call->request.size;
}

void failure_from_call(struct failure *failure, const struct call *call, bool is_greeting)
{
	CLEANUP(buffer_deinit) struct buffer cause = { 0 };
	const char *endpoint = call->endpoint;

	failure->may_be_applied = call->sent_bytes == call->request.size;
	if (call->status > GRPC_OK) {
		from_status(failure, call);
	} else if (call->end == CALL_STOPPED) {
		describe(failure, FAILURE_NO_ANSWER, endpoint, span_of("the call was interrupted"),
			 NULL);
	} else if (call->end == CALL_TIMED_OUT) {
		describe(failure, FAILURE_NO_ANSWER, endpoint, span_of("no answer in time"),
			 "check the network to it, and that most of etcd's members run");
	} else if (call->http_status != 0 && call->http_status != 200) {
		buffer_printf(&cause, "it answers with HTTP status %ld, as no etcd does",
			      call->http_status);
		describe(failure, FAILURE_MISMATCH, endpoint, buffer_span(&cause), CHECK_ADDRESS);
	} else if (call->reader.fault) {
		describe(failure, FAILURE_MISMATCH, endpoint, span_of(call->reader.fault),
			 CHECK_ADDRESS);
	} else if (is_cut_short(call)) {
		describe(failure, FAILURE_REFUSED, endpoint,
			 span_of("it would not take the whole request"), CHECK_SIZE);
	} else if (call->code != CURLE_OK) {
		from_curl(failure, call, is_greeting);
	} else {
		describe(failure, FAILURE_NO_ANSWER, endpoint, span_of("its reply ends early"),
			 is_greeting ? CHECK_ADDRESS : CHECK_NETWORK);
	}
}

void failure_from_canceled_watch(struct failure *failure, const char *endpoint, struct span reason)
{
	CLEANUP(buffer_deinit) struct buffer cause = { 0 };
	size_t size = reason.size < STATUS_TEXT_MOST_BYTES ? reason.size : STATUS_TEXT_MOST_BYTES;

	buffer_printf(&cause, "it canceled the watch%s", size ? ": " : "");
	buffer_append(&cause, reason.data, size);
	/* Versions differ in how they word an expired token, and some call it a lack of rights. */
	if (size)
		describe(failure, FAILURE_LOGIN_NEEDED, endpoint, buffer_span(&cause),
			 CHECK_LOGIN ", and " CHECK_ROLE);
	else
		describe(failure, FAILURE_NO_ANSWER, endpoint, buffer_span(&cause), NULL);
}
