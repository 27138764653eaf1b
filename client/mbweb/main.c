/* mbweb: serves the web console, or the metrics, until it is told to stop. */
#include "client/mbweb/address.h"
#include "client/mbweb/sites.h"
#include "protocol/program.h"

#include <errno.h>
#include <getopt.h>
#include <jansson.h>
#include <metabase.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#define USUAL_ADDRESS "127.0.0.1:8390"

/* As mbctl's. */
enum {
	EXIT_USAGE = 2,
	EXIT_DENIED = 5,
	EXIT_NO_DAEMON = 7,
};

static const char usage[] =
	"Usage: mbweb [--listen ADDRESS] [--socket PATH] [--read-only]\n"
	"       mbweb --metrics ADDRESS [--socket PATH]\n"
	"\n"
	"Serves a web console for metabased, which acts with your rights, and prints its URL.\n"
	"\n"
	"  --listen ADDRESS   a loopback address; by default " USUAL_ADDRESS ", or any free port\n"
	"  --socket PATH      the daemon's socket; by default $METABASE_SOCKET, then the system's\n"
	"  --read-only        refuse all changes\n"
	"  --metrics ADDRESS  serve only /metrics, for Prometheus, on any address\n"
	"  --help, --version\n"
	"\n"
	"An ADDRESS is PORT, IP:PORT or [IPv6]:PORT. Port 0 takes any that is free.\n";

struct options {
	const char *listen, *metrics, *socket_path;
	bool read_only;
};

/* With this, building a JSON value cannot fail. */
static void *allocate(size_t size)
{
	return allocated(malloc(size));
}

static struct options read_options(int argc, char **argv)
{
	static const struct option known[] = {
		{ "listen", required_argument, NULL, 'l' },
		{ "metrics", required_argument, NULL, 'm' },
		{ "socket", required_argument, NULL, 's' },
		{ "read-only", no_argument, NULL, 'r' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'v' },
		{ 0 },
	};
	struct options options = { 0 };

	for (int option, at = optind; (option = getopt_long(argc, argv, "+:h", known, NULL)) != -1;
	     at = optind) {
		switch (option) {
		case 'l':
			options.listen = optarg;
			break;
		case 'm':
			options.metrics = optarg;
			break;
		case 's':
			options.socket_path = optarg;
			break;
		case 'r':
			options.read_only = true;
			break;
		case 'h':
		case 'v':
			fputs(option == 'h' ? usage : "mbweb " METABASE_VERSION "\n", stdout);
			exit(EXIT_SUCCESS);
		case ':':
			program_fail(EXIT_USAGE, "%s needs a value", argv[optind - 1]);
		default:
			program_fail(EXIT_USAGE, "there is no option %s; see mbweb --help",
				     argv[at]);
		}
	}
	if (optind < argc)
		program_fail(EXIT_USAGE, "unexpected argument '%s'; see mbweb --help",
			     argv[optind]);
	if (options.metrics && (options.listen || options.read_only))
		program_fail(EXIT_USAGE,
			     "--metrics serves no console, so it takes neither --listen nor "
			     "--read-only; run a second mbweb for the console");
	return options;
}

static union address read_address(const struct options *options)
{
	const char *given = options->metrics ? options->metrics : options->listen;
	union address address;

	if (!address_parse(given ? given : USUAL_ADDRESS, &address))
		program_fail(EXIT_USAGE, "'%s' is not PORT, IP:PORT or [IPv6]:PORT", given);
	if (!options->metrics && !address_is_loopback(&address))
		program_fail(
			EXIT_USAGE,
			"the console has no encryption, so it listens only on loopback, not on %s; "
			"reach it from elsewhere with ssh -L",
			given);
	return address;
}

static int listen_on(const struct options *options, union address *address)
{
	int listener = address_listen(address);

	if (listener < 0 && errno == EADDRINUSE && !options->listen && !options->metrics) {
		address->v4.sin_port = 0;
		listener = address_listen(address);
	}
	if (listener < 0) {
		const char *cause = strerror(errno);

		program_fail(EXIT_FAILURE, "cannot listen on %s: %s", address_print(address).text,
			     cause);
	}
	return listener;
}

/* A mistaken socket is better told in the terminal than in the browser. */
static void check_daemon(const char *socket_path)
{
	mb_client *client = NULL;
	mb_status status = mb_connect(socket_path, &client);

	if (status == MB_OK)
		status = mb_ping(client);
	if (status != MB_OK)
		program_fail(status == MB_ACCESS_DENIED ? EXIT_DENIED : EXIT_NO_DAEMON, "%s",
			     mb_error(client));
	mb_disconnect(client);
}

int main(int argc, char **argv)
{
	struct options options = read_options(argc, argv);
	union address address = read_address(&options);
	struct http_site exporter = exporter_site(options.socket_path);
	struct console console;
	sigset_t stopping;
	int received;

	json_set_alloc_funcs(allocate, free);
	json_object_seed(0);
	if (!options.metrics)
		check_daemon(options.socket_path);
	if (!console_init(&console, options.socket_path, options.read_only))
		program_fail(EXIT_FAILURE, "cannot draw a token: %s", strerror(errno));

	/* The server's threads inherit this mask, which leaves the signals to sigwait(). */
	sigemptyset(&stopping);
	sigaddset(&stopping, SIGINT);
	sigaddset(&stopping, SIGTERM);
	pthread_sigmask(SIG_BLOCK, &stopping, NULL);

	struct MHD_Daemon *server = http_start(listen_on(&options, &address),
					       options.metrics ? &exporter : &console.site);

	if (!server)
		program_fail(EXIT_FAILURE, "cannot start the HTTP server");
	if (options.metrics)
		printf("http://%s/metrics\n", address_print(&address).text);
	else
		printf("http://%s/#token=%s\n", address_print(&address).text, console.token);
	fflush(stdout);
	sigwait(&stopping, &received);

	/* Requests that are under way are finished, unless a second signal comes. */
	pthread_sigmask(SIG_UNBLOCK, &stopping, NULL);
	MHD_stop_daemon(server);
	return EXIT_SUCCESS;
}
