/* metabased: reads its options and settings, and runs the daemon. */
#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/daemon.h"

#include <signal.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

static void prepare_process(void)
{
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	signal(SIGIO, SIG_IGN); /* sent when a probe's file lease is broken */
	heap_init();
}

int main(int count, char **arguments)
{
	struct error error = { STATUS_ERR, "libsodium cannot start" };
	struct options options;
	struct config config;
	int status = EXIT_SUCCESS;

	if (!options_parse(&options, count, arguments, &status))
		return status;
	prepare_process();
	if (!options.file)
		log_init();
	if (sodium_init() >= 0 && config_load_at_start(&config, &options, &error) &&
	    daemon_run(&options, &config, &status, &error))
		return status;
	log_init();
	log_event(EVENT_START_REFUSED, "%s", error.text);
	return EXIT_FAILURE;
}
