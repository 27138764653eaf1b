/*
 * One client program for every server. Each connection sends REQUEST and waits for a reply that
 * ends in ENDING, again and again until SIGTERM. In the request, a run of @ becomes a random site
 * that no other connection uses, and a run of # a number that has not been sent before.
 */
#include "tests/bench/measure.h"

#include <err.h>
#include <errno.h>
#include <netinet/in.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum {
	MAX_CLIENTS = 64,
	PATIENCE_MS = 30000,
};

static struct client {
	uint64_t start;
	size_t size;
	char reply[2048];
} clients[MAX_CLIENTS];
static struct pollfd sockets[MAX_CLIENTS];
static size_t client_count, site_count;
static char *request, *site_field, *value_field;
static const char *ending;
static volatile sig_atomic_t stopping;

static void stop(int number)
{
	stopping = number;
}

static int connect_socket(const struct sockaddr *address, socklen_t size)
{
	struct timeval patience = { .tv_sec = PATIENCE_MS / 1000 };
	int fd = socket(address->sa_family, SOCK_STREAM, 0);

	if (fd < 0 || connect(fd, address, size) ||
	    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)))
		err(1, "connect");
	return fd;
}

static int connect_to(const char *address)
{
	struct sockaddr_un path = { .sun_family = AF_UNIX };
	struct sockaddr_in port = { .sin_family = AF_INET };

	if (*address == '/') {
		snprintf(path.sun_path, sizeof(path.sun_path), "%s", address);
		return connect_socket((struct sockaddr *)&path, sizeof(path));
	}
	port.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
	port.sin_port = htons((uint16_t)number_argument(address));
	return connect_socket((struct sockaddr *)&port, sizeof(port));
}

static void fill(char *field, uint64_t number)
{
	for (size_t i = SITE_DIGITS; field && i--; number /= 10)
		field[i] = (char)('0' + number % 10);
}

static void send_request(size_t index)
{
	size_t size = strlen(request);

	clients[index].size = 0;
	clients[index].start = now_ns();
	fill(site_field, (size_t)random() % (site_count / client_count) * client_count + index);
	fill(value_field, clients[index].start / 1000);
	if (write(sockets[index].fd, request, size) != (ssize_t)size)
		err(1, "write");
}

/* True once the reply is whole. A wrong reply never is, and ends the program. */
static bool receive(size_t index)
{
	struct client *client = &clients[index];
	size_t tail = strlen(ending);
	ssize_t size = TEMP_FAILURE_RETRY(read(sockets[index].fd, client->reply + client->size,
					       sizeof(client->reply) - client->size));

	if (size > 0)
		client->size += (size_t)size;
	if (size <= 0 || client->reply[0] == '-')
		errx(1, "a wrong reply, or none: %.*s", (int)client->size, client->reply);
	if (client->size < tail || memcmp(client->reply + client->size - tail, ending, tail) != 0)
		return false;
	measure_note(client->start);
	return true;
}

static void serve_ready_clients(void)
{
	/* A lone client blocks in read(), as an application does. */
	if (client_count > 1 && TEMP_FAILURE_RETRY(poll(sockets, client_count, PATIENCE_MS)) <= 0)
		errx(1, "no reply");
	for (size_t i = 0; i < client_count; i++) {
		if (!sockets[i].revents || !receive(i))
			continue;
		if (stopping)
			sockets[i].fd = -1;
		else
			send_request(i);
	}
}

static bool any_waiting(void)
{
	for (size_t i = 0; i < client_count; i++)
		if (sockets[i].fd >= 0)
			return true;
	return false;
}

int main(int count, char **arguments)
{
	if (count != 6)
		errx(2, "usage: SOCKET|PORT CLIENTS SITES REQUEST ENDING");
	client_count = number_argument(arguments[2]);
	site_count = number_argument(arguments[3]);
	if (client_count > MAX_CLIENTS || client_count > site_count)
		errx(2, "too many clients");
	request = arguments[4];
	ending = arguments[5];
	site_field = strchr(request, '@');
	value_field = strchr(request, '#');
	srandom((unsigned)now_ns());
	signal(SIGTERM, stop);
	for (size_t i = 0; i < client_count; i++)
		sockets[i] = (struct pollfd){ connect_to(arguments[1]), POLLIN, POLLIN };
	puts("ready");
	fflush(stdout);
	for (size_t i = 0; i < client_count; i++)
		send_request(i);
	while (any_waiting())
		serve_ready_clients();
	measure_report(1);
	return 0;
}
