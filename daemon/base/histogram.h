/* Counts durations by their size. All zeroes is an empty histogram. */
#pragma once

#include <stdint.h>

enum {
	HISTOGRAM_BOUNDS = 17
};

/* Each bucket's upper bound, in rising order. */
extern const uint64_t histogram_bounds_us[HISTOGRAM_BOUNDS];

struct histogram {
	uint64_t buckets[HISTOGRAM_BOUNDS]; /* each has only those above the bound before it */
	uint64_t count, sum_us;		    /* also of those above the last bound */
};

void histogram_add(struct histogram *histogram, uint64_t nanoseconds);
