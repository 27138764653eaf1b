/* Drives libcurl through its multi interface, so that another thread can end a wait at once. */
#include "client/mbshare/etcd/transport.h"

#include "protocol/text.h"

#include "protocol/program.h"
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/stat.h>

enum {
	KEEP_ALIVE_IDLE_SECONDS = 10,
	KEEP_ALIVE_INTERVAL_SECONDS = 3,
	/* Less than that, since the answer to a keep-alive probe is no progress. */
	MOST_PATIENCE_MS = (KEEP_ALIVE_IDLE_SECONDS - 1) * 1000,
	SETTLING_SECONDS = 2, /* between the writing of a certificate and of its key */
	LONGEST_POLL_MS = 1000,
	LAST_STATUS = 16,
};

bool endpoint_has_tls(const char *endpoint)
{
	return strncasecmp(endpoint, "https:", strlen("https:")) == 0;
}

void transport_init(struct transport *transport, const struct etcd_settings *settings)
{
	*transport =
		(struct transport){ .settings = settings, .multi = allocated(curl_multi_init()) };
	/* So that a new connection takes the place of the old one. */
	curl_multi_setopt(transport->multi, CURLMOPT_MAXCONNECTS, 1L);
}

void transport_deinit(struct transport *transport)
{
	curl_multi_cleanup(transport->multi);
}

void transport_wake(struct transport *transport)
{
	curl_multi_wakeup(transport->multi);
}

static size_t give_request(char *room, size_t size, size_t count, void *context)
{
	struct call *call = context;
	size_t left = call->request.size - call->sent_bytes;
	size_t given = left < size * count ? left : size * count;

	memcpy(room, call->request.data + call->sent_bytes, given);
	call->sent_bytes += given;
	return given;
}

/* When a reused connection turns out to be dead, libcurl starts again without saying so. */
static int refuse_second_sending(void *context, __attribute__((unused)) char *peer,
				 __attribute__((unused)) char *local,
				 __attribute__((unused)) int peer_port,
				 __attribute__((unused)) int local_port)
{
	const struct call *call = context;

	return call->sent_bytes > 0 ? CURL_PREREQFUNC_ABORT : CURL_PREREQFUNC_OK;
}

static size_t take_body(void *bytes, size_t size, size_t count, void *context)
{
	struct call *call = context;

	call->received_bytes += size * count;
	return frame_reader_feed(&call->reader, (struct span){ bytes, size * count }) ? size * count
										      : 0;
}

/* Trailers come here too. */
static size_t take_header(char *line, size_t size, size_t count, void *context)
{
	struct call *call = context;
	const char *colon = memchr(line, ':', size * count);
	uint64_t status;

	if (!colon)
		return size * count;

	struct span name = { line, (size_t)(colon - line) };
	struct span value = text_trim((struct span){ colon + 1, size * count - name.size - 1 });

	if (text_is(name, "grpc-status") && text_to_number(value, &status) && status <= LAST_STATUS)
		call->status = (int)status;
	else if (text_is(name, "grpc-message"))
		snprintf(call->status_text, sizeof(call->status_text), "%.*s", (int)value.size,
			 value.data);
	return size * count;
}

static struct curl_slist *request_headers(const char *token)
{
	static const char *const fixed[] = { "content-type: application/grpc", "te: trailers",
					     "hasleader: true", "expect:", "accept:" };
	CLEANUP(buffer_deinit) struct buffer line = { .secret = true };
	struct curl_slist *headers = NULL;

	for (size_t i = 0; i < COUNT_OF(fixed); i++)
		headers = allocated(curl_slist_append(headers, fixed[i]));
	if (!token)
		return headers;
	buffer_printf(&line, "token: %s", token);
	return allocated(curl_slist_append(headers, buffer_string(&line)));
}

