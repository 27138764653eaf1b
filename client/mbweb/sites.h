/* The two sites that mbweb can serve: the console, and the metrics. */
#pragma once

#include "client/mbweb/http.h"

enum {
	TOKEN_BYTES = 16
};

/* The page, and its API for those who have the token. */
struct console {
	struct http_site site; /* first, so that the site's functions can find the rest */
	bool read_only;
	char token[2 * TOKEN_BYTES + 1];
};

/* Draws a new token. On failure errno says why. */
bool console_init(struct console *console, const char *socket_path, bool read_only);

/* The site of `mbweb --metrics`: /metrics, and nothing else. */
struct http_site exporter_site(const char *socket_path);
