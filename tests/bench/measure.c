#include "tests/bench/measure.h"

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum {
	MAX_SAMPLES = 1 << 24,
	REPEAT_NS = 500 * 1000 * 1000,
};

static uint64_t samples[MAX_SAMPLES];
static size_t sample_count;
static uint64_t first_start, last_end;

uint64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

unsigned long number_argument(const char *text)
{
	char *end;
	unsigned long number = strtoul(text, &end, 10);

	if (*end || !number)
		errx(2, "%s is not a positive number", text);
	return number;
}

uint64_t measure_note(uint64_t start)
{
	last_end = now_ns();
	if (sample_count == MAX_SAMPLES)
		errx(1, "more than %d samples", MAX_SAMPLES);
	if (!sample_count)
		first_start = start;
	samples[sample_count++] = last_end - start;
	return last_end;
}

static int compare_samples(const void *left, const void *right)
{
	uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;

	return (a > b) - (a < b);
}

static double percentile(size_t percent)
{
	size_t index = (sample_count - 1) * percent / 100;

	return (double)samples[index];
}

void measure_report(unsigned operations)
{
	double unit = 1e9 * operations;

	if (!sample_count)
		errx(1, "nothing was measured");
	qsort(samples, sample_count, sizeof(*samples), compare_samples);
	printf("{\"median\": %g, \"p99\": %g, \"longest\": %g, \"rate\": %g}\n",
	       percentile(50) / unit, percentile(99) / unit, percentile(100) / unit,
	       (double)sample_count * unit / (double)(last_end - first_start));
}

void measure_repeat(void (*step)(void), unsigned operations)
{
	for (uint64_t now = now_ns(), end = now + REPEAT_NS; now < end; now = measure_note(now))
		step();
	measure_report(operations);
}
