/* Parses, prints and binds addresses. No name is ever looked up. */
#include "client/mbweb/address.h"

#include "protocol/text.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

static bool parse_host(struct span host, uint16_t port, union address *address)
{
	bool is_v6 = host.size > 2 && host.data[0] == '[' && host.data[host.size - 1] == ']';
	char text[INET6_ADDRSTRLEN] = "";

	if (is_v6)
		host = (struct span){ host.data + 1, host.size - 2 };
	else if (text_is(host, "localhost"))
		host = span_of("127.0.0.1");
	if (host.size >= sizeof(text))
		return false;
	memcpy(text, host.data, host.size);
	if (is_v6) {
		address->v6 =
			(struct sockaddr_in6){ .sin6_family = AF_INET6, .sin6_port = htons(port) };
		return inet_pton(AF_INET6, text, &address->v6.sin6_addr) == 1;
	}
	address->v4 = (struct sockaddr_in){ .sin_family = AF_INET, .sin_port = htons(port) };
	return inet_pton(AF_INET, text, &address->v4.sin_addr) == 1;
}

bool address_parse(const char *text, union address *address)
{
	const char *colon = strrchr(text, ':');
	struct span host =
		colon ? (struct span){ text, (size_t)(colon - text) } : span_of("localhost");
	uint64_t port;

	return text_to_number(span_of(colon ? colon + 1 : text), &port) && port <= UINT16_MAX &&
	       parse_host(host, (uint16_t)port, address);
}

bool address_is_loopback(const union address *address)
{
	if (address->any.sa_family == AF_INET6)
		return IN6_IS_ADDR_LOOPBACK(&address->v6.sin6_addr);
	return ntohl(address->v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

bool host_is_loopback(const char *host)
{
	union address address;

	return (parse_host(span_of(host), 0, &address) ||
		(strchr(host, ':') && address_parse(host, &address))) &&
	       address_is_loopback(&address);
}

int address_listen(union address *address)
{
	socklen_t size =
		address->any.sa_family == AF_INET6 ? sizeof(address->v6) : sizeof(address->v4);
	int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0), on = 1;

	if (fd < 0)
		return -1;
	if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) == 0 &&
	    bind(fd, &address->any, size) == 0 && listen(fd, SOMAXCONN) == 0 &&
	    getsockname(fd, &address->any, &size) == 0)
		return fd;

	int cause = errno;

	close(fd);
	errno = cause;
	return -1;
}

struct address_text address_print(const union address *address)
{
	struct address_text printed;
	char host[INET6_ADDRSTRLEN] = "";

	if (address->any.sa_family == AF_INET6) {
		inet_ntop(AF_INET6, &address->v6.sin6_addr, host, sizeof(host));
		snprintf(printed.text, sizeof(printed.text), "[%s]:%u", host,
			 ntohs(address->v6.sin6_port));
	} else {
		inet_ntop(AF_INET, &address->v4.sin_addr, host, sizeof(host));
		snprintf(printed.text, sizeof(printed.text), "%s:%u", host,
			 ntohs(address->v4.sin_port));
	}
	return printed;
}
