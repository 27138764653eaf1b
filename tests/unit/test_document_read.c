#include "daemon/xml/parser.h"
#include "tests/unit/support/documents.h"

#include <iconv.h>

#define SITE(attributes) METABASE("<IIsWebServer Location='/s' " attributes "/>")
#define INSIDE(children) METABASE("<IIsWebServer Location='/s'>" children "</IIsWebServer>")

#define CLEAN \
	"<configuration>\n<MBProperty>\n<!-- caf\u00e9\n -->\n" \
	"<IIsWebServer Location=\"/LM/1\"\n" \
	"\t\tAuthFlags=\"AuthAnonymous | AuthNTLM\"\n" \
	"\t\tConnectionTimeout=\"120\"\n" \
	"\t\tServerAutoStart=\"TRUE\"\n" \
	"\t\tServerBindings=\":80:a b\n\t\t\t:81:\"\n" \
	"\t\tServerComment=\"Caf\u00e9  \u20ac\"\n" \
	">\n</IIsWebServer>\n<IIsWebVirtualDir Location=\"/LM/1/ROOT\">\n</IIsWebVirtualDir>\n" \
	"</MBProperty>\n</configuration>\n"
#define DECLARED(name) "<?xml version=\"1.0\" encoding=\"" name "\"?>\n"
#define MARK "\ufeff"

static const struct {
	const char *encoding, *text, *line_end;
} saved[] = {
	{ "UTF-8", MARK CLEAN, "\r\n" },
	{ "UTF-8", CLEAN, "\r" },
	{ "UTF-16LE", MARK CLEAN, "\r\n" },
	{ "UTF-16LE", MARK MARK CLEAN, "\r\n" },
	{ "UTF-16BE", MARK CLEAN, "\n" },
	{ "UTF-32LE", MARK CLEAN, "\n" },
	{ "WINDOWS-1252", DECLARED("windows-1252") CLEAN, "\n" },
	{ "WINDOWS-1252", DECLARED("latin1") CLEAN, "\n" },
	{ "WINDOWS-1252", DECLARED("ISO-8859-1") CLEAN, "\n" },
	{ "ISO-8859-15", DECLARED("ISO-8859-15") CLEAN, "\n" },
	{ "UTF-16LE", MARK DECLARED("UTF-8") CLEAN, "\n" },
	{ "UTF-8", DECLARED("UTF-16") CLEAN, "\n" },
	{ "UTF-8", MARK DECLARED("windows-1252") CLEAN, "\n" },
	{ "UTF-8", DECLARED("utf8") CLEAN, "\n" },
	{ "UTF-8", MARK "\n \n" DECLARED("UTF-8") CLEAN, "\n" },
};

START_TEST(any_encoding_reads_alike_and_is_kept)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	iconv_t converter = iconv_open(saved[_i].encoding, "UTF-8");
	char bytes[4096], *output = bytes, *input;
	size_t room = sizeof(bytes);
	struct document_output job = { 0 };

	xml_append_lines(span_of(saved[_i].text), saved[_i].line_end, &text);
	input = text.data;
	ck_assert_uint_eq(iconv(converter, &input, &text.size, &output, &room), 0);
	iconv_close(converter);
	documents_read(CLEAN);
	job.tree = documents.document.tree;
	job.previous = span_between(bytes, output);
	ck_assert(document_looks_complete(job.previous));
	documents_expect_tree(job.previous, job.tree);
	document_write(&job, &documents.xml, &documents.written);
	documents_expect_tree(buffer_span(&documents.written), job.tree);
	ck_assert_mem_eq(documents.written.data, bytes, 20);
	ck_assert_mem_eq(documents.written.data + documents.written.size - 200, output - 200, 200);
}

