/*
 * The page of counters that the daemon shares, read-only, with clients that remember values.
 *
 * GETCACHED names the counters that its answer depends on and what they read then. The daemon
 * moves them on before it acknowledges a write, so the answer is current while they are unmoved
 * and the daemon lives. `owner` is a robust futex that it holds: the kernel clears the thread id in
 * it however the daemon dies, before its successor can take the folder.
 */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum {
	COUNTERS_VERSION = 1,
	COUNTERS_SLOTS = 8192,
	COUNTERS_OWNER_MASK = 0x3fffffff, /* FUTEX_TID_MASK */
};

struct counters {
	uint32_t version;
	_Atomic uint32_t owner;
	_Atomic uint64_t slots[COUNTERS_SLOTS];
};
