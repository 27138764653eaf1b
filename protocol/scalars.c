/* Parses int, float, bool, duration and size. */
#include "protocol/scalars.h"

#include "protocol/text.h"

#include <locale.h>
#include <math.h>
#include <stdlib.h>

#define SECOND INT64_C(1000000000)

static const struct {
	const char *name;
	int64_t nanoseconds;
} time_units[] = {
	{ "w", SECOND * 604800 }, { "d", SECOND * 86400 }, { "h", SECOND * 3600 },
	{ "m", SECOND * 60 },	  { "s", SECOND },	   { "ms", 1000000 },
	{ "us", 1000 },		  { "\xc2\xb5s", 1000 },   { "ns", 1 },
};

struct decimal {
	bool negative, has_point;
	struct span whole, fraction;
};

static bool take_byte(struct span *rest, char byte)
{
	return rest->size > 0 && rest->data[0] == byte && span_take(rest, 1).size;
}

static bool is_digit(char byte)
{
	return byte >= '0' && byte <= '9';
}

static struct span take_digits(struct span *rest)
{
	size_t size = 0;

	while (size < rest->size && is_digit(rest->data[size]))
		size++;
	return span_take(rest, size);
}

/* True for a minus. */
static bool take_sign(struct span *rest)
{
	return !take_byte(rest, '+') && take_byte(rest, '-');
}

static struct decimal take_decimal(struct span *rest)
{
	struct decimal decimal = { .negative = take_sign(rest) };

	decimal.whole = take_digits(rest);
	decimal.has_point = take_byte(rest, '.');
	decimal.fraction = take_digits(rest);
	return decimal;
}

bool int_parse(struct span text, int64_t *number)
{
	struct span rest = text_trim(text);
	bool negative = take_sign(&rest);
	uint64_t magnitude;

	if (!text_to_number(rest, &magnitude) || magnitude > (uint64_t)INT64_MAX + negative)
		return false;
	*number = (int64_t)(negative ? 0 - magnitude : magnitude);
	return true;
}

static bool is_float(struct span rest)
{
	struct decimal decimal = take_decimal(&rest);

	if (decimal.whole.size + decimal.fraction.size == 0)
		return false;
	if (!take_byte(&rest, 'e') && !take_byte(&rest, 'E'))
		return rest.size == 0;
	take_sign(&rest);
	return take_digits(&rest).size > 0 && rest.size == 0;
}

bool float_parse(struct span text, double *number)
{
	char copy[FLOAT_MOST_BYTES + 1];

	text = text_trim(text);
	if (text.size > FLOAT_MOST_BYTES || !is_float(text))
		return false;

	/* The C library has this locale built in, so nothing is allocated. */
	locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);

	if (!plain)
		return false;
	memcpy(copy, text.data, text.size);
	copy[text.size] = '\0';

	double parsed = strtod_l(copy, NULL, plain);

	freelocale(plain);
	explicit_bzero(copy, text.size); /* it may be a secret */
	if (!isfinite(parsed))
		return false;
	*number = parsed;
	return true;
}

bool boolean_parse(struct span text, bool *truth)
{
	static const char *const words[] = { "false", "true", "no", "yes", "off", "on", "0", "1" };

	text = text_trim(text);
	for (size_t i = 0; i < COUNT_OF(words); i++) {
		if (text_is(text, words[i])) {
			*truth = i % 2;
			return true;
		}
	}
	return false;
}

/* The nanoseconds in the unit, or 0. Case counts, since 1M might be a month. */
static int64_t take_time_unit(struct span *rest)
{
	size_t size = 0;

	while (size < rest->size && !is_digit(rest->data[size]))
		size++;

	struct span name = text_trim(span_take(rest, size));

	for (size_t i = 0; i < COUNT_OF(time_units); i++)
		if (span_equal(name, span_of(time_units[i].name)))
			return time_units[i].nanoseconds;
	return 0;
}

/* False unless the sum is exact. */
static bool add_time(struct decimal count, int64_t unit, int64_t *total)
{
	uint64_t whole;
	int64_t part;

	if (!text_to_number(count.whole, &whole) || __builtin_mul_overflow(whole, unit, &part) ||
	    __builtin_add_overflow(*total, part, total))
		return false;
	for (size_t i = 0; i < count.fraction.size; i++) {
		int digit = count.fraction.data[i] - '0';

		unit = unit % 10 ? 0 : unit / 10;
		if ((digit && !unit) || __builtin_add_overflow(*total, digit * unit, total))
			return false;
	}
	return true;
}

bool duration_parse(struct span text, int64_t *nanoseconds)
{
	struct span rest = text_trim(text);
	int64_t total = 0, previous = INT64_MAX;

	if (rest.size == 0 || !is_digit(rest.data[0]))
		return false;
	if (span_equal(rest, span_of("0"))) /* which is the same in every unit */
		rest.size = 0;
	while (rest.size > 0) {
		struct decimal count = take_decimal(&rest);
		int64_t unit = take_time_unit(&rest);

		if (unit == 0 || unit >= previous || (count.has_point && !count.fraction.size) ||
		    !add_time(count, unit, &total))
			return false;
		previous = unit;
	}
	*nanoseconds = total;
	return true;
}

uint64_t size_unit(struct span unit)
{
	static const char letters[] = "kmgt";

	if (unit.size == 0 || text_is(unit, "b"))
		return 1;

	const char *letter =
		strchrnul(letters, ascii_lower((unsigned char)span_take(&unit, 1).data[0]));

	if (!*letter ||
	    !(unit.size == 0 || text_is(unit, "b") || text_is(unit, "i") || text_is(unit, "ib")))
		return 0;
	return UINT64_C(1024) << 10 * (letter - letters);
}

/* The whole bytes in a fraction of a unit. */
static uint64_t fraction_of(uint64_t unit, struct span digits)
{
	uint64_t bytes = 0;

	while (digits.size > 0)
		bytes = (bytes + unit * (uint64_t)(digits.data[--digits.size] - '0')) / 10;
	return bytes;
}

bool size_parse(struct span text, uint64_t *bytes)
{
	struct span rest = text_trim(text);

	if (rest.size == 0 || !is_digit(rest.data[0]))
		return false;

	struct decimal count = take_decimal(&rest);
	uint64_t unit = size_unit(text_trim(rest)), whole;

	if (unit == 0 || (count.has_point && (unit == 1 || count.fraction.size == 0)) ||
	    !text_to_number(count.whole, &whole) || __builtin_mul_overflow(whole, unit, &whole))
		return false;
	*bytes = whole + fraction_of(unit, count.fraction);
	return true;
}

static void append_digits(struct buffer *out, struct span digits)
{
	if (digits.size == 0)
		buffer_append_char(out, '0');
	buffer_append(out, digits.data, digits.size);
}

void number_append_json(struct buffer *out, struct span text)
{
	struct span rest = text_trim(text);
	struct decimal decimal = take_decimal(&rest);

	if (decimal.negative)
		buffer_append_char(out, '-');
	while (take_byte(&decimal.whole, '0'))
		continue;
	append_digits(out, decimal.whole);
	if (decimal.has_point) {
		buffer_append_char(out, '.');
		append_digits(out, decimal.fraction);
	}
	buffer_append(out, rest.data, rest.size);
}
