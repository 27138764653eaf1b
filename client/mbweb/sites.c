/*
 * Decides who is answered, and routes their requests. The metrics are open to all.
 *
 * Every user of the machine can reach the console on loopback, and so can any page in the
 * user's browser. So:
 * - The API needs the token, in a header. There is no cookie, which a browser would also send for
 *   other pages and to other ports. The page's own files hold nothing of the tree, and are open.
 * - Host must name loopback, or a foreign name that resolves to 127.0.0.1 would be our origin.
 * - Origin, where a browser sends it, must be our own.
 */
#include "client/mbweb/sites.h"

#include "client/mbweb/address.h"
#include "client/mbweb/api.h"
#include "client/mbweb/page.h"

#include "client/common/metrics.h"
#include <stdio.h>
#include <sys/random.h>

#define API_PREFIX "/api/"

enum {
	MOST_BODY_BYTES = 8 << 20, /* room for the old and the new text of the largest value */
	SCRAPE_TIMEOUT_MS = 5000,  /* half of what Prometheus waits by default */
};

/* NULL unless `text` starts with the prefix. */
static const char *after_prefix(const char *text, const char *prefix)
{
	return text && strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

/* The time that this takes does not tell how much of a guess was right. */
static bool has_token(const struct console *console, const struct http_request *request)
{
	const char *given =
		after_prefix(http_header(request, MHD_HTTP_HEADER_AUTHORIZATION), "Bearer ");
	volatile unsigned difference = 0;

	if (!given || strlen(given) != strlen(console->token))
		return false;
	for (size_t i = 0; given[i]; i++)
		difference |= (unsigned)(given[i] ^ console->token[i]);
	return difference == 0;
}

static bool admit(const struct http_site *site, const struct http_request *request,
		  struct http_response *response)
{
	const char *host = http_header(request, MHD_HTTP_HEADER_HOST);
	const char *origin = http_header(request, MHD_HTTP_HEADER_ORIGIN);
	const char *origin_host = after_prefix(origin, "http://");

	if (!host || !host_is_loopback(host))
		return http_refuse(response, MHD_HTTP_FORBIDDEN,
				   "the Host must be localhost or a loopback address");
	if (origin && (!origin_host || strcmp(origin_host, host) != 0))
		return http_refuse(response, MHD_HTTP_FORBIDDEN,
				   "requests from other origins are refused");
	if (!after_prefix(request->path, API_PREFIX))
		return (http_is_get(request) && page_find(request->path) &&
			!http_header(request, MHD_HTTP_HEADER_CONTENT_LENGTH)) ||
		       http_refuse(response, MHD_HTTP_NOT_FOUND, "there is no such page");
	if (!has_token((const struct console *)site, request))
		return http_refuse(
			response, MHD_HTTP_UNAUTHORIZED,
			"the token is missing or wrong: open the URL that mbweb printed");
	return strcmp(request->method, "POST") == 0 ||
	       http_refuse(response, MHD_HTTP_BAD_REQUEST, "the API takes only POST");
}

static void answer(const struct http_site *site, const struct http_request *request,
		   struct http_response *response)
{
	const struct page_file *file = page_find(request->path);

	if (file) {
		response->type = file->type;
		buffer_append_string(&response->body, file->text);
		return;
	}

	struct query query = { .socket_path = site->socket_path,
			       .read_only = ((const struct console *)site)->read_only };

	api_answer(&query, after_prefix(request->path, API_PREFIX), buffer_span(&request->body),
		   response);
}

bool console_init(struct console *console, const char *socket_path, bool read_only)
{
	unsigned char bytes[TOKEN_BYTES];

	*console = (struct console){ .site = { admit, answer, MOST_BODY_BYTES, socket_path },
				     .read_only = read_only };
	if (getrandom(bytes, sizeof(bytes), 0) != sizeof(bytes))
		return false;
	for (size_t i = 0; i < sizeof(bytes); i++)
		snprintf(&console->token[2 * i], 3, "%02x", bytes[i]);
	return true;
}

static bool admit_scrape(const struct http_site *site, const struct http_request *request,
			 struct http_response *response)
{
	(void)site;
	return (http_is_get(request) && strcmp(request->path, "/metrics") == 0) ||
	       http_refuse(response, MHD_HTTP_NOT_FOUND, "only GET /metrics is served here");
}

/* Each scrape has a connection of its own, so a restart of the daemon does no harm. */
static void answer_scrape(const struct http_site *site, const struct http_request *request,
			  struct http_response *response)
{
	mb_client *client = NULL;

	(void)request;
	response->type = "text/plain; version=0.0.4; charset=utf-8";
	if (mb_connect(site->socket_path, &client) != MB_OK ||
	    mb_set_reply_timeout(client, SCRAPE_TIMEOUT_MS) != MB_OK ||
	    metrics_print(client, &response->body) != MB_OK)
		http_refuse(response, MHD_HTTP_SERVICE_UNAVAILABLE, "%s", mb_error(client));
	mb_disconnect(client);
}

struct http_site exporter_site(const char *socket_path)
{
	return (struct http_site){ .admit = admit_scrape,
				   .answer = answer_scrape,
				   .socket_path = socket_path };
}
