/* Doubling pauses, with jitter. */
#include "protocol/backoff.h"

#include <poll.h>
#include <stddef.h>
#include <sys/param.h>
#include <sys/random.h>

uint32_t with_jitter(uint32_t duration)
{
	uint32_t random = 0;

	if (getrandom(&random, sizeof(random), GRND_NONBLOCK) < 0)
		return duration;
	return duration - random % (duration / 2 + 1);
}

uint32_t backoff_next(struct backoff *backoff)
{
	backoff->last_ms = backoff->last_ms ? MIN(2 * backoff->last_ms, backoff->longest_ms)
					    : backoff->first_ms;
	return with_jitter(backoff->last_ms);
}

void backoff_sleep(struct backoff *backoff, uint32_t most_ms)
{
	uint32_t pause_ms = backoff_next(backoff);

	poll(NULL, 0, (int)MIN(pause_ms, most_ms));
}