static void set_tls(CURL *easy, const struct etcd_settings *settings)
{
	curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_2TLS);
	curl_easy_setopt(easy, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
	if (settings->ca_file) {
		curl_easy_setopt(easy, CURLOPT_CAINFO, settings->ca_file);
		/* Or the system's authorities would be trusted as well. */
		curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
	}
	/* Each connection is to use the files as they are then. */
	curl_easy_setopt(easy, CURLOPT_SSL_SESSIONID_CACHE, 0L);
#if CURL_AT_LEAST_VERSION(7, 87, 0)
	curl_easy_setopt(easy, CURLOPT_CA_CACHE_TIMEOUT, 0L);
#endif
	curl_easy_setopt(easy, CURLOPT_SSLCERT, settings->certificate_file);
	curl_easy_setopt(easy, CURLOPT_SSLKEY, settings->key_file);
	/* Or OpenSSL would ask at the terminal. */
	curl_easy_setopt(easy, CURLOPT_KEYPASSWD, "");
}

/* When the last of the TLS files was changed, unless one of them may be about to be. */
static int64_t files_changed_ns(const struct transport *transport)
{
	const struct etcd_settings *settings = transport->settings;
	const char *files[] = { settings->ca_file, settings->certificate_file, settings->key_file };
	int64_t latest = 0;

	for (size_t i = 0; i < COUNT_OF(files); i++) {
		struct stat status;

		if (!files[i])
			continue;
		if (stat(files[i], &status) != 0 ||
		    llabs(time(NULL) - status.st_ctim.tv_sec) < SETTLING_SECONDS)
			return transport->files_changed_ns;
		latest = MAX(latest,
			     status.st_ctim.tv_sec * INT64_C(1000000000) + status.st_ctim.tv_nsec);
	}
	return latest;
}

bool transport_renew(struct transport *transport)
{
	int64_t changed_ns = files_changed_ns(transport);

	transport->needs_new_connection |= changed_ns != transport->files_changed_ns;
	transport->files_changed_ns = changed_ns;
	return transport->needs_new_connection;
}

static void set_connection(CURL *easy, const struct etcd_settings *settings, const char *endpoint)
{
	curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
	curl_easy_setopt(easy, CURLOPT_PROXY, "");
#if CURL_AT_LEAST_VERSION(7, 87, 0)
	curl_easy_setopt(easy, CURLOPT_PROTOCOLS_STR, "http,https");
	/* A call that is given up does not wait for the resolver's thread. */
	curl_easy_setopt(easy, CURLOPT_QUICK_EXIT, 1L);
#else
	curl_easy_setopt(easy, CURLOPT_PROTOCOLS, (long)(CURLPROTO_HTTP | CURLPROTO_HTTPS));
#endif
	curl_easy_setopt(easy, CURLOPT_TCP_KEEPALIVE, 1L);
	curl_easy_setopt(easy, CURLOPT_TCP_KEEPIDLE, (long)KEEP_ALIVE_IDLE_SECONDS);
	curl_easy_setopt(easy, CURLOPT_TCP_KEEPINTVL, (long)KEEP_ALIVE_INTERVAL_SECONDS);
	if (endpoint_has_tls(endpoint)) {
		set_tls(easy, settings);
		return;
	}
	curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_2_PRIOR_KNOWLEDGE);
	/* In libcurl 7.88, a second call on a cleartext HTTP/2 connection fails. */
	curl_easy_setopt(easy, CURLOPT_FORBID_REUSE, 1L);
}

static void set_request(CURL *easy, struct call *call, struct curl_slist *headers)
{
	CLEANUP(buffer_deinit) struct buffer url = { 0 };

	buffer_printf(&url, "%s/etcdserverpb.%s", call->endpoint, call->method);
	curl_easy_setopt(easy, CURLOPT_URL, buffer_string(&url));
	curl_easy_setopt(easy, CURLOPT_HTTPHEADER, headers);
	curl_easy_setopt(easy, CURLOPT_POST, 1L);
	curl_easy_setopt(easy, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)call->request.size);
	curl_easy_setopt(easy, CURLOPT_READFUNCTION, give_request);
	curl_easy_setopt(easy, CURLOPT_READDATA, call);
	curl_easy_setopt(easy, CURLOPT_PREREQFUNCTION, refuse_second_sending);
	curl_easy_setopt(easy, CURLOPT_PREREQDATA, call);
	curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, take_body);
	curl_easy_setopt(easy, CURLOPT_WRITEDATA, call);
	curl_easy_setopt(easy, CURLOPT_HEADERFUNCTION, take_header);
	curl_easy_setopt(easy, CURLOPT_HEADERDATA, call);
	curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, call->curl_text);
}