START_TEST(any_layout_reads_alike)
{
	documents_read(CLEAN);
	documents_expect_tree(
		span_of("<Configuration xmlns='urn:x'><mbproperty>\r\n"
			"<iiswebvirtualdir location='lm\\1\\ROOT\\'/>\n<!-- caf\u00e9\r\n -->"
			"<IISWEBSERVER servercomment='Caf&#xe9;  &#8364;' ServerAutoStart=' true '"
			" ServerBindings='\n    :80:a b  \r\n\n    :81:\n' ConnectionTimeout=' "
			"0x78'"
			" AUTHFLAGS=' authntlm|AuthAnonymous ' Location = '/LM/1'"
			" connectiontimeout='120'/>"
			"<IIsConfigObject Location='/LM'/></mbproperty></Configuration>"),
		documents.document.tree);
}

START_TEST(values_and_bookkeeping)
{
	const struct key *key;

	documents_read(
		"<configuration><MBProperty>"
		"<IIsWebServer Location='/a/b' MaxBandwidth='-1' ServerBindings='x y\n\tz'>"
		"<Custom Name='n' ID='70001' Value='5' Type='DWORD' UserType='IIS_MD_UT_FILE'"
		" Attributes='INHERIT'/></IIsWebServer>"
		"<IIS_Global ChangeNumber='9' HistoryMajorVersionNumber='9999999999'/>"
		"</MBProperty></configuration>");
	key = tree_find(documents.document.tree, "/A/B");
	ck_assert_uint_eq(documents.document.major, MAJOR_MOST);
	ck_assert_uint_eq(key->changed, 9);
	ck_assert_uint_eq(key->time, 1234);
	ck_assert(!key->implied && tree_find(documents.document.tree, "/a")->implied);
	ck_assert_uint_eq(value_dword(documents_value("/a/b", "MaxBandwidth")), UINT32_MAX);
	ck_assert_mem_eq(documents_value("/a/b", "ServerBindings")->data, "x y\0z\0", 7);
	ck_assert_str_eq(key_property(key, ID_KEY_TYPE)->data, "IIsWebServer");
	ck_assert_uint_eq(value_dword(key_property(key, 70001)), 5);
	ck_assert_uint_eq(key_property(key, 70001)->user_type, USER_TYPE_FILE);
	ck_assert_uint_eq(key_property(key, 70001)->attributes, ATTRIBUTE_INHERIT);
}

static const struct {
	const char *text, *place, *cause;
} refused[] = {
	{ "", "f:1:1:", "empty" },
	{ "key: value", "f:1:", "XML" },
	{ "\n<!DOCTYPE a [<!ENTITY b 'c'>]><a/>", "f:2:1:", "DOCTYPE" },
	{ "<html/>", "f:1:1:", "not a metabase" },
	{ "<configuration><appSettings/></configuration>", "f:1:16:", "not a metabase" },
	{ "<configuration/>", "f:1:1:", "not a metabase" },
	{ "<configuration>\n<MBProperty>\n", "f:3:1:", "<MBProperty> from line 2" },
	{ METABASE("<A Location='/x'/>\n<A Location='/X/'/>"), "f:4:4:", "Location: line 3" },
	{ METABASE("<IIS_Global/>"), "f:3:1:", "duplicate Location" },
	{ METABASE("<IIsWebServer/>"), "f:3:1:", "no Location" },
	{ METABASE("<A Location='/x'>\n</B>"), "f:4:3:", "<A> from line 3" },
	{ SITE("Path=\u201cx\u201d"), "f:3:34:", "curly" },
	{ SITE("Path='a & b'"), "f:3:37:", "bare &" },
	{ SITE("Path='?a&b=c'"), "f:3:37:", "bare &" },
	{ SITE("Path='\1'"), "f:3:35:", "U+0001" },
	{ SITE("Path='\u00e9\xe9'"), "f:3:36:", "UTF-8" },
	{ SITE("Path='a' PATH='b'"), "f:3:38: /s: Path", "twice" },
	{ SITE("LOCATION='/t'"), "f:3:29:", "twice" },
	{ INSIDE("Path='x'"), "f:3:29:", "stray text" },
	{ INSIDE("<![CDATA[x]]>"), "f:3:29:", "stray text" },
	{ INSIDE("<?do it?>"), "f:3:29:", "stray text" },
};

