/*
 * How each syntax of protocol/types.h is parsed, checked and printed. A new one needs a case in
 * parse_one, data_check, value_print_lines and value_print_json; they have no default, so the
 * compiler asks. One that takes bounds also needs a branch in parse_quantity.
 *
 * Parsing only turns text into data. Rules such as ranges belong in data_check, which every way in
 * passes, so that a file can keep a value that breaks them and say what is wrong.
 */
#include "daemon/model/schema/value_syntax.h"

#include "daemon/model/schema/json_text.h"
#include "daemon/model/schema/text_rules.h"
#include "daemon/model/secret/secret_damage.h"
#include "daemon/model/tree/value.h"
#include "protocol/scalars.h"

#include <stdlib.h>

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

static const struct property *if_typed(const struct property *property, enum data_type type)
{
	return property && syntax_data_type(property->syntax) == type ? property : NULL;
}

/* The schema's rules hold only for a value of the schema's data type; a Custom may have another. */
static enum syntax syntax_of(const struct property *property, enum data_type type)
{
	return if_typed(property, type) ? property->syntax : data_type_syntax(type);
}

static bool parse_hex_digits(struct span digits, uint64_t *number)
{
	static const char all[] = "0123456789abcdef";

	*number = 0;
	for (size_t i = 0; i < digits.size && *number <= UINT32_MAX; i++) {
		const char *digit = strchrnul(all, ascii_lower((unsigned char)digits.data[i]));

		if (!*digit)
			return false;
		*number = *number << 4 | (uint64_t)(digit - all);
	}
	return true;
}

bool dword_parse(struct span text, uint32_t *number)
{
	uint64_t wide = UINT32_MAX;
	bool parsed;

	text = text_trim(text);
	if (text.size > 2 && text_is((struct span){ text.data, 2 }, "0x"))
		parsed = parse_hex_digits((struct span){ text.data + 2, text.size - 2 }, &wide);
	else
		parsed = text_to_number(text, &wide) || text_is(text, "-1");
	if (!parsed || wide > UINT32_MAX)
		return false;
	*number = (uint32_t)wide;
	return true;
}

bool text_next_part(struct span *rest, struct span *part)
{
	if (!rest->data)
		return false;

	const char *bar = memchr(rest->data, '|', rest->size);
	size_t size = bar ? (size_t)(bar - rest->data) : rest->size;

	*part = text_trim((struct span){ rest->data, size });
	*rest = bar ? (struct span){ bar + 1, rest->size - size - 1 } : (struct span){ 0 };
	return true;
}

static bool refuse_text(struct span text, bool secret, const char *expected, struct error *error)
{
	if (secret)
		return REFUSE("expected %s", expected);
	return REFUSE("expected %s, not '%.*s'", expected, QUOTE(text));
}

static bool parse_flag(const struct property *property, struct span name, bool secret,
		       uint32_t *mask, struct error *error)
{
	struct suggestion suggestion = { .typed = name };

	for (size_t i = 0; i < property->flag_count; i++) {
		*mask = property->flags[i].mask;
		if (text_is(name, property->flags[i].name))
			return true;
	}
	if (dword_parse(name, mask))
		return true;
	if (secret || name.size == 0)
		return REFUSE("expected flag names or numbers, joined by '|'");
	for (size_t i = 0; i < property->flag_count; i++)
		suggestion_consider(&suggestion, property->flags[i].name);
	return suggestion_refuse(&suggestion, "flag", error);
}

static bool parse_number(const struct property *property, struct span text, bool secret,
			 uint32_t *number, struct error *error)
{
	uint32_t mask;

	if (dword_parse(text, number))
		return true;
	if (property && syntax_has(property->syntax, IS_BOOLEAN)) {
		bool truth;

		if (!boolean_parse(text, &truth))
			return refuse_text(text, secret, "TRUE or FALSE", error);
		*number = truth;
		return true;
	}
	if (!property || property->flag_count == 0 || text.size == 0)
		return refuse_text(text, secret, "a number from 0 to 4294967295", error);
	*number = 0;
	for (struct span part; text_next_part(&text, &part); *number |= mask)
		if (!parse_flag(property, part, secret, &mask, error))
			return false;
	return true;
}

