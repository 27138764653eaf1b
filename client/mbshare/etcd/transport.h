/* One gRPC call to one endpoint, over libcurl's HTTP/2. Nothing is ever sent twice from here. */
#pragma once

#include "client/mbshare/etcd/etcd.h"
#include "client/mbshare/etcd/messages.h"
#include "protocol/clock.h"

#include <curl/curl.h>
#include <stdatomic.h>

enum {
	NO_STATUS = -1,
	STATUS_TEXT_MOST_BYTES = 200,
};

struct transport {
	const struct etcd_settings *settings;
	CURLM *multi; /* keeps the connection between calls */
	atomic_bool is_interrupted, is_shut_down;
	_Atomic int64_t received_ms; /* when a part of a reply last came */
	int64_t files_changed_ns;    /* the latest change to a TLS file that was seen */
	bool needs_new_connection;
	void (*tick)(void *context); /* or NULL */
	void *tick_context;
};

enum call_end {
	CALL_FINISHED, /* by the other side, by a failure, or by the reader */
	CALL_TIMED_OUT,
	CALL_STOPPED,
};

struct call {
	const char *endpoint, *method;
	const char *token; /* or NULL */
	struct span request;
	struct frame_reader reader;
	int64_t deadline;    /* by clock_ms; the reader may move it */
	int64_t patience_ms; /* past the deadline it goes on, until nothing has moved for this long
			      */
	bool is_interruptible;

	/* What came of it. */
	enum call_end end;
	size_t sent_bytes; /* given to libcurl; etcd cannot act on less than the whole request */
	size_t received_bytes;
	CURLcode code;
	char curl_text[CURL_ERROR_SIZE];
	long http_status;
	int status; /* gRPC's */
	char status_text[STATUS_TEXT_MOST_BYTES + 1];
};

static inline int64_t signed_clock_ms(void)
{
	return (int64_t)clock_ms();
}
bool endpoint_has_tls(const char *endpoint);

void transport_init(struct transport *transport, const struct etcd_settings *settings);
void transport_deinit(struct transport *transport);

/* Safe on any thread: has a call or a pause look at the two flags. */
void transport_wake(struct transport *transport);

/* If a TLS file has been replaced, has the next call make a new connection, and is true. */
bool transport_renew(struct transport *transport);

void transport_call(struct transport *transport, struct call *call);
void transport_pause(struct transport *transport, int64_t until);
