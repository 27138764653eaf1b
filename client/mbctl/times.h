/* Times, as microseconds since 1970, to and from what people read and type. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Local time, to the second. */
const char *time_text(uint64_t time);

/* RFC 3339, in UTC. */
const char *time_stamp(uint64_t time);

const char *duration_text(uint64_t seconds);

/* The seconds of a duration such as 15m, rounded up. 0 if it is none, or not positive. */
uint64_t duration_seconds(const char *text);

/* What a text such as 14:30:05 stands for: all of that second, since the log shows no more. */
struct period {
	uint64_t first, last;
};

/* A date with an optional time and zone, an age such as `2h`, `today` or `yesterday`. */
bool time_parse(const char *text, struct period *period);