static bool parse_text(struct span text, bool secret, struct buffer *data, struct error *error)
{
	if (!characters_check(text, secret, error))
		return false;
	buffer_append(data, text.data, text.size);
	return true;
}

static bool parse_item(struct span item, bool secret, struct buffer *data, struct error *error)
{
	if (item.size == 0)
		return REFUSE("a list cannot have an empty item");
	if (!parse_text(item, secret, data, error))
		return false;
	buffer_append_char(data, '\0');
	return true;
}

/* Appends the data for a whole value, or for one item of a list. */
static bool parse_one(const struct property *property, enum data_type type, struct span text,
		      bool secret, struct buffer *data, struct error *error)
{
	uint32_t number;

	switch (syntax_of(property, type)) {
	case SYNTAX_DWORD:
	case SYNTAX_BOOL:
		if (!parse_number(if_typed(property, type), text, secret, &number, error))
			return false;
		buffer_append(data, &number, sizeof(number));
		return true;
	case SYNTAX_STRING:
	case SYNTAX_EXPANDSZ:
	case SYNTAX_INT:
	case SYNTAX_FLOAT:
	case SYNTAX_BOOLEAN:
	case SYNTAX_DURATION:
	case SYNTAX_SIZE:
	case SYNTAX_JSON:
		return parse_text(text, secret, data, error);
	case SYNTAX_MULTISZ:
	case SYNTAX_MIMEMAP:
		return parse_item(text, secret, data, error);
	case SYNTAX_BINARY:
	case SYNTAX_NTACL:
	case SYNTAX_IPSECLIST:
		return text_from_hex(text_trim(text), data) ||
		       refuse_text(text, secret, "pairs of hexadecimal digits", error);
	}
	abort();
}

bool value_parse(const struct property *property, enum data_type type, const struct span *items,
		 size_t count, bool secret, struct buffer *data, struct error *error)
{
	if (!data_type_is_list(type) && count != 1 &&
	    syntax_has(syntax_of(property, type), IS_TYPED_TEXT))
		return REFUSE("the type %s takes one value, not %zu",
			      scope_syntax_name(property->syntax), count);
	if (!data_type_is_list(type) && count != 1)
		return REFUSE("a %s takes one value, not %zu", data_type_name(type), count);
	if (!data_type_is_list(type))
		return parse_one(property, type, items[0], secret, data, error);
	for (size_t i = 0; i < count; i++)
		if (!parse_one(property, type, items[i], secret, data, error))
			return error_prefix(error, "item %zu: ", i + 1);
	return true;
}

static bool ends_line(char byte)
{
	return byte == '\n' || byte == '\r';
}

bool value_parse_lines(const struct property *property, enum data_type type, struct span text,
		       bool secret, struct buffer *data, struct error *error)
{
	if (secret && secret_text_is_damaged(text))
		return REFUSE(DAMAGED_SECRET);
	if (!data_type_is_list(type))
		return parse_one(property, type, text, secret, data, error);
	for (size_t i = 0; i < text.size; i++) {
		size_t start = i;

		if (text.data[i] == ' ' || text.data[i] == '\t' || ends_line(text.data[i]))
			continue;
		while (i < text.size && !ends_line(text.data[i]))
			i++;
		if (!parse_one(property, type, (struct span){ text.data + start, i - start },
			       secret, data, error))
			return false;
	}
	return true;
}

bool dword_check(const struct property *property, uint32_t number, bool secret, struct error *error)
{
	uint32_t maximum = property->maximum ? property->maximum : UINT32_MAX;

	if (syntax_has(property->syntax, IS_BOOLEAN) && number > 1)
		error_format(error, STATUS_INVALID_DATA, " is neither TRUE nor FALSE");
	else if (number < property->minimum || number > maximum)
		error_format(error, STATUS_INVALID_DATA,
			     " is out of range: it must be from %u to %u", property->minimum,
			     maximum);
	else
		return true;
	return secret ? error_prefix(error, "the value") : error_prefix(error, "%u", number);
}

/* A value of a syntax that takes bounds. All fields but the syntax's own are 0. */
struct quantity {
	int64_t whole;
	uint64_t bytes;
	double real;
};