START_TEST(unusable_files_are_refused_with_place_and_cause)
{
	const char *message;

	ck_assert(!documents_try(span_of(refused[_i].text)));
	ck_assert_ptr_null(documents.document.tree);
	ck_assert_uint_eq(documents.problems.errors, 1);
	message = documents_problem(documents.problems.count - 1);
	ck_assert_contains(message, refused[_i].place);
	ck_assert_contains(message, refused[_i].cause);
}

static const struct {
	const char *text, *place, *cause, *kept;
} warned[] = {
	{ SITE("ServerComent='a&amp;\n\tb'"), "f:3:29: /s: ServerComent", "ServerComment",
	  "ServerComent=\"a&amp;\n\tb\"" },
	{ SITE("AccessRead='TRUE'"), "f:3:29: /s: AccessRead", "AccessFlags", "AccessRead=\"TRUE" },
	{ SITE("MaxConnections='many'"), "f:3:29: /s: MaxConnections", "number", "=\"many\"" },
	{ SITE("AuthFlags='AuthNTML'"), "f:3:29: /s: AuthFlags", "AuthNTLM", "=\"AuthNTML\"" },
	{ SITE("ServerAutoStart='2'"), "f:3:29: /s: ServerAutoStart", "TRUE", "Start=\"2\"" },
	{ SITE("ServerBindings=':80:    :81:'"), "f:3:29: /s", "formatter", "\":80:    :81:\"" },
	{ METABASE("<IIsWebServr Location='/s'/>"), "f:3:2: /s", "IIsWebServer", "<IIsWebServr\t" },
	{ INSIDE("<Custom ID='9' Type='DWORD' Value='1'/>"), "f:3:29: /s", "no Name",
	  "<Custom ID='9' Type='DWORD' Value='1'/>" },
	{ INSIDE("<Custom Name='n' ID='9' Value='1'/>"), "f:3:29: /s: n", "no Type", "Name='n'" },
	{ INSIDE("<Custom Name='KeyType' Type='STRING' Value=''/>"), "f:3:29", "1002", "'STRING'" },
	{ INSIDE("<Note>a<b/><!--c--></Note>"), "f:3:29", "Note", "<Note>a<b/><!--c--></Note>" },
};

START_TEST(what_does_not_fit_is_kept_with_a_warning)
{
	ck_assert(documents_try(span_of(warned[_i].text)));
	ck_assert_uint_eq(documents.problems.count, 1);
	ck_assert_contains(documents_problem(0), warned[_i].place);
	ck_assert_contains(documents_problem(0), warned[_i].cause);
	ck_assert_str_eq(documents_write(warned[_i].text), warned[_i].text);
	ck_assert_contains(documents_write(NULL), warned[_i].kept);
	documents_expect_tree(buffer_span(&documents.written), documents.document.tree);
}

static void append_repeated(struct buffer *text, const char *part, size_t count)
{
	while (count--)
		buffer_append_string(text, part);
}

static const struct {
	const char *limit, *start, *part, *end;
	size_t most;
} limited[] = {
	{ "path_depth", "<A Location='", "/a", "'/>", 64 },
	{ "name_length", "<A Location='/", "\u00e9", "'/>", 255 },
	{ "value_bytes", "<A Location='/' Path='", "x", "'/>", MIB },
	{ "value_bytes", "<A Location='/' UNCPassword='", "x", "'/>", MIB },
	{ "key_values", "<A Location='/'>", "<b/>", "</A>", 4095 },
};

START_TEST(limits_hold_exactly)
{
	for (size_t extra = 0; extra < 2; extra++) {
		CLEANUP(buffer_deinit) struct buffer text = { 0 };

		buffer_printf(&text, "<configuration><MBProperty>%s", limited[_i].start);
		append_repeated(&text, limited[_i].part, limited[_i].most + extra);
		buffer_printf(&text, "%s</MBProperty></configuration>", limited[_i].end);
		ck_assert(documents_try(buffer_span(&text)) == !extra);
	}
	ck_assert_contains(problems_first_error(&documents.problems)->message, limited[_i].limit);
}

