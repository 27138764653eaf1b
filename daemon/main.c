#include "daemon/base/log.h"
#include "daemon/server/server.h"

#include <malloc.h>
#include <signal.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

static void prepare_process(void)
{
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	signal(SIGIO, SIG_IGN); /* sent when a probe's file lease is broken */
	/* A fixed threshold keeps whole files out of the heap, so that freeing one gives it back.
	 */
	mallopt(M_MMAP_THRESHOLD, 256 * 1024);
}

int main(int count, char **arguments)
{
	static struct server server;
	struct error error = { STATUS_ERR, "libsodium cannot start" };
	int status = EXIT_SUCCESS;

	if (!options_parse(&server.options, count, arguments, &status))
		return status;
	prepare_process();
	if (!server_is_read_only(&server))
		log_init();

	bool served = sodium_init() >= 0 && config_load(&server.config, &server.options, &error) &&
		      (server_is_read_only(&server) ? server_serve_file
						    : server_serve_folder)(&server, &error);

	if (!served) {
		log_init();
		log_event(EVENT_START_REFUSED, "%s", error.text);
	}
	config_deinit(&server.config);
	return served ? EXIT_SUCCESS : EXIT_FAILURE;
}
