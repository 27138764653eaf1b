/* The parts of the server that commands may use. They belong to the loop. */
#pragma once

#include "daemon/base/problem.h"

/* With --file, the daemon serves that one file, read-only. */
struct served_file {
	const char *path;
	struct error error; /* why it cannot be used, or STATUS_OK */
	struct problems problems;
};

struct services {
	const struct store_status *status;
	struct handle_table *handles;
	struct commit_path *commit_path;
	struct feed *feed;
	struct guards *guards;
	struct sharing *sharing;
	const struct cache_counters *counters;
	struct file_sync *file_sync;	/* or NULL, ... */
	const struct served_file *file; /* ... if it serves one file */
};
