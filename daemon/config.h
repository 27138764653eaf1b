/* The command line and metabased.yaml. */
#pragma once

#include "daemon/model/access.h"
#include "daemon/model/error.h"
#include "daemon/model/limits.h"

struct options {
	const char *config, *dir, *socket; /* NULL where not given */
	const char *file;		   /* --file: serve this file, read-only ... */
	int descriptor;			   /* --fd: ... to this one connection; else -1 */
};

struct config {
	char *dir, *socket;
	uint64_t save_delay_seconds;
	struct limits limits;
	struct access *access;
};

/* False when the program has nothing more to do: --help, --version, --check or bad usage. */
bool options_parse(struct options *options, int count, char **arguments, int *exit_status);

/* Defaults, then the file, then the options. Looks up users and groups, so it may block. */
bool config_load(struct config *config, const struct options *options, struct error *error);
void config_deinit(struct config *config);
