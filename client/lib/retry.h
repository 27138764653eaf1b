/* Pauses between attempts to reach a daemon that is away. */
#pragma once

#include <metabase.h>
#include <stdbool.h>

enum {
	FIRST_PAUSE_MS = 10,
	LONGEST_PAUSE_MS = 1000,
};

static inline uint32_t least(uint32_t a, uint32_t b)
{
	return a < b ? a : b;
}

static inline uint32_t longer_pause(uint32_t pause_ms)
{
	return pause_ms ? least(pause_ms * 2, LONGEST_PAUSE_MS) : FIRST_PAUSE_MS;
}

static inline bool daemon_is_away(mb_status status)
{
	return status == MB_NO_DAEMON || status == MB_DISCONNECTED;
}
