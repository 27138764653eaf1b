/* Runs libmicrohttpd: collects each request within the limits, and sends what the site answers. */
#include "client/mbweb/http.h"

#include "protocol/text.h"

#include <stdlib.h>

enum {
	MOST_CONNECTIONS = 64,
	CONNECTION_BYTES = 32 << 10, /* the request line and the headers must fit in these */
	IDLE_SECONDS = 30,
};

/* Every response has them. Trusted types make the browser refuse any text as markup. */
static const char *const headers[][2] = {
	{ "Content-Security-Policy",
	  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
	  "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
	  "require-trusted-types-for 'script'; trusted-types 'none'" },
	{ "Cache-Control", "no-store" },
	{ "Cross-Origin-Opener-Policy", "same-origin" },
	{ "Cross-Origin-Resource-Policy", "same-origin" },
	{ "Referrer-Policy", "same-origin" },
	{ "X-Content-Type-Options", "nosniff" },
};

const char *http_header(const struct http_request *request, const char *name)
{
	return MHD_lookup_connection_value(request->connection, MHD_HEADER_KIND, name);
}

bool http_is_get(const struct http_request *request)
{
	return strcmp(request->method, "GET") == 0 || strcmp(request->method, "HEAD") == 0;
}

bool http_refuse(struct http_response *response, unsigned status, const char *format, ...)
{
	va_list arguments;

	response->status = status;
	response->type = "text/plain; charset=utf-8";
	response->body.size = 0;
	va_start(arguments, format);
	buffer_vprintf(&response->body, format, arguments);
	va_end(arguments);
	buffer_append_char(&response->body, '\n');
	return false;
}

/* The library cannot answer in the middle of a body, so its size must be known beforehand. */
static bool admit_body(const struct http_site *site, const struct http_request *request,
		       struct http_response *response)
{
	const char *length = http_header(request, MHD_HTTP_HEADER_CONTENT_LENGTH);
	uint64_t size = 0;

	if (http_header(request, MHD_HTTP_HEADER_TRANSFER_ENCODING))
		return http_refuse(response, MHD_HTTP_LENGTH_REQUIRED,
				   "a request with a body needs a Content-Length");
	if (length && (!text_to_number(span_of(length), &size) || size > site->most_body_bytes))
		return http_refuse(response, MHD_HTTP_CONTENT_TOO_LARGE,
				   "a request's body may have at most %zu bytes",
				   site->most_body_bytes);
	return true;
}

static enum MHD_Result send_response(struct MHD_Connection *connection,
				     const struct http_response *response)
{
	struct MHD_Response *reply = MHD_create_response_from_buffer(
		response->body.size, response->body.data, MHD_RESPMEM_MUST_COPY);

	if (!reply)
		return MHD_NO;

	bool is_whole = MHD_add_response_header(reply, "Content-Type", response->type);

	for (size_t i = 0; i < COUNT_OF(headers); i++)
		is_whole = is_whole && MHD_add_response_header(reply, headers[i][0], headers[i][1]);

	enum MHD_Result result =
		is_whole ? MHD_queue_response(connection, response->status, reply) : MHD_NO;

	MHD_destroy_response(reply);
	return result;
}

static void response_deinit(struct http_response *response)
{
	buffer_deinit(&response->body);
}

/* Called once with the headers, then with each piece of the body, and then with none. */
static enum MHD_Result on_request(void *context, struct MHD_Connection *connection,
				  const char *path, const char *method, const char *version,
				  const char *piece, size_t *piece_size, void **kept)
{
	CLEANUP(response_deinit) struct http_response response = { .status = MHD_HTTP_OK };
	const struct http_site *site = context;
	struct http_request *request = *kept;

	(void)version;
	if (!request) {
		*kept = request = buffer_reallocate(NULL, sizeof(*request));
		*request = (struct http_request){ connection, method, path, { .secret = true } };
		if (site->admit(site, request, &response) && admit_body(site, request, &response))
			return MHD_YES;
	} else if (*piece_size > 0) {
		buffer_append(&request->body, piece, *piece_size);
		*piece_size = 0;
		return MHD_YES;
	} else {
		site->answer(site, request, &response);
	}
	return send_response(connection, &response);
}

static void on_completed(void *context, struct MHD_Connection *connection, void **kept,
			 enum MHD_RequestTerminationCode reason)
{
	struct http_request *request = *kept;

	(void)context, (void)connection, (void)reason;
	if (request)
		buffer_deinit(&request->body);
	free(request);
	*kept = NULL;
}

struct MHD_Daemon *http_start(int listener, struct http_site *site)
{
	struct MHD_OptionItem options[] = {
		{ MHD_OPTION_LISTEN_SOCKET, listener, NULL },
		{ MHD_OPTION_CONNECTION_LIMIT, MOST_CONNECTIONS, NULL },
		{ MHD_OPTION_CONNECTION_MEMORY_LIMIT, CONNECTION_BYTES, NULL },
		{ MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, NULL },
		{ MHD_OPTION_END, 0, NULL },
	};

	return MHD_start_daemon(MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD |
					MHD_USE_ITC,
				0, NULL, NULL, on_request, site, MHD_OPTION_ARRAY, options,
				MHD_OPTION_NOTIFY_COMPLETED, on_completed, NULL, MHD_OPTION_END);
}
