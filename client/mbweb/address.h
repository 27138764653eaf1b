/* The addresses that mbweb listens on, and the names by which a browser may call it. */
#pragma once

#include "protocol/buffer.h"

#include <netinet/in.h>

union address {
	struct sockaddr any;
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
};

/* Reads PORT, IP:PORT, [IPv6]:PORT or localhost:PORT. A port alone is one on 127.0.0.1. */
bool address_parse(const char *text, union address *address);

bool address_is_loopback(const union address *address);

/* Whether a Host header names loopback. Any port will do, since a tunnel may change it. */
bool host_is_loopback(const char *host);

/* Gives a listening socket, and fills in the port if it was 0. On failure -1, and errno says why.
 */
int address_listen(union address *address);

struct address_text {
	char text[INET6_ADDRSTRLEN + sizeof("[]:65535")];
};

/* As it stands in a URL. */
struct address_text address_print(const union address *address);
