/* What the reports of a share's hosts allow this one to write. */
#pragma once

#include "daemon/share/record.h"

/* The first few of some hosts, for a message. All zeroes is none. */
struct host_names {
	char text[400];
	size_t count, named;
};

void host_names_add(struct host_names *names, const char *host);
const char *host_names_finish(struct host_names *names);

/* Refuses a kind that another live host lacks. `reports` is what the job of that name brings. */
bool reports_admit(struct span reports, const struct share *share, const struct keyring *keyring,
		   const char *own_host, enum record_kind kind, struct error *error);
