/* What is in force at a key, ready for the writers. */
#pragma once

#include "client/mbctl/formats/setting.h"
#include "client/mbctl/keys.h"

/*
 * Through a snapshot that covers the path, so that names and values are of one state. The flags
 * are MB_PARTIAL_PATH and MB_REVEAL. The result is in scratch memory.
 */
struct configuration configuration_fetch(const struct draft *snapshot, const char *path,
					 unsigned flags);

/* The same from the JSON that mb_get_config gave for this handle and path. */
mb_status configuration_parse(mb_handle handle, const char *path, const char *json,
			      struct configuration *configuration);

/* A snapshot of the key or, with MB_PARTIAL_PATH, of its nearest ancestor that exists. */
struct draft configuration_snapshot(const char *path, unsigned flags);
