/* Prints times and durations, and parses the dates and ages that options take. */
#include "client/mbctl/times.h"

#include "client/mbctl/scratch.h"
#include "protocol/scalars.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

enum {
	MICROSECONDS = 1000000,
	MINUTE = 60,
	HOUR = 60 * MINUTE,
	DAY = 24 * HOUR,
};

const char *time_text(uint64_t time)
{
	time_t seconds = (time_t)(time / MICROSECONDS);
	struct tm parts = { 0 };
	char text[64];

	localtime_r(&seconds, &parts);
	return scratch_copy((struct span){ text, strftime(text, sizeof(text), "%F %T", &parts) });
}

const char *time_stamp(uint64_t time)
{
	time_t seconds = (time_t)(time / MICROSECONDS);
	struct tm parts = { 0 };
	char text[64];

	gmtime_r(&seconds, &parts);
	strftime(text, sizeof(text), "%FT%T", &parts);
	return scratch_printf("%s.%06dZ", text, (int)(time % MICROSECONDS));
}

const char *duration_text(uint64_t seconds)
{
	if (seconds < MINUTE)
		return scratch_printf("%" PRIu64 "s", seconds);
	if (seconds < HOUR)
		return scratch_printf("%" PRIu64 "m %" PRIu64 "s", seconds / MINUTE,
				      seconds % MINUTE);
	if (seconds < DAY)
		return scratch_printf("%" PRIu64 "h %" PRIu64 "m", seconds / HOUR,
				      seconds % HOUR / MINUTE);
	return scratch_printf("%" PRIu64 "d %" PRIu64 "h", seconds / DAY, seconds % DAY / HOUR);
}

uint64_t duration_seconds(const char *text)
{
	int64_t nanoseconds;

	return duration_parse(span_of(text), &nanoseconds) && nanoseconds > 0
		       ? (uint64_t)(nanoseconds - 1) / 1000000000 + 1
		       : 0;
}

/* A unit may be cut short anywhere: "2h", "10min", "3 days ago". */
static bool parse_age(const char *text, time_t *when, long *fraction)
{
	static const struct {
		const char *name;
		long seconds;
	} units[] = { { "seconds", 1 },
		      { "minutes", MINUTE },
		      { "hours", HOUR },
		      { "days", DAY },
		      { "weeks", 7L * DAY } };
	time_t age = 0;

	do {
		char *unit;
		long long count = strtoll(text, &unit, 10);
		size_t i = 0;

		if (!isdigit((unsigned char)*text) || count > INT32_MAX)
			return false;
		unit += *unit == ' ';

		size_t size = strcspn(unit, " 0123456789");

		while (i < COUNT_OF(units) && strncmp(units[i].name, unit, size) != 0)
			i++;
		if (size == 0 || i == COUNT_OF(units) || age > INT32_MAX)
			return false;
		age += (time_t)(count * units[i].seconds);
		text = unit + size + (unit[size] == ' ');
	} while (*text && strcmp(text, "ago") != 0);

	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	*when = now.tv_sec - age;
	*fraction = now.tv_nsec / 1000;
	return true;
}

static bool parse_day(const char *text, time_t *when)
{
	time_t now = time(NULL);
	struct tm parts;

	if (strcmp(text, "today") != 0 && strcmp(text, "yesterday") != 0)
		return false;
	localtime_r(&now, &parts);
	*when = mktime(&(struct tm){ .tm_year = parts.tm_year,
				     .tm_mon = parts.tm_mon,
				     .tm_mday = parts.tm_mday - (*text == 'y'),
				     .tm_isdst = -1 });
	return true;
}

/* Reads "HH:MM[:SS[.fraction]]", and returns what follows. */
static const char *parse_clock(const char *text, struct tm *parts, long *fraction)
{
	text = strptime(text, "%H:%M", parts);
	if (text && *text == ':')
		text = strptime(text, ":%S", parts);
	if (!text || *text != '.')
		return text;
	*fraction = 0;
	for (long unit = MICROSECONDS / 10; isdigit((unsigned char)*++text); unit /= 10)
		*fraction += (*text - '0') * unit;
	return text;
}

static bool parse_date(const char *text, time_t *when, long *fraction)
{
	struct tm parts = { .tm_isdst = -1 };
	const char *rest = strspn(text, "0123456789") == 4 ? strptime(text, "%F", &parts) : NULL;
	int day = parts.tm_mday;

	if (rest && (*rest == 'T' || *rest == ' '))
		rest = parse_clock(rest + 1, &parts, fraction);
	if (!rest)
		return false;
	if (*rest) {
		rest = strptime(rest, " %z", &parts);

		long offset = parts.tm_gmtoff;

		*when = timegm(&parts) - offset;
	} else {
		*when = mktime(&parts);
	}
	return rest && !*rest && parts.tm_mday == day;
}

bool time_parse(const char *text, struct period *period)
{
	long fraction = -1;
	time_t when;

	if (!parse_date(text, &when, &fraction) && !parse_day(text, &when) &&
	    !parse_age(text, &when, &fraction))
		return false;
	period->first = (when > 0 ? (uint64_t)when * MICROSECONDS : 0) +
			(fraction > 0 ? (uint64_t)fraction : 0);
	period->last = period->first + (fraction < 0 ? MICROSECONDS - 1 : 0);
	return true;
}
