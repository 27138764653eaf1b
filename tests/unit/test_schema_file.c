#include "daemon/model/schema/schema_text.h"
#include "daemon/xml/encoding.h"
#include "daemon/xml/schema/schema_file.h"
#include "tests/unit/suite.h"
#include "tests/unit/support/schemas.h"
#include "tests/unit/support/shared.h"

#define HEAD "<MetaData><DatabaseMeta><Collection InternalName='IIsConfigObject'>\n"
#define TAIL "</DatabaseMeta></MetaData>"
#define PROPERTIES(xml) HEAD xml "</Collection>" TAIL
#define COLLECTIONS(xml) HEAD "</Collection>" xml TAIL

static const char untidy[] =
	"\r\n<?xml version='1.0' encoding='UTF-16'?>\r\n"
	"<metadata><!-- ours --><databasemeta>\r\n"
	"<collection internalname='Shop' ContainerClassList=''>\r\n"
	"  <property InheritsPropertiesFrom=' iisconfigobject:MODE '/>\r\n"
	"</collection>\r\n"
	"<Collection InternalName='Empty' />\r\n"
	"<Collection InternalName=' iisconfigobject '>\r\n"
	"  <Property InternalName='KeyType' ID='1002' Type='STRING'/>\r\n"
	"  <!-- café -->\r\n"
	"  <Property type=' dword ' id=' 0x7 ' InternalName='Mode' Attributes='inherit|Secure'\n"
	"      DefaultValue=' safe|fast ' MetaFlags='HIDDEN' EndingNumber='0'>\r\n"
	"    <flag InternalName='Fast' Value='1' ID='8'/><Flag InternalName='Safe' Value='2' "
	"ID='9'></Flag>\r\n"
	"  </Property>\r\n"
	"  <Property InternalName='Hosts' ID='10' Type='MULTISZ' DefaultValue='a b\r\n    c'\r\n"
	"      Description='é\r\n&lt;' UserType='iis_md_ut_file'/>\r\n"
	"  <Property InternalName='Count' ID='11' Type='DWORD' DefaultValue='' />\r\n"
	"</Collection></databasemeta></metadata>\r\n";

#define MODE "property Mode 7 DWORD INHERIT|SECURE default 3 flag Fast 8 1 flag Safe 9 2\n"
#define HOSTS "property Hosts 10 MULTISZ 0 user 2 default \"a b\\nc\" description \"é <\"\n"
#define COUNT "property Count 11 DWORD 0\n"
#define CLASSES "class Shop has Mode\nclass Empty\n"

static struct schema *read_cleanly(struct span bytes)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct schema *schema = schema_file_read(bytes, &default_limits, NULL, &problems);

	ck_assert_msg(problems.count == 0, "%u: %s", problems.items[0].line,
		      problems.items[0].message);
	return schema;
}

static void rewrite(const struct schema *schema, struct span previous, struct buffer *out)
{
	schema_file_write(schema, NULL, previous, out);

	CLEANUP(schema_release) struct schema *read = read_cleanly(buffer_span(out));

	ck_assert_msg(schema_equal(read, schema), "misread:\n%.2000s", buffer_string(out));
}

static const struct encoding encodings[] = {
	{ "", false },
	{ "", true },
	{ "UTF-16LE", true },
	{ "UTF-16BE", true },
};

START_TEST(reads_and_keeps_files_as_people_save_them)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 }, written = { 0 };

	buffer_append_string(&bytes, untidy);
	encoding_encode(&encodings[_i], &bytes, 0);

	CLEANUP(schema_release) struct schema *schema = read_cleanly(buffer_span(&bytes));

	assert_schema_is(schema, MODE HOSTS COUNT CLASSES);
	rewrite(schema, buffer_span(&bytes), &written);
	ck_assert(span_equal(buffer_span(&written), buffer_span(&bytes)));
}

static const char *const versions[] = {
	"property Count 11 int 0 min -5 max 0 default -1\n"
	"property Hosts 10 list 0 choices \"a  b\\n<c>\" pattern \" ?[^\\t\\\"]+\" default <c>",
	"property Count 11 duration 0 max \"1h 30m\"\nproperty Hosts 10 json 0 default [1,2]",
	"",
	MODE HOSTS COUNT CLASSES,
	MODE HOSTS COUNT
	"class Shop description \"'&\\\"\\n\\t\" has Count\nclass Empty has Hosts Mode\nclass New",
	"property MODE 7 DWORD 0 default 3 max 7 flag Safe 9 1 flag New 12 4 flag Fast 8 "
	"2\n" CLASSES,
	"property Mode 70 DWORD 0 flag New 12 4 flag Safe 9 2\nproperty Count 11 STRING "
	"0\n" CLASSES,
	"property Mode 7 BOOL 0\nproperty Count 11 DWORD 0 min 1 flag Fast 8 1\nclass Hosts",
	"property Hosts 10 STRING 0 default \"a b\\nc\"\nproperty KeyType 1002 STRING 0 "
	"description k",
	"property Hosts 10 MIMEMAP 0 default \"a    b\\tc \"\nproperty Shop 1 BINARY 0 default "
	"\"\"",
};