START_TEST(size_and_nesting_are_limited)
{
	documents.limits.file_bytes = strlen(CLEAN);
	documents_read(CLEAN);
	ck_assert(!documents_try(span_of(CLEAN " ")));
	ck_assert_contains(documents_problem(0), "limits.file_bytes");
	for (size_t extra = 0; extra < 2; extra++) {
		CLEANUP(buffer_deinit) struct buffer text = { 0 };

		buffer_append_string(&text, "<configuration><MBProperty><A Location='/'>");
		append_repeated(&text, "<b>", XML_MOST_DEPTH - 3 + extra);
		append_repeated(&text, "</b>", XML_MOST_DEPTH - 3 + extra);
		buffer_append_string(&text, "</A></MBProperty></configuration>");
		ck_assert(documents_try(buffer_span(&text)) == !extra);
	}
	ck_assert_contains(documents_problem(0), "nested");
}

START_TEST(places_hold_far_into_a_file)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	buffer_append_string(&text, "<configuration><MBProperty><!--");
	append_repeated(&text, "<long>\r\n", 50000);
	buffer_append_string(&text, "-->");
	for (int i = 0; i < 20000; i++)
		buffer_printf(&text, "<IIsFilter Location='/%d'/>\r\n", i);
	buffer_append_string(&text, "<IIsFilter Location='/a' Odd='1'/>\n<A Location='&'/>");
	ck_assert(!documents_try(buffer_span(&text)));
	ck_assert_contains(documents_problem(0), "f:70001:26: /a: Odd");
	ck_assert_contains(documents_problem(1), "f:70002:14: a bare &");
}

START_TEST(only_a_finished_file_looks_complete)
{
	struct span text = span_of(CLEAN);

	for (text.size -= 2; text.size > 0; text.size--)
		ck_assert(!document_looks_complete(text));
	ck_assert(!document_looks_complete(text));
	ck_assert(document_looks_complete(span_of(CLEAN "<!-- a - b --> <!----> <?x?>\n")));
	ck_assert(!document_looks_complete(span_of(CLEAN "<!-- a")));
}

START_TEST(problems_are_located)
{
	static const struct place places[] = {
		{ 4, 2, "/B", "Path" },	  { 3, 1, "/b", "ServerComment" }, { 5, 1, "/a", NULL },
		{ 3, 1, "/a/x", "Path" }, { 3, 1, "/a/y", NULL },	   { 6, 1, "/c", NULL },
	};

	for (size_t i = 0; i < COUNT_OF(places); i++)
		problems_add(&documents.problems, SEVERITY_WARNING,
			     (struct place){ 0, 0, places[i].path, places[i].property }, "x");
	document_locate(span_of(METABASE("<A Location='/b'\n path='x'/>\n<A Location='/a'/>")),
			&documents.xml, &documents.problems);
	for (size_t i = 0; i < COUNT_OF(places); i++) {
		ck_assert_uint_eq(documents.problems.items[i].line, places[i].line);
		ck_assert_uint_eq(documents.problems.items[i].column, places[i].column);
	}
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("document_read");
	TCase *all = documents_case(suite);

	tcase_add_loop_test(all, any_encoding_reads_alike_and_is_kept, 0, COUNT_OF(saved));
	tcase_add_test(all, any_layout_reads_alike);
	tcase_add_test(all, values_and_bookkeeping);
	tcase_add_loop_test(all, unusable_files_are_refused_with_place_and_cause, 0,
			    COUNT_OF(refused));
	tcase_add_loop_test(all, what_does_not_fit_is_kept_with_a_warning, 0, COUNT_OF(warned));
	tcase_add_loop_test(all, limits_hold_exactly, 0, COUNT_OF(limited));
	tcase_add_test(all, size_and_nesting_are_limited);
	tcase_add_test(all, places_hold_far_into_a_file);
	tcase_add_test(all, only_a_finished_file_looks_complete);
	tcase_add_test(all, problems_are_located);
	return suite;
}