static void wait_for_news(struct transport *transport, int64_t until)
{
	int64_t left = until - signed_clock_ms();

	if (transport->tick)
		transport->tick(transport->tick_context);
	if (left > 0)
		curl_multi_poll(transport->multi, NULL, 0,
				left < LONGEST_POLL_MS ? (int)left : LONGEST_POLL_MS, NULL);
}

/*
 * How long ago bytes last came in on the call's connection, or were acknowledged. Only the kernel
 * knows: it takes an upload from libcurl long before that has left.
 */
static int64_t quiet_ms(struct transport *transport)
{
	int64_t least = INT64_MAX;
	int last = -1;
	fd_set sockets;

	FD_ZERO(&sockets);
	curl_multi_fdset(transport->multi, &sockets, &sockets, &sockets, &last);
	for (int fd = 0; fd <= last; fd++) {
		struct tcp_info info;
		socklen_t size = sizeof(info);

		if (FD_ISSET(fd, &sockets) &&
		    getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &size) == 0 &&
		    info.tcpi_state == TCP_ESTABLISHED)
			least = MIN(least, MIN(info.tcpi_last_data_recv, info.tcpi_last_ack_recv));
	}
	return least;
}

static bool is_overdue(struct transport *transport, struct call *call)
{
	int64_t now = signed_clock_ms();

	if (now < call->deadline)
		return false;

	int64_t left = MIN(call->patience_ms, MOST_PATIENCE_MS) - quiet_ms(transport);

	if (left > 0)
		call->deadline = now + left;
	return left <= 0;
}

static enum call_end run(struct transport *transport, struct call *call)
{
	while (!transport->is_shut_down && !(call->is_interruptible && transport->is_interrupted)) {
		size_t received_bytes = call->received_bytes;
		int count;

		if (curl_multi_perform(transport->multi, &count) != CURLM_OK) {
			call->code = CURLE_FAILED_INIT;
			return CALL_FINISHED;
		}
		if (call->received_bytes > received_bytes)
			transport->received_ms = signed_clock_ms();

		const CURLMsg *done = curl_multi_info_read(transport->multi, &count);

		if (done) {
			call->code = done->data.result;
			return CALL_FINISHED;
		}
		if (is_overdue(transport, call))
			return CALL_TIMED_OUT;
		wait_for_news(transport, call->deadline);
	}
	return CALL_STOPPED;
}

void transport_call(struct transport *transport, struct call *call)
{
	CURL *easy = allocated(curl_easy_init());
	struct curl_slist *headers = request_headers(call->token);

	call->status = NO_STATUS;
	set_connection(easy, transport->settings, call->endpoint);
	set_request(easy, call, headers);
	curl_easy_setopt(easy, CURLOPT_FRESH_CONNECT, (long)transport->needs_new_connection);
	curl_multi_add_handle(transport->multi, easy);
	call->end = run(transport, call);
	if (call->status != NO_STATUS)
		transport->needs_new_connection = false;
	curl_easy_getinfo(easy, CURLINFO_RESPONSE_CODE, &call->http_status);
	/* libcurl would end only the stream, and keep a connection that may be dead. */
	if (call->end != CALL_FINISHED)
		curl_easy_setopt(easy, CURLOPT_FORBID_REUSE, 1L);
	curl_multi_remove_handle(transport->multi, easy);
	curl_easy_cleanup(easy);
	curl_slist_free_all(headers);
}

void transport_pause(struct transport *transport, int64_t until)
{
	while (!transport->is_shut_down && signed_clock_ms() < until)
		wait_for_news(transport, until);
}
