/* Who makes a change, and by which route. */
#pragma once

#include <stdint.h>

/* The journal stores these numbers. */
enum route {
	ROUTE_API,
	ROUTE_EDIT,
	ROUTE_IMPORT,
	ROUTE_RESTORE,
	ROUTE_ROLLBACK,
	ROUTE_SCHEMA,
	ROUTE_START,
	ROUTE_ADOPT,
	ROUTE_SHARE,  /* from another host, or a change of what this one shares */
	ROUTE_REKEY,  /* no value changes, but files have to be sealed by a new key */
	ROUTE_FOLDER, /* a folder in git was applied */
	ROUTE_COUNT,
};

enum {
	NAME_BYTES = 64,
	MESSAGE_MOST_BYTES = 4096,
};

struct author {
	uint32_t uid, pid;
	char user[NAME_BYTES], program[NAME_BYTES];
	char login[NAME_BYTES]; /* who logged in and became that user, as by sudo; or empty */
};
