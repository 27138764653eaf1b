/* An HTTP server with stated limits. Each connection has a thread, so a site's functions may wait.
 */
#pragma once

#include "protocol/buffer.h"

#include <microhttpd.h>

struct http_request {
	struct MHD_Connection *connection;
	const char *method, *path;
	struct buffer body;
};

struct http_response {
	unsigned status;
	const char *type;
	struct buffer body;
};

struct http_site {
	/* Sees the headers before any of the body is read. Returns false if it has refused. */
	bool (*admit)(const struct http_site *site, const struct http_request *request,
		      struct http_response *response);
	void (*answer)(const struct http_site *site, const struct http_request *request,
		       struct http_response *response);
	size_t most_body_bytes;
	const char *socket_path; /* the daemon's, or NULL for the usual one */
};

/* Takes over a listening socket. NULL on failure. MHD_stop_daemon() ends it. */
struct MHD_Daemon *http_start(int listener, struct http_site *site);

/* NULL if the request lacks it. */
const char *http_header(const struct http_request *request, const char *name);

/* Whether the method is GET or HEAD. */
bool http_is_get(const struct http_request *request);

/* Makes the response a sentence in plain text, and returns false. */
bool http_refuse(struct http_response *response, unsigned status, const char *format, ...)
	PRINTF_LIKE(3, 4);
