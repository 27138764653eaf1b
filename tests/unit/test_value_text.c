#include "daemon/base/memory.h"
#include "daemon/model/schema/value_text.h"
#include "protocol/scalars.h"
#include "tests/unit/suite.h"
#include "tests/unit/support/schemas.h"

enum {
	NUMBER = 1,
	SWITCH,
	MODE,
	TEXT,
	LIST,
	BYTES
};

static struct schema *schema;
static struct error error;

static void set_up(void)
{
	schema = schema_of(
		"property Number 1 DWORD 0 min 2 max 9 default 0x5\n"
		"property Switch 2 BOOL 0\n"
		"property Mode 3 DWORD 0 flag Write 11 2 flag Read 12 1 flag Wide 13 0x30\n"
		"property Text 4 STRING 0\nproperty List 5 MULTISZ 0\n"
		"property Bytes 6 BINARY 0\nclass Shop");
}

static void tear_down(void)
{
	schema_release(&schema);
}

/* A NULL `printed` is refused, with `cause`. */
static const struct {
	uint32_t id;
	const char *typed, *printed, *cause;
} texts[] = {
	{ NUMBER, " 007\t", "7", NULL },
	{ NUMBER, "0XfF", "255", NULL },
	{ NUMBER, "-1", "4294967295", NULL },
	{ NUMBER, "4294967296", NULL, "4294967296" },
	{ NUMBER, "0x100000000", NULL, "a number" },
	{ NUMBER, "0x10000000000000001", NULL, "a number" },
	{ NUMBER, "-2", NULL, "a number" },
	{ NUMBER, "0x", NULL, "a number" },
	{ NUMBER, "", NULL, "a number" },
	{ NUMBER, "1 2", NULL, "a number" },
	{ NUMBER, "TRUE", NULL, "a number" },
	{ SWITCH, " tRuE ", "TRUE", NULL },
	{ SWITCH, "false", "FALSE", NULL },
	{ SWITCH, "1", "TRUE", NULL },
	{ SWITCH, "2", "2", NULL },
	{ SWITCH, "yes", "TRUE", NULL },
	{ SWITCH, "Off", "FALSE", NULL },
	{ SWITCH, "y", NULL, "TRUE or FALSE" },
	{ MODE, " read|WRITE ", "Write | Read", NULL },
	{ MODE, "0", "0", NULL },
	{ MODE, "Read | 0x100 | 16", "Read | 272", NULL },
	{ MODE, "48", "Wide", NULL },
	{ MODE, "Raed", NULL, "did you mean Read?" },
	{ MODE, "Read |", NULL, "flag names" },
	{ TEXT, " a  é\t", " a  é\t", NULL },
	{ TEXT, "a\x1b", NULL, "U+001B" },
	{ TEXT, "\xef\xbf\xbf", NULL, "U+FFFF" },
	{ TEXT, "\xed\xa0\x80", NULL, "UTF-8" },
	{ LIST, "a b \r\n\t\t\tc\n\n   d\n", "a b \nc\nd", NULL },
	{ LIST, "", "", NULL },
	{ BYTES, " 00Ff ", "00ff", NULL },
	{ BYTES, "abc", NULL, "hexadecimal" },
};

START_TEST(parses_and_prints)
{
	for (size_t i = 0; i < COUNT_OF(texts); i++) {
		CLEANUP(buffer_deinit) struct buffer data = { 0 }, text = { 0 };
		const struct property *property = schema_property(schema, texts[i].id);
		enum data_type type = syntax_data_type(property->syntax);
		bool parsed = value_parse_lines(property, type, span_of(texts[i].typed), false,
						&data, &error);

		ck_assert_msg(parsed == (texts[i].printed != NULL), "'%s'", texts[i].typed);
		if (parsed) {
			value_print_lines(property, type, buffer_span(&data), &text);
			ck_assert_str_eq(buffer_string(&text), texts[i].printed);
		} else {
			ck_assert_mentions(error.text, texts[i].cause);
		}
	}
}

START_TEST(numbers_print_as_they_parse)
{
	for (uint32_t i = 0; i < 600; i++) {
		CLEANUP(buffer_deinit) struct buffer data = { 0 }, text = { 0 };
		const struct property *property = schema_property(schema, NUMBER + i % 3);
		uint32_t number = i < 300 ? i / 3 : i * 2654435761U;

		dword_print(property, number, &text);
		ck_assert(value_parse_lines(property, TYPE_DWORD, buffer_span(&text), false, &data,
					    &error));
		ck_assert_mem_eq(buffer_string(&data), &number, sizeof(number));
	}
}

