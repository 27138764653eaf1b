/* The command line and metabased.yaml. */
#pragma once

#include "daemon/base/error.h"
#include "daemon/base/limits.h"
#include "daemon/config/config_file.h"
#include "daemon/config/declared_shares.h"
#include "daemon/model/change/access.h"

#define SYSTEM_CONFIG "/etc/metabase/metabased.yaml"
#define SYSTEM_DIR "/var/lib/metabase"
#define SOCKET_NAME "metabase.sock"
#define SYSTEM_SOCKET "/run/metabase/" SOCKET_NAME

struct options {
	const char *config, *dir, *socket; /* NULL where not given */
	const char *file;		   /* --file: serve this file, read-only ... */
	int descriptor;			   /* --fd: ... to this one connection; else -1 */
};

#define NO_USER ((uid_t)-1)

struct config {
	char *dir, *socket;
	uint64_t save_delay_seconds;
	uid_t share_user; /* may use the commands of the agent; or NO_USER */
	struct limits limits;
	struct access *access;
	struct error unknown_names; /* that config_load_at_start has left out, or STATUS_OK */
	struct declared_shares shares;
};

/* False when the program has nothing more to do: --help, --version, --check or bad usage. */
bool options_parse(struct options *options, int count, char **arguments, int *exit_status);

/*
 * Defaults, then the file, then the options. Looks up users and groups and reads key files, so it
 * may block. A failure leaves `config` empty.
 */
bool config_load(struct config *config, const struct options *options, struct error *error);

/* The same, except that an unknown user or group grants nothing, so that it cannot stop a boot. */
bool config_load_at_start(struct config *config, const struct options *options,
			  struct error *error);

/* As config_load without the keys, with `bytes` as the contents of the file that `options` names.
 */
bool config_parse(struct config *config, const struct options *options, struct span bytes,
		  struct error *error);

void config_deinit(struct config *config);
