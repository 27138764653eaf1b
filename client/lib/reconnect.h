/* When a daemon is worth trying again, and at what pace. All our clients go by this. */
#pragma once

#include "protocol/backoff.h"

#include <metabase.h>

#define RECONNECT_BACKOFF BACKOFF(10, 200)

static inline bool daemon_is_away(mb_status status)
{
	return status == MB_NO_DAEMON || status == MB_DISCONNECTED || status == MB_SHUTTING_DOWN;
}