START_TEST(counts_items)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };
	const struct span items[] = { span_of(" a"), span_of("b\n"), span_of("") };

	ck_assert(value_parse(NULL, TYPE_MULTISZ, items, 2, false, &data, &error));
	ck_assert(span_equal(buffer_span(&data), (struct span){ " a\0b\n", 6 }));
	ck_assert(!value_parse(NULL, TYPE_MULTISZ, items, 3, false, &data, &error));
	ck_assert_mentions(error.text, "item 3");
	ck_assert(!value_parse(NULL, TYPE_STRING, items, 2, false, &data, &error));
	ck_assert(!value_parse(NULL, TYPE_DWORD, items, 0, false, &data, &error));
}

START_TEST(never_quotes_a_secret)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 }, text = { 0 };
	const struct value_header header = { .id = TEXT,
					     .type = TYPE_STRING,
					     .attributes = ATTRIBUTE_SECURE };
	CLEANUP(value_release) struct value *value = value_new(header, span_of("hunter2"));

	for (uint32_t id = NUMBER; id <= BYTES; id++) {
		const struct property *property = schema_property(schema, id);

		ck_assert(!value_parse_lines(property, syntax_data_type(property->syntax),
					     span_of("hunter2\x01"), true, &data, &error));
		ck_assert_ptr_null(strstr(error.text, "hunter"));
	}
	value_print_brief(schema, value, &text);
	ck_assert_str_eq(buffer_string(&text), "(secret)");
}

static bool admits(struct value_header header, struct span data)
{
	CLEANUP(value_release) struct value *value = value_new(header, data);

	return value_check(schema, value, &default_limits, &error);
}

static bool admits_number(uint32_t id, uint32_t number)
{
	return admits((struct value_header){ .id = id, .type = TYPE_DWORD },
		      (struct span){ (const char *)&number, sizeof(number) });
}

START_TEST(checks_where_the_type_is_the_schemas)
{
	const struct value_header key_type = { .id = ID_KEY_TYPE, .type = TYPE_STRING };

	ck_assert(admits_number(NUMBER, 2) && admits_number(NUMBER, 9) && admits_number(SWITCH, 1));
	ck_assert(!admits_number(NUMBER, 1) && !admits_number(SWITCH, 2) &&
		  !admits_number(NUMBER, 10));
	ck_assert_str_eq(error.text, "10 is out of range: it must be from 2 to 9");
	ck_assert(admits_number(ID_KEY_TYPE, 5) && admits_number(999, 5));
	ck_assert(admits((struct value_header){ .id = NUMBER, .type = TYPE_STRING }, span_of("x")));
	ck_assert(admits(key_type, span_of("shop")) && !admits(key_type, span_of("Shopp")));
	ck_assert_mentions(error.text, "did you mean Shop?");
}

START_TEST(explains_text_that_was_kept)
{
	ck_assert(!admits((struct value_header){ .kind = VALUE_UNKNOWN },
			  (struct span){ "Numbr\0x", 7 }));
	ck_assert_mentions(error.text, "did you mean Number?");
	ck_assert(!admits(
		(struct value_header){ .id = SWITCH, .type = TYPE_DWORD, .form = FORM_UNREADABLE },
		span_of("si")));
	ck_assert_mentions(error.text, "TRUE or FALSE, not 'si'");
	ck_assert(!admits((struct value_header){ .kind = VALUE_RAW }, span_of("<a/>")));
	ck_assert(admits((struct value_header){ .kind = VALUE_COMMENT }, span_of("")));
}

START_TEST(admits_a_mebibyte)
{
	CLEANUP(memory_release) char *data = memory_zeroed(MIB + 2);
	const struct value_header text = { .id = TEXT, .type = TYPE_STRING };
	const struct value_header list = { .id = LIST, .type = TYPE_MULTISZ };

	memset(data, 'x', MIB);
	ck_assert(admits(text, (struct span){ data, MIB }) &&
		  admits(list, (struct span){ data, MIB + 1 }));
	data[MIB] = 'x';
	ck_assert(!admits(text, (struct span){ data, MIB + 1 }) &&
		  !admits(list, (struct span){ data, MIB + 2 }));
	ck_assert_mentions(error.text, "limits.value_bytes");
}

START_TEST(gives_defaults)
{
	CLEANUP(value_release)
	struct value *value = property_default(schema_property(schema, NUMBER));

	ck_assert_uint_eq(value_dword(value), 5);
	ck_assert(property_describes(schema_property(schema, NUMBER), value));
	ck_assert(!property_describes(schema_property(schema, TEXT), value));
	ck_assert_ptr_null(property_default(schema_property(schema, TEXT)));
}

