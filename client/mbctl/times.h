/* Times, as microseconds since 1970, to and from what people read and type. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Local time, to the second. */
const char *time_text(uint64_t time);

/* RFC 3339, in UTC. */
const char *time_stamp(uint64_t time);

const char *duration_text(uint64_t seconds);

/* A date with an optional time and zone, an age such as `2h`, `today` or `yesterday`. */
bool time_parse(const char *text, uint64_t *time);