START_TEST(any_schema_can_follow_any_file)
{
	SCHEMA(first, versions[_i]);
	CLEANUP(buffer_deinit) struct buffer edited = { 0 };

	rewrite(first, span_of(untidy), &edited);
	ck_assert_mentions(buffer_string(&edited), "<!-- café -->");
	for (size_t i = 0; i < COUNT_OF(versions); i++) {
		SCHEMA(second, versions[i]);
		CLEANUP(buffer_deinit) struct buffer next = { 0 };

		rewrite(second, buffer_span(&edited), &next);
	}
}

START_TEST(a_change_touches_its_attribute_alone)
{
	SCHEMA(schema, MODE HOSTS "property Count 12 DWORD 0\n" CLASSES);
	CLEANUP(buffer_deinit) struct buffer out = { 0 };

	rewrite(schema, span_of(untidy), &out);
	ck_assert_mentions(buffer_string(&out),
			   "InternalName='Count' ID=\"12\" Type='DWORD' DefaultValue=''");
}

START_TEST(a_new_type_does_not_revive_a_range)
{
	SCHEMA(schema, "property A 1 DWORD 0");
	CLEANUP(buffer_deinit) struct buffer out = { 0 };

	rewrite(schema,
		span_of(PROPERTIES(
			"<Property InternalName='A' ID='1' Type='BOOL' EndingNumber='1'/>")),
		&out);
	ck_assert_ptr_null(strstr(buffer_string(&out), "EndingNumber"));
}

START_TEST(writes_without_a_usable_previous_file)
{
	CLEANUP(schema_release) struct schema *schema = schema_builtin();
	CLEANUP(buffer_deinit) struct buffer fresh = { 0 }, after_damage = { 0 };

	rewrite(schema, (struct span){ 0 }, &fresh);
	schema_file_write(schema, NULL, span_of(HEAD), &after_damage);
	ck_assert(span_equal(buffer_span(&fresh), buffer_span(&after_damage)));
}

#define A "<Property InternalName='A' ID='1' Type='DWORD'"

static const struct {
	const char *xml, *cause;
	unsigned line, column;
} faults[] = {
	{ "", "empty", 1, 1 },
	{ "<configuration/>", "not a schema", 1, 1 },
	{ "<!DOCTYPE a><MetaData/>", "DOCTYPE", 1, 1 },
	{ "<MetaData><DatabaseMeta/></MetaData>", "IIsConfigObject", 1, 11 },
	{ PROPERTIES("<Property InternalName='A' Type='DWORD'/>"), "no ID", 2, 1 },
	{ PROPERTIES("<Property ID='x' InternalName='A' Type='DWORD'/>"), "a number", 2, 15 },
	{ PROPERTIES("<Property Type='REAL' InternalName='A' ID='1'/>"), "not 'REAL'", 2, 17 },
	{ PROPERTIES(A " id='2'/>"), "ID is given twice", 2, 1 },
	{ PROPERTIES(A " Attributes='SECUR'/>"), "not 'SECUR'", 2, 60 },
	{ PROPERTIES(A " DefaultValue='x'/>"), "the default", 2, 1 },
	{ PROPERTIES(A "/>\n " A "/>"), "defined twice", 3, 2 },
	{ PROPERTIES(A ">\n<Flag InternalName='B' ID='2'/></Property>"), "no Value", 3, 1 },
	{ PROPERTIES(A ">\n" A "/></Property>"), "expected <Flag>", 3, 1 },
	{ PROPERTIES("<Proprety/>"), "expected <Property>", 2, 1 },
	{ PROPERTIES("Property InternalName='A'/>"), "outside any tag", 2, 1 },
	{ COLLECTIONS(A "/>"), "expected <Collection>", 2, 14 },
	{ COLLECTIONS("<Collection InternalName='C'>\n" A "/></Collection>"), "define a", 3, 1 },
	{ COLLECTIONS("<Collection InternalName='MetabaseBaseClass'>\n" A "/></Collection>"),
	  "define a", 3, 1 },
	{ COLLECTIONS("<Collection InternalName='C'/>\n<Collection InternalName='c'/>"), "twice", 3,
	  1 },
	{ COLLECTIONS("<Collection InternalName='C'>\n<Property "
		      "InheritsPropertiesFrom='IIsConfigObject:KeyTyp'/></Collection>"),
	  "did you mean KeyType?", 3, 1 },
};

