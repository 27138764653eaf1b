/*
 * The memory that the daemon shares, read-only, with clients that remember values.
 *
 * Each answer to FETCH comes with a reading of the clock, and names the stamps that it depends on.
 * Before the daemon acknowledges a commit, it writes the clock's next reading to each stamp
 * concerned, and only then moves the clock. So an answer is current while none of its stamps is
 * later than its reading, and the daemon lives.
 *
 * `owner` is a robust futex that the daemon holds: the kernel clears the thread id in it however
 * the daemon dies, before its successor can take the folder.
 */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum {
	COUNTERS_VERSION = 1,
	COUNTERS_STAMPS = 65536,
	COUNTERS_OWNER_MASK = 0x3fffffff, /* FUTEX_TID_MASK */
};

struct counters {
	uint32_t version;
	_Atomic uint32_t owner;
	char unused[65536]; /* the offsets of the fields below are released */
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
