#include "daemon/model/schema/schema_merge.h"
#include "daemon/model/schema/schema_text.h"
#include "daemon/model/schema/value_text.h"
#include "tests/unit/suite.h"
#include "tests/unit/support/schemas.h"
#include "tests/unit/support/shared.h"

#include <stdio.h>
#include <stdlib.h>

#define PORT "property Port 7 DWORD INHERIT\n"
#define MODE "property Mode 8 DWORD 0 flag Fast 9 1 flag Safe 10 2\n"
#define HOST "property Host 11 STRING 0\n"

START_TEST(looks_up_in_any_case)
{
	SCHEMA(schema, PORT MODE "class Shop has Port port");
	const struct key_type *shop = schema_key_type(schema, span_of("sHOP"));
	const struct flag *flag;

	ck_assert_uint_eq(schema_property_named(schema, span_of("PORT"), &flag)->id, 7);
	ck_assert_ptr_null(flag);
	ck_assert_uint_eq(schema_property_named(schema, span_of("safe"), &flag)->id, 8);
	ck_assert_uint_eq(flag->mask, 2);
	ck_assert_str_eq(schema_flag_word(schema, 9, &flag)->name, "Mode");
	ck_assert_str_eq(flag->name, "Fast");
	ck_assert_ptr_null(schema_property(schema, 9));
	ck_assert_ptr_null(schema_flag_word(schema, 8, &flag));
	ck_assert_ptr_null(schema_property_named(schema, span_of("Shop"), &flag));
	ck_assert_ptr_null(schema_key_type(schema, span_of("Port")));
	ck_assert_str_eq(schema_property(schema, ID_KEY_TYPE)->name, "KeyType");
	ck_assert_uint_eq(shop->id_count, 1);
	ck_assert(key_type_lists(shop, 7) && !key_type_lists(shop, 8));
}

START_TEST(replacing_frees_names_and_keeps_members)
{
	SCHEMA(schema, MODE "class Shop has Mode\nproperty Mode 20 DWORD 0 flag Safe 9 4\n"
			    "property Fast 8 BOOL 0");

	assert_schema_is(schema, "property Fast 8 BOOL 0\nproperty Mode 20 DWORD 0 flag Safe 9 4\n"
				 "class Shop has Mode");
}

static const char *const refusals[][2] = {
	{ "property 1st 1 DWORD 0", "cannot be a name" },
	{ "property a:b 1 DWORD 0", "cannot be a name" },
	{ "property \"\" 1 DWORD 0", "cannot be a name" },
	{ "property LOCATION 1 DWORD 0", "reserved" },
	{ "property xmlns 1 DWORD 0", "reserved" },
	{ "property unknownname_5 1 DWORD 0", "reserved" },
	{ "class IIsConfigObject", "reserved" },
	{ "class Custom", "reserved" },
	{ PORT "property Other 7 DWORD 0", "line 3: Other: the property Port already has this id" },
	{ MODE "property FAST 1 DWORD 0", "the flag Fast already has this name" },
	{ MODE "property Other 9 DWORD 0", "the flag Fast already has this id" },
	{ PORT "property A 1 DWORD 0 flag port 2 1", "the property Port already has this name" },
	{ PORT "class port", "already has this name" },
	{ "class Shop\nproperty shop 1 DWORD 0", "the key type Shop already has this name" },
	{ "property A 1 DWORD 0 flag B 2 1 flag b 3 2", "same name or id" },
	{ "property A 1 DWORD 0 flag B 1 1", "of its property" },
	{ "property A 1 DWORD 0 flag B 2 0", "no bit" },
	{ "property A 1 STRING 0 flag B 2 1", "only a DWORD" },
	{ "property A 1 DWORD 0 min 5 max 4", "above the maximum" },
	{ "property A 1 DWORD 0 default soon", "the default" },
	{ "property A 1 STRING 0 description \"\x01\"", "U+0001" },
	{ "property KeyType 5 STRING 0", "1002" },
	{ "property KeyType 1002 STRING SECURE", "SECURE" },
	{ "property A 1002 STRING 0", "KeyType" },
	{ "property A 1 REAL 0", "a type" },
	{ "property A 1 DWORD 2", "attributes" },
	{ "property A 1 DWORD 0 min", "must follow 'min'" },
	{ "property A 1 STRING 0 default \"open", "not closed" },
	{ PORT "class Shop has Prot", "did you mean Port?" },
};

START_TEST(refuses_bad_definitions)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct error error;

	buffer_printf(&text, "version 1\n%s", refusals[_i][0]);
	ck_assert_ptr_null(schema_from_text(buffer_span(&text), &error));
	ck_assert_mentions(error.text, refusals[_i][1]);
}

