/* How the server stands, for STATUS and INFO. */
#pragma once

#include "daemon/model/tree.h"

struct server;

enum {
	GAUGE_COUNT = 16
};

/* It borrows from the server, and lasts only until the loop goes on. */
struct server_report {
	struct gauge {
		const char *name;
		uint64_t value;
	} gauges[GAUGE_COUNT];
	uint64_t uptime_seconds;
	const struct error *refusal; /* why the disk refused the last commit */
	const struct key *unusable_secrets;
};

struct server_report server_report(const struct server *server);