static bool is_below(struct quantity a, struct quantity b)
{
	return a.whole < b.whole || a.bytes < b.bytes || a.real < b.real;
}

static bool parse_quantity(enum syntax syntax, struct span text, bool secret,
			   struct quantity *quantity, struct error *error)
{
	*quantity = (struct quantity){ 0 };
	if (syntax == SYNTAX_INT)
		return int_parse(text, &quantity->whole) ||
		       refuse_text(text, secret,
				   "an int: a whole number that fits in 64 bits, such as -5",
				   error);
	if (syntax == SYNTAX_FLOAT)
		return float_parse(text, &quantity->real) ||
		       refuse_text(text, secret, "a float: a finite number, such as 0.25 or 1e-3",
				   error);
	if (syntax == SYNTAX_DURATION)
		return duration_parse(text, &quantity->whole) ||
		       refuse_text(text, secret,
				   "a duration with units, such as 250ms, 90s, 1h30m or 7d, of at "
				   "most 292 years",
				   error);
	return size_parse(text, &quantity->bytes) ||
	       refuse_text(text, secret,
			   "a size in bytes, KiB, MiB, GiB or TiB, such as 512, 10MiB or 1.5G",
			   error);
}

/* Without one, `*bound` stays as it is. */
static bool parse_bound(const struct property *property, const char *text, const char *what,
			struct quantity *bound, struct error *error)
{
	return !text || parse_quantity(property->syntax, span_of(text), false, bound, error) ||
	       error_prefix(error, "the %s: ", what);
}

static bool parse_bounds(const struct property *property, struct quantity *least,
			 struct quantity *most, struct error *error)
{
	return parse_bound(property, property->minimum_text, "minimum", least, error) &&
	       parse_bound(property, property->maximum_text, "maximum", most, error);
}

bool bounds_check(const struct property *property, struct error *error)
{
	const char *minimum = property->minimum_text, *maximum = property->maximum_text;
	struct quantity least = { 0 }, most = { 0 };

	if (!syntax_has(property->syntax, TAKES_BOUNDS))
		return (!minimum && !maximum) || REFUSE(ONLY_NUMBERS_HAVE_RANGES);
	if (!parse_bounds(property, &least, &most, error))
		return false;
	return !minimum || !maximum || !is_below(most, least) ||
	       REFUSE("the minimum, %.200s, is above the maximum, %.200s", minimum, maximum);
}

static bool check_quantity(const struct property *property, struct span text, bool secret,
			   struct error *error)
{
	const char *minimum = property->minimum_text, *maximum = property->maximum_text;
	struct quantity quantity;

	if (!parse_quantity(property->syntax, text, secret, &quantity, error))
		return false;

	struct quantity least = quantity, most = quantity;

	if (!parse_bounds(property, &least, &most, error))
		return false;
	if (!is_below(quantity, least) && !is_below(most, quantity))
		return true;
	if (minimum && maximum)
		error_format(error, STATUS_INVALID_DATA, "from %.200s to %.200s", minimum, maximum);
	else
		error_format(error, STATUS_INVALID_DATA, "at %s %.200s", minimum ? "least" : "most",
			     minimum ? minimum : maximum);
	if (secret)
		text = span_of("the value");
	return error_prefix(error, "%.*s is out of range: it must be ", QUOTE(text));
}

bool data_check(const struct property *property, struct span data, bool secret, struct error *error)
{
	uint32_t number;
	bool truth;

	switch (property->syntax) {
	case SYNTAX_DWORD:
	case SYNTAX_BOOL:
		memcpy(&number, data.data, sizeof(number));
		return dword_check(property, number, secret, error);
	case SYNTAX_STRING:
	case SYNTAX_EXPANDSZ:
	case SYNTAX_MULTISZ:
	case SYNTAX_MIMEMAP:
		return text_rules_allow(property, data, secret, error);
	case SYNTAX_INT:
	case SYNTAX_FLOAT:
	case SYNTAX_DURATION:
	case SYNTAX_SIZE:
		return check_quantity(property, data, secret, error);
	case SYNTAX_BOOLEAN:
		return boolean_parse(data, &truth) ||
		       refuse_text(data, secret, "a bool: true, false, yes, no, on, off, 1 or 0",
				   error);
	case SYNTAX_JSON:
		return json_check(data, secret, error);
	case SYNTAX_BINARY:
	case SYNTAX_NTACL:
	case SYNTAX_IPSECLIST:
		return true;
	}
	abort();
}

