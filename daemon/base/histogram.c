/* The buckets of a histogram: from a sync on a fast disk to a wait for a forgotten lock. */
#include "daemon/base/histogram.h"

const uint64_t histogram_bounds_us[HISTOGRAM_BOUNDS] = {
	100,	250,	500,	1000,	 2500,	  5000,	   10000,    25000,    50000,
	100000, 250000, 500000, 1000000, 2500000, 5000000, 10000000, 30000000,
};

void histogram_add(struct histogram *histogram, uint64_t nanoseconds)
{
	uint64_t microseconds = (nanoseconds + 500) / 1000;

	histogram->count++;
	histogram->sum_us += microseconds;
	for (int i = 0; i < HISTOGRAM_BOUNDS; i++) {
		if (microseconds <= histogram_bounds_us[i]) {
			histogram->buckets[i]++;
			return;
		}
	}
}
