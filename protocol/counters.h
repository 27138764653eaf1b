/*
 * The memory that the daemon shares, read-only, with clients that remember values.
 *
 * GETCACHED names the counters that its answer depends on and what they read then. The daemon
 * moves them on before it acknowledges a write, so the answer is current while they are unmoved
 * and the daemon lives. `owner` is a robust futex that it holds: the kernel clears the thread id in
 * it however the daemon dies, before its successor can take the folder.
 *
 * FETCH relies on the stamps instead, which tell one key's property from another's. For a commit
 * the daemon writes the clock's next reading to each stamp concerned, and only then moves the
 * clock. So an answer is current while none of its stamps is later than the reading it came with.
 */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum {
	COUNTERS_VERSION = 1,
	COUNTERS_SLOTS = 8192,
	COUNTERS_STAMPS = 65536,
	COUNTERS_OWNER_MASK = 0x3fffffff, /* FUTEX_TID_MASK */
};

struct counters {
	uint32_t version;
	_Atomic uint32_t owner;
	_Atomic uint64_t slots[COUNTERS_SLOTS];

	/* The memory of a daemon without FETCH ends here. */
	_Atomic uint64_t clock;
	_Atomic uint64_t everything; /* the stamp that every answer depends on */
	_Atomic uint64_t stamps[COUNTERS_STAMPS];
};

/* The stamps for a key's existence and for one of its values. `key` is a number from FETCH. */
static inline uint32_t stamp_of_key(uint32_t key)
{
	return key % COUNTERS_STAMPS;
}

static inline uint32_t stamp_of_value(uint32_t key, uint32_t id)
{
	return (key + 1 + id) % COUNTERS_STAMPS;
}
