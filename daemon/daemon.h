/* The running daemon: its parts put together around one loop. */
#pragma once

#include "daemon/config/config.h"

/* Serves until it is told to stop, and takes `config`. False, with the cause, if it cannot start.
 */
bool daemon_run(const struct options *options, struct config *config, int *exit_status,
		struct error *error);
