/* What the probes share. Each prints one line of JSON, with times in seconds. */
#ifndef TESTS_BENCH_MEASURE_H
#define TESTS_BENCH_MEASURE_H

#include <stddef.h>
#include <stdint.h>

enum {
	HOT_KEYS = 100, /* how many keys a repeated read goes over */
	SETTINGS = 200, /* how many values a program reads as it starts */
	SITE_DIGITS = 12,
	TIMEOUT_VALUE = 120, /* the ConnectionTimeout that every site inherits */
};

uint64_t now_ns(void);

/* An argument as a positive number. */
unsigned long number_argument(const char *text);

/* Notes that one step, begun at `start`, has just ended. Returns the time. */
uint64_t measure_note(uint64_t start);

/* Prints the noted times, for steps of `operations` each. */
void measure_report(unsigned operations);

/* Repeats a step of that many operations for half a second, and reports. */
void measure_repeat(void (*step)(void), unsigned operations);

#endif
