/* Serves the daemon's figures. Each scrape has a connection of its own, so restarts do no harm. */
#include "client/mbweb/exporter.h"

#include "client/common/metrics.h"

enum {
	REPLY_TIMEOUT_MS = 5000 /* half of what Prometheus waits by default */
};

static bool admit(const struct http_site *site, const struct http_request *request,
		  struct http_response *response)
{
	(void)site;
	return (http_is_get(request) && strcmp(request->path, "/metrics") == 0) ||
	       http_refuse(response, MHD_HTTP_NOT_FOUND, "only GET /metrics is served here");
}

static void answer(const struct http_site *site, const struct http_request *request,
		   struct http_response *response)
{
	mb_client *client = NULL;

	(void)request;
	response->type = "text/plain; version=0.0.4; charset=utf-8";
	if (mb_connect(site->socket_path, &client) != MB_OK ||
	    mb_set_reply_timeout(client, REPLY_TIMEOUT_MS) != MB_OK ||
	    metrics_print(client, &response->body) != MB_OK)
		http_refuse(response, MHD_HTTP_SERVICE_UNAVAILABLE, "%s", mb_error(client));
	mb_disconnect(client);
}

struct http_site exporter_site(const char *socket_path)
{
	return (struct http_site){ .admit = admit, .answer = answer, .socket_path = socket_path };
}
