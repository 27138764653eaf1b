/* The agent's settings, from its options and its configuration file. */
#pragma once

#include "client/mbshare/etcd/etcd.h"

#include <obstack.h>

struct settings {
	const char *socket; /* or NULL for the library's choice */
	const char *host;
	const char *prefix; /* without a slash at its end */
	struct etcd_settings etcd;
	uint64_t check_seconds;	   /* between comparisons of each share with etcd */
	uint64_t expire_seconds;   /* after which etcd deletes a report */
	uint64_t snapshot_entries; /* in the log between two snapshots */
	uint64_t timeout_ms;	   /* for a small request to etcd, over all its attempts */

	/* What the texts above are kept in. */
	struct obstack memory;
	struct buffer password;
};

/* Ends the program for --help and --version, and with the cause and its place for a mistake. */
void settings_load(struct settings *settings, int count, char **arguments);
void settings_deinit(struct settings *settings);
