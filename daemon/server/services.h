/* The parts of the server that commands may use. They belong to the loop. */
#pragma once

#include "daemon/base/histogram.h"
#include "daemon/base/problem.h"
#include "daemon/model/tree/tree.h"

/* With --file, the daemon serves that one file, read-only. */
struct served_file {
	const char *path;
	bool is_scratch;    /* for --empty: there is no file, and CHANGE works */
	struct error error; /* why it cannot be used, or STATUS_OK */
	struct problems problems;
};

struct services {
	const struct store_status *status;
	struct handle_table *handles;
	struct commit_path *commit_path;
	struct feed *feed;
	struct guards *guards;
	struct consumers *consumers;
	struct rollouts *rollouts;
	const struct expiry *expiry;
	const struct result_stage *results;
	struct sharing *sharing;
	const struct cache_counters *counters;
	struct config_cache *configs;	/* workers may use this one too */
	struct file_sync *file_sync;	/* or NULL, ... */
	const struct served_file *file; /* ... if it serves one file */
};

struct server;

enum {
	GAUGE_COUNT = 26
};

/* How the server stands. It borrows from that, and lasts only until the loop goes on. */
struct server_report {
	struct gauge {
		const char *name;
		uint64_t value;
	} gauges[GAUGE_COUNT];
	uint64_t uptime_seconds;
	uint64_t keys, clients, blocked_clients, requests, connections, rejected_connections;
	uint64_t sync_age_ms; /* of the sync that is under way, or 0 */
	const struct histogram *sync_times, *lock_waits;
	const struct error *refusal;	   /* why the disk refused the last commit */
	const struct error *unknown_names; /* in the configuration */
	const struct key *unusable_secrets, *suspect_references;
};

struct server_report server_report(const struct server *server);
