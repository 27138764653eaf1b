/* How the server stands, for STATUS, INFO and METRICS. */
#pragma once

#include "daemon/base/histogram.h"
#include "daemon/model/tree/tree.h"

struct server;

enum {
	GAUGE_COUNT = 17
};

/* It borrows from the server, and lasts only until the loop goes on. */
struct server_report {
	struct gauge {
		const char *name;
		uint64_t value;
	} gauges[GAUGE_COUNT];
	uint64_t uptime_seconds;
	uint64_t keys, clients, blocked_clients, requests, connections, rejected_connections;
	uint64_t sync_age_ms; /* of the sync that is under way, or 0 */
	const struct histogram *sync_times, *lock_waits;
	const struct error *refusal; /* why the disk refused the last commit */
	const struct key *unusable_secrets;
};

struct server_report server_report(const struct server *server);