START_TEST(every_syntax_is_found_by_its_names)
{
	enum syntax syntax, found;

	for (size_t i = 0; syntax_at(i, &syntax); i++) {
		ck_assert(syntax_parse(span_of(syntax_name(syntax)), &found) && found == syntax);
		ck_assert(scope_syntax_parse(span_of(scope_syntax_name(syntax)), &found));
		ck_assert_int_eq(found, syntax == SYNTAX_BOOL ? SYNTAX_BOOLEAN : syntax);
	}
}

/* -1 is refused. */
static const struct {
	const char *text;
	int64_t nanoseconds;
} durations[] = {
	{ "1w1d1h1m1s1ms1us1ns", 694861001001001 },
	{ " 1h 30 m ", 5400000000000 },
	{ "0.000000001000s", 1 },
	{ "1.25h", 4500000000000 },
	{ "3µs", 3000 },
	{ "9223372036.854775807s", INT64_MAX },
	{ "9223372036.854775808s", -1 },
	{ "9223372036s855ms", -1 },
	{ "18446744073709551617ns", -1 },
	{ "1us1µs", -1 },
	{ "1h30", -1 },
	{ "1h-5m", -1 },
	{ "1.s", -1 },
	{ ".5s", -1 },
	{ "s", -1 },
};

START_TEST(durations_are_exact)
{
	for (size_t i = 0; i < COUNT_OF(durations); i++) {
		int64_t nanoseconds = -1;

		duration_parse(span_of(durations[i].text), &nanoseconds);
		ck_assert_msg(nanoseconds == durations[i].nanoseconds, "'%s'", durations[i].text);
	}
}

/* The value is `unit` over and over, and then a "!". A list has an item for each space. */
static const struct {
	const char *pattern, *unit;
	size_t size;
	enum syntax syntax;
	bool passes;
} workloads[] = {
	{ "[a-z]*!", "a", MIB, SYNTAX_STRING, true },
	{ "[a-z.]+!?", "host.example.com ", MIB, SYNTAX_MULTISZ, true },
	{ "(a|b)*!", "ab", 4096, SYNTAX_STRING, true },
	{ "(a|b)*!", "ab", MIB, SYNTAX_STRING, false },
	{ "(a+)+", "a", 64, SYNTAX_STRING, false },
	{ "(a+)+", "a", MIB, SYNTAX_STRING, false },
	{ "(?:(?=a*+!)a)*+!", "a", MIB, SYNTAX_STRING, false },
	{ "(?i)(a*)\\1[bc]", "a", MIB, SYNTAX_STRING, false },
	{ "(?:a{65535}b|a)*+!", "a", 65000, SYNTAX_STRING, false },
	{ "(a+)+[bc]|.*", "aaaaaaaaaa ", MIB, SYNTAX_MULTISZ, false },
};

START_TEST(a_pattern_has_bounded_work)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };
	const struct property property = { .syntax = workloads[_i].syntax,
					   .pattern = workloads[_i].pattern };

	while (data.size < workloads[_i].size)
		buffer_append_string(&data, workloads[_i].unit);
	buffer_append_string(&data, property.syntax == SYNTAX_MULTISZ ? "a! " : "!");
	for (size_t i = 0; i < data.size; i++)
		if (data.data[i] == ' ')
			data.data[i] = '\0';
	ck_assert_int_eq(data_check(&property, buffer_span(&data), false, &error),
			 workloads[_i].passes);
	if (!workloads[_i].passes)
		ck_assert_mentions(error.text, "too much work");
}

START_TEST(more_patterns_than_the_cache_holds)
{
	for (int i = 0; i < 600; i++) {
		CLEANUP(buffer_deinit) struct buffer text = { 0 };

		buffer_printf(&text, "%d", i % 300);
		ck_assert(data_check(&(struct property){ .syntax = SYNTAX_STRING,
							 .pattern = buffer_string(&text) },
				     buffer_span(&text), false, &error));
	}
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("value_text");
	TCase *tests = tcase_create("value_text");

	tcase_add_checked_fixture(tests, set_up, tear_down);
	tcase_add_test(tests, parses_and_prints);
	tcase_add_test(tests, numbers_print_as_they_parse);
	tcase_add_test(tests, counts_items);
	tcase_add_test(tests, never_quotes_a_secret);
	tcase_add_test(tests, checks_where_the_type_is_the_schemas);
	tcase_add_test(tests, explains_text_that_was_kept);
	tcase_add_test(tests, admits_a_mebibyte);
	tcase_add_test(tests, gives_defaults);
	tcase_add_test(tests, every_syntax_is_found_by_its_names);
	tcase_add_test(tests, durations_are_exact);
	tcase_add_loop_test(tests, a_pattern_has_bounded_work, 0, COUNT_OF(workloads));
	tcase_add_test(tests, more_patterns_than_the_cache_holds);
	suite_add_tcase(suite, tests);
	return suite;
}
