/* The site of `mbweb --metrics`: /metrics, and nothing else. */
#pragma once

#include "client/mbweb/http.h"

struct http_site exporter_site(const char *socket_path);