START_TEST(refuses_another_version)
{
	struct error error;

	ck_assert_ptr_null(schema_from_text(span_of("version 3\n"), &error));
	ck_assert_mentions(error.text, "version 3");
	ck_assert_ptr_null(schema_from_text(span_of(""), &error));
}

static const char *const unfit_defaults[][2] = {
	{ "property A 1 DWORD 0 min 1 default 0", "out of range" },
	{ "property A 1 BOOL 0 default 2", "neither TRUE nor FALSE" },
	{ "property A 1 STRING 0 max 5", "range" },
	{ "property A 1 STRING SECURE default hunter2", "SECURE" },
};

START_TEST(holds_new_definitions_to_more)
{
	SCHEMA(schema, unfit_defaults[_i][0]);
	struct error error;

	ck_assert(property_check_default(schema_property(schema, ID_KEY_TYPE), &error));
	ck_assert(!property_check_default(schema_property(schema, 1), &error));
	ck_assert_mentions(error.text, unfit_defaults[_i][1]);
}

START_TEST(fills_up_to_its_limits)
{
	SCHEMA(schema, "");
	char name[SCHEMA_MOST_NAME + 2] = { 0 };
	struct property property = { .name = name, .id = 1 };
	struct error error;

	memset(name, 'n', SCHEMA_MOST_NAME + 1);
	ck_assert(!schema_put_property(schema, &property, &error));
	name[SCHEMA_MOST_NAME] = '\0';
	while (schema_put_property(schema, &property, &error))
		snprintf(name, sizeof(name), "P%u", property.id += 4096);
	ck_assert_int_eq(error.status, STATUS_LIMIT_EXCEEDED);
	ck_assert_ptr_nonnull(schema_property_at(schema, SCHEMA_MOST_PROPERTIES - 1));
	ck_assert_ptr_null(schema_property_at(schema, SCHEMA_MOST_PROPERTIES));
	ck_assert_str_eq(schema_property(schema, 4097)->name, "P4097");
}

START_TEST(text_loses_nothing)
{
	CLEANUP(schema_release) struct schema *builtin = schema_builtin();
	CLEANUP(schema_release) struct schema *schema = schema_copy(builtin);
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	const struct property odd = { .name = "has",
				      .id = 4000000000,
				      .user_type = 77,
				      .syntax = SYNTAX_STRING,
				      .default_text = "",
				      .description = " # \"a\"\\n\n\r\té " };
	const struct key_type empty = { .name = "description", .description = "has" };
	struct error error;

	ck_assert(schema_put_property(schema, &odd, &error));
	ck_assert(schema_put_key_type(schema, &empty, &error));
	ck_assert(!schema_equal(schema, builtin));
	schema_to_text(schema, &text);

	CLEANUP(schema_release) struct schema *read = schema_from_text(buffer_span(&text), &error);

	ck_assert(read && schema_equal(read, schema));
	ck_assert(property_equal(schema_property(read, odd.id), &odd));
}

#define PORT_MAX(n) "property Port 7 DWORD INHERIT max " #n "\n"

static const struct {
	const char *base, *mine, *theirs, *merged;
	size_t conflicts;
} merges[] = {
	{ PORT, PORT, HOST, HOST, 0 },
	{ PORT, PORT MODE, PORT_MAX(5) HOST, PORT_MAX(5) MODE HOST, 0 },
	{ PORT, PORT MODE, "", MODE, 0 },
	{ PORT, PORT_MAX(5), PORT_MAX(5) HOST, PORT_MAX(5) HOST, 0 },
	{ PORT, PORT_MAX(5), PORT_MAX(6) HOST, PORT_MAX(5) HOST, 1 },
	{ PORT, PORT_MAX(5), "", PORT_MAX(5), 1 },
	{ "", PORT, "property Other 7 BOOL 0\nclass C has Other", PORT "class C", 1 },
	{ "", "class Port", PORT, "class Port", 1 },
	{ PORT "class C has Port", PORT MODE "class C has Port Mode", PORT HOST "class C has Host",
	  PORT MODE HOST "class C has Mode Host", 0 },
	{ PORT "class C has Port", PORT HOST "class C has Port",
	  "property Port 70 BOOL 0\nclass C has Port",
	  HOST "property Port 70 BOOL 0\nclass C has Port", 0 },
	{ "class C", PORT "class C", "", PORT, 0 },
	{ "class C", PORT "class C has Port", "", PORT "class C has Port", 1 },
	{ "class C", PORT "class C", "class C description b", PORT "class C description b", 0 },
	{ "class C", "class C description a", "class C description b", "class C description a", 1 },
};

