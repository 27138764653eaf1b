/*
 * Holds a batch back for the writers that were just answered. Busy writers would otherwise fall
 * into two groups that take turns, each with half a batch. A lone writer never waits.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <uv.h>

struct gather {
	int timer; /* a timerfd, since the loop's own timers count milliseconds; or -1 */
	uv_poll_t poll;
	bool armed;
	unsigned deferred_turns;
	size_t expected;
	uint64_t began_ns, deadline_ns;
};

void gather_init(struct gather *gather, uv_loop_t *loop);
void gather_deinit(struct gather *gather);

/* False while more are expected. The loop is woken when that is over. */
bool gather_begin_batch(struct gather *gather, size_t waiting, bool requests_remain);
/* `writers` are those of the batch, and those that have come since. */
void gather_end_batch(struct gather *gather, size_t writers);
