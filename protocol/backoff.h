/* Pauses between attempts that keep failing. Each is about twice the last, up to a limit. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct backoff {
	uint32_t first_ms, longest_ms;
	uint32_t last_ms; /* before jitter; 0 until an attempt has failed */
};

#define BACKOFF(first, longest) ((struct backoff){ .first_ms = (first), .longest_ms = (longest) })

/* Notes a failed attempt, and gives the pause before the next. */
uint32_t backoff_next(struct backoff *backoff);

/* The same, and sleeps for that pause, but for `most_ms` at most. A signal ends the sleep. */
void backoff_sleep(struct backoff *backoff, uint32_t most_ms);

static inline void backoff_reset(struct backoff *backoff)
{
	backoff->last_ms = 0;
}

static inline bool backoff_is_failing(const struct backoff *backoff)
{
	return backoff->last_ms > 0;
}

/* From half of the duration to all of it, so that many clients do not act in step. */
uint32_t with_jitter(uint32_t duration);