START_TEST(merges_by_definition)
{
	SCHEMA(base, merges[_i].base);
	SCHEMA(mine, merges[_i].mine);
	SCHEMA(theirs, merges[_i].theirs);
	CLEANUP(problems_deinit) struct problems conflicts = { 0 };
	CLEANUP(schema_release)
	struct schema *merged = schema_merge(base, mine, theirs, &conflicts);

	assert_schema_is(merged, merges[_i].merged);
	ck_assert_uint_eq(conflicts.errors, merges[_i].conflicts);
}

START_TEST(union_only_adds)
{
	SCHEMA(mine, PORT MODE "class C has Port");
	SCHEMA(other, PORT_MAX(5) HOST "property Clash 8 BOOL 0\nclass C description d has Host\n"
				       "class D has Clash Port");
	CLEANUP(schema_release) struct schema *both = schema_union(mine, other);

	assert_schema_is(both, PORT MODE HOST "class C has Port Host\nclass D has Port");
}

static void print_number_cell(uint32_t number, struct buffer *out)
{
	buffer_append_char(out, '\t');
	if (number)
		text_append_number(out, number);
}

static void print_property_row(const struct property *property, struct buffer *out)
{
	buffer_printf(out, "\n%s\t%u\t%s\t", property->name, property->id,
		      syntax_name(property->syntax));
	user_type_print(property->user_type, out);
	buffer_append_char(out, '\t');
	attributes_print(property->attributes, out);
	buffer_printf(out, "\t%s", property->default_text ? property->default_text : "");
	print_number_cell(property->minimum, out);
	print_number_cell(property->maximum, out);
}

static void assert_row(struct buffer *table, struct buffer *row)
{
	buffer_append_char(row, '\n');
	ck_assert_msg(strstr(buffer_string(table), buffer_string(row)), "no row%.500s", row->data);
	row->size = 0;
}

static size_t row_count(const struct buffer *table)
{
	size_t lines = 0;

	for (size_t i = 0; i < table->size; i++)
		lines += table->data[i] == '\n';
	return lines - 1;
}

START_TEST(builtin_has_the_properties_of_iis)
{
	CLEANUP(schema_release) struct schema *schema = schema_builtin();
	CLEANUP(buffer_deinit) struct buffer properties = { 0 }, flags = { 0 }, row = { 0 };
	const struct property *each;
	size_t count = 0, flag_count = 0;

	read_shared("schema/properties.tsv", &properties);
	read_shared("schema/flags.tsv", &flags);
	for (; (each = schema_property_at(schema, count)); count++) {
		print_property_row(each, &row);
		assert_row(&properties, &row);
		for (size_t i = 0; i < each->flag_count; i++, flag_count++)
			buffer_printf(&row, "\n%s\t%s\t%u\t%u", each->name, each->flags[i].name,
				      each->flags[i].mask, each->flags[i].id);
		assert_row(&flags, &row);
	}
	ck_assert_uint_eq(count, row_count(&properties));
	ck_assert_uint_eq(flag_count, row_count(&flags));
}

START_TEST(builtin_has_the_key_types_of_iis)
{
	CLEANUP(schema_release) struct schema *schema = schema_builtin();
	CLEANUP(buffer_deinit) struct buffer classes = { 0 }, row = { 0 };
	const struct key_type *each;
	size_t count = 0;

	read_shared("schema/classes.tsv", &classes);
	for (; (each = schema_key_type_at(schema, count)); count++) {
		buffer_printf(&row, "\n%s", each->name);
		for (size_t i = 0; i < each->id_count; i++)
			buffer_printf(&row, "%c%s", i ? ',' : '\t',
				      schema_property(schema, each->ids[i])->name);
		assert_row(&classes, &row);
	}
	ck_assert_uint_eq(count, row_count(&classes));
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("schema");
	TCase *tests = tcase_create("schema");

	tcase_add_test(tests, looks_up_in_any_case);
	tcase_add_test(tests, replacing_frees_names_and_keeps_members);
	tcase_add_loop_test(tests, refuses_bad_definitions, 0, COUNT_OF(refusals));
	tcase_add_test(tests, refuses_another_version);
	tcase_add_loop_test(tests, holds_new_definitions_to_more, 0, COUNT_OF(unfit_defaults));
	tcase_add_test(tests, fills_up_to_its_limits);
	tcase_add_test(tests, text_loses_nothing);
	tcase_add_loop_test(tests, merges_by_definition, 0, COUNT_OF(merges));
	tcase_add_test(tests, union_only_adds);
	add_shared_test(tests, builtin_has_the_properties_of_iis);
	add_shared_test(tests, builtin_has_the_key_types_of_iis);
	suite_add_tcase(suite, tests);
	return suite;
}