void dword_print(const struct property *property, uint32_t number, struct buffer *out)
{
	const char *separator = "";
	uint32_t unnamed = number;

	if (property && syntax_has(property->syntax, IS_BOOLEAN) && number <= 1) {
		buffer_append_string(out, number ? "TRUE" : "FALSE");
		return;
	}
	for (size_t i = 0; property && i < property->flag_count; i++) {
		const struct flag *flag = &property->flags[i];

		if ((number & flag->mask) != flag->mask || !(unnamed & flag->mask))
			continue;
		buffer_append_string(out, separator);
		buffer_append_string(out, flag->name);
		separator = " | ";
		unnamed &= ~flag->mask;
	}
	if (unnamed || number == 0) {
		buffer_append_string(out, separator);
		text_append_number(out, unnamed);
	}
}

void value_print_lines(const struct property *property, enum data_type type, struct span data,
		       struct buffer *out)
{
	uint32_t number;

	switch (syntax_of(property, type)) {
	case SYNTAX_DWORD:
	case SYNTAX_BOOL:
		memcpy(&number, data.data, sizeof(number));
		dword_print(if_typed(property, type), number, out);
		break;
	case SYNTAX_STRING:
	case SYNTAX_EXPANDSZ:
	case SYNTAX_INT:
	case SYNTAX_FLOAT:
	case SYNTAX_BOOLEAN:
	case SYNTAX_DURATION:
	case SYNTAX_SIZE:
	case SYNTAX_JSON:
		buffer_append(out, data.data, data.size);
		break;
	case SYNTAX_MULTISZ:
	case SYNTAX_MIMEMAP:
		for (size_t i = 0; i + 1 < data.size; i++)
			buffer_append(out, data.data[i] ? &data.data[i] : "\n", 1);
		break;
	case SYNTAX_BINARY:
	case SYNTAX_NTACL:
	case SYNTAX_IPSECLIST:
		text_append_hex(out, data);
		break;
	}
}

static void print_json_list(struct span data, struct buffer *out)
{
	buffer_append_char(out, '[');
	for (size_t at = 0; at < data.size; at += strlen(data.data + at) + 1) {
		buffer_append_string(out, at > 0 ? "," : "");
		json_append_string(out, span_of(data.data + at));
	}
	buffer_append_char(out, ']');
}

bool value_print_json(enum syntax syntax, struct span data, bool secret, struct buffer *out,
		      struct error *error)
{
	uint32_t number = 0;
	bool truth = false;

	if (syntax_has(syntax, IS_TYPED_TEXT) &&
	    !data_check(&(struct property){ .syntax = syntax }, data, secret, error))
		return false;
	if (syntax_shape(syntax) == SHAPE_NUMBER)
		memcpy(&number, data.data, sizeof(number));
	switch (syntax) {
	case SYNTAX_DWORD:
		text_append_number(out, number);
		break;
	case SYNTAX_BOOL:
		buffer_append_string(out, number ? "true" : "false");
		break;
	case SYNTAX_BOOLEAN:
		buffer_append_string(out, boolean_parse(data, &truth) && truth ? "true" : "false");
		break;
	case SYNTAX_INT:
	case SYNTAX_FLOAT:
		number_append_json(out, data);
		break;
	case SYNTAX_STRING:
	case SYNTAX_EXPANDSZ:
	case SYNTAX_DURATION:
	case SYNTAX_SIZE:
		json_append_string(out, data);
		break;
	case SYNTAX_JSON:
		json_append_compact(out, data);
		break;
	case SYNTAX_MULTISZ:
	case SYNTAX_MIMEMAP:
		print_json_list(data, out);
		break;
	case SYNTAX_BINARY:
	case SYNTAX_NTACL:
	case SYNTAX_IPSECLIST:
		buffer_append_char(out, '"');
		text_append_hex(out, data);
		buffer_append_char(out, '"');
		break;
	}
	return true;
}