START_TEST(places_what_it_cannot_understand)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };

	ck_assert_ptr_null(
		schema_file_read(span_of(faults[_i].xml), &default_limits, NULL, &problems));
	ck_assert_uint_eq(problems.errors, 1);
	ck_assert_mentions(problems.items[0].message, faults[_i].cause);
	ck_assert_uint_eq(problems.items[0].line, faults[_i].line);
	ck_assert_uint_eq(problems.items[0].column, faults[_i].column);
}

START_TEST(warns_of_likely_slips)
{
	static const char xml[] = PROPERTIES(A " Atributes='SECURE'/><Property InternalName='B' "
					       "ID='2' Type='MULTISZ' DefaultValue='a    b'/>");
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(schema_release)
	struct schema *schema = schema_file_read(span_of(xml), &default_limits, NULL, &problems);

	ck_assert_ptr_nonnull(schema);
	ck_assert_uint_eq(problems.warnings, 2);
	ck_assert_mentions(problems.items[0].message, "did you mean Attributes?");
	ck_assert_mentions(problems.items[1].message, "one item");
}

/* The built-in schema has defaults for numbers alone. */
static void remove_text_defaults(struct schema *schema)
{
	struct error error;

	for (size_t i = 0; schema_property_at(schema, i); i++) {
		struct property property = *schema_property_at(schema, i);

		if (syntax_data_type(property.syntax) != TYPE_DWORD)
			property.default_text = NULL;
		ck_assert(schema_put_property(schema, &property, &error));
	}
}

START_TEST(reads_and_keeps_the_file_of_iis)
{
	CLEANUP(buffer_deinit) struct buffer real = { 0 }, written = { 0 };

	read_shared("real/MBSchema.xml", &real);

	CLEANUP(schema_release) struct schema *schema = read_cleanly(buffer_span(&real));
	CLEANUP(schema_release) struct schema *builtin = schema_builtin();

	schema_file_write(schema, NULL, buffer_span(&real), &written);
	ck_assert(span_equal(buffer_span(&written), buffer_span(&real)));
	remove_text_defaults(schema);
	ck_assert(schema_equal(schema, builtin));
}

START_TEST(adds_one_line_to_the_file_of_iis)
{
	static const char line[] =
		"\t\t\t<Property InternalName=\"Shop\" ID=\"70000\" Type=\"BOOL\" "
		"UserType=\"IIS_MD_UT_SERVER\" Attributes=\"NO_ATTRIBUTES\"/>\n";
	const struct property added = { "Shop", 70000, USER_TYPE_SERVER, .syntax = SYNTAX_BOOL };
	CLEANUP(buffer_deinit) struct buffer real = { 0 }, written = { 0 };
	struct error error;

	read_shared("real/MBSchema.xml", &real);

	CLEANUP(schema_release) struct schema *schema = read_cleanly(buffer_span(&real));

	ck_assert(schema_put_property(schema, &added, &error));
	rewrite(schema, buffer_span(&real), &written);

	const char *at = strstr(buffer_string(&written), line);

	ck_assert_ptr_nonnull(at);
	ck_assert(memcmp(written.data, buffer_string(&real), (size_t)(at - written.data)) == 0);
	ck_assert(strcmp(at + strlen(line), real.data + (at - written.data)) == 0);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("schema_file");
	TCase *tests = tcase_create("schema_file");

	tcase_add_loop_test(tests, reads_and_keeps_files_as_people_save_them, 0,
			    COUNT_OF(encodings));
	tcase_add_loop_test(tests, any_schema_can_follow_any_file, 0, COUNT_OF(versions));
	tcase_add_test(tests, a_change_touches_its_attribute_alone);
	tcase_add_test(tests, a_new_type_does_not_revive_a_range);
	tcase_add_test(tests, writes_without_a_usable_previous_file);
	tcase_add_loop_test(tests, places_what_it_cannot_understand, 0, COUNT_OF(faults));
	tcase_add_test(tests, warns_of_likely_slips);
	add_shared_test(tests, reads_and_keeps_the_file_of_iis);
	add_shared_test(tests, adds_one_line_to_the_file_of_iis);
	suite_add_tcase(suite, tests);
	return suite;
}
