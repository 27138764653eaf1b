/* Seeded random trees come back from the XML, whatever file they follow. */
#include "daemon/base/memory.h"
#include "daemon/model/schema/value_text.h"
#include "tests/unit/support/documents.h"

#include <stdlib.h>

enum {
	SEEDS = 8,
	ROUNDS = 50,
};

#define PICK(array) (array)[below(COUNT_OF(array))]

static unsigned short state[3];

static unsigned below(size_t bound)
{
	return (unsigned)((size_t)nrand48(state) % bound);
}

static const char *const pieces[] = {
	"a", "B",	   " ",	       "   ",	   "\t", "\n",	  "\r",	    "\r\n\t\t\t",
	"&", "&amp;",	   "\"",       "'",	   "<",	 ">",	  "\u00e9", "-->",
	".", "\U0001f600", "49634462", "\xc2\x85", "  ", "&#xA;",
};
static const char *const names[] = {
	"a", "A", "b", ".", " a ", "\u00c9", "\u00e9", "<&\"'>", "\t\r\n", "inherited:",
};
static const char *const key_types[] = {
	"IIsWebServer",
	"IIsWebVirtualDir",
	"iiswebserver",
	"IIsConfigObject",
	"IIS_Global",
	"Custom",
	"IIsInheritedProperties",
	"1 <",
	"",
	"Other",
};
static const char *const properties[] = {
	"ServerComment", "ServerBindings", "AuthFlags",	  "ServerAutoStart", "MaxConnections",
	"IPSecurity",	 "Path",	   "UNCPassword", "KeyType",	     "LogFileDirectory",
};

static void append_text(struct buffer *out, unsigned least)
{
	for (unsigned count = least + below(5); count > 0; count--)
		buffer_append_string(out, PICK(pieces));
}

static void append_data(struct value_header header, struct buffer *data)
{
	uint32_t number = below(2) ? below(8) : (uint32_t)jrand48(state);

	if (header.type == TYPE_DWORD) {
		buffer_append(data, &number, sizeof(number));
	} else if (header.type == TYPE_MULTISZ) {
		for (unsigned count = below(4); count > 0; count--) {
			append_text(data, 1);
			buffer_append_char(data, '\0');
		}
	} else if (header.id == ID_KEY_TYPE) {
		buffer_append_string(data, PICK(key_types));
	} else {
		append_text(data, 0);
	}
}

static struct value *random_value(void)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };
	const struct flag *flag;
	struct value_header header = property_header(
		schema_property_named(documents.xml.schema, span_of(PICK(properties)), &flag));

	if (!below(8))
		header.id = below(2) ? below(3) : UINT32_MAX;
	if (!below(8))
		header.type = (uint8_t)(TYPE_DWORD + below(5));
	if (!below(8))
		header.user_type = below(200);
	if (!below(8))
		header.attributes =
			(uint8_t)(below(128) & ATTRIBUTES_KNOWN & ~(unsigned)ATTRIBUTE_VOLATILE);
	append_data(header, &data);
	if (header.attributes & ATTRIBUTE_SECURE)
		return secret_seal(&documents.keyring, header, buffer_span(&data));
	return value_new(header, buffer_span(&data));
}

static void change_at_random(struct key **tree)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	CLEANUP(value_release) struct value *value = random_value();
	struct key *key;

	path_push(&path, span_of(""));
	for (unsigned depth = below(3); depth > 0; depth--)
		path_push(&path, span_of(PICK(names)));
	key = tree_make(tree, path.data);
	if (path.size > 1 && !below(8))
		tree_remove(tree, path.data);
	else if (key->value_count && !below(3))
		key_unset(key, key->values[below(key->value_count)]);
	else
		key_set(key, value);
}

static void append_filler(struct buffer *out)
{
	static const char *const fillers[] = {
		"",
		"",
		"\n",
		"\r\n  ",
		"\n\n\t",
		"<!--x-->",
		"\n<!-- y\r\n-->\n",
		" <!---->",
		"<!-- <A Location='/a/b'/> -->",
		"\n<!--<A Location='/B/x/y'></A>\r\n<A Location='/B/z'/>-->",
		"<!-- <A Location='/\u00e9/q' -->\n  <!-- ></A> -->",
	};

	buffer_append_string(out, PICK(fillers));
	buffer_append_string(out, PICK(fillers));
}

/* Some of the parts, from a random start. */
static void append_some(const char *const *parts, size_t count, bool children, struct buffer *out)
{
	static const char *const spaces[] = { " ", "\n    ", "\r\n\t\t" };

	for (size_t i = 0, first = below(count); i < count; i++) {
		if (below(3))
			continue;
		if (children)
			append_filler(out);
		buffer_printf(out, "%s%s", children ? "" : PICK(spaces),
			      parts[(first + i) % count]);
	}
}

static void append_element(const char *location, struct buffer *out)
{
	static const char *const types[] = { "IIsWebServer", "iiswebvirtualdir",
					     "IIsConfigObject" };
	static const char *const early[] = { "servercomment='\"'", "MaxConnections = \"0x1\"",
					     "UNCPassword='clear'", "Odd='a\n b'" };
	static const char *const late[] = {
		"ServerBindings='a\n  b'", "AuthFlags='authntlm|1'", "ServerAutoStart='maybe'",
		"IPSecurity=\"\"",	   "MAXCONNECTIONS='1'",
	};
	static const char *const children[] = {
		"<Custom Name='n' ID='1' Type='DWORD' Value='1'/>",
		"<custom value='2' name='m' id='2' type='string' attributes='SECURE'></custom>",
		"<Custom Name='UNCPassword' Value='clear'/>",
		"<Note>\r\n</Note>",
	};
	const char *type = PICK(types);

	buffer_printf(out, "<%s", type);
	append_some(early, COUNT_OF(early), false, out);
	buffer_printf(out, " Location='%s'", location);
	append_some(late, COUNT_OF(late), false, out);
	if (below(2)) {
		buffer_append_string(out, "/>");
		return;
	}
	buffer_append_char(out, '>');
	append_some(children, COUNT_OF(children), true, out);
	append_filler(out);
	buffer_printf(out, "</%s >", type);
}

static void append_layout(struct buffer *out)
{
	static const char *const locations[] = {
		"/", "/a", "A\\b", "/a/./", "/\u00c9/a", "/B", NULL
	};

	append_filler(out);
	buffer_append_string(out, "<configuration>");
	append_filler(out);
	buffer_append_string(out, "<MBProperty>");
	for (size_t i = 0, first = below(7), step = 1 + below(6); i < COUNT_OF(locations); i++) {
		const char *location = locations[(first + i * step) % COUNT_OF(locations)];

		append_filler(out);
		if (!below(4))
			continue;
		if (location)
			append_element(location, out);
		else
			buffer_append_string(out, "<IIS_Global changenumber='1'/>");
	}
	buffer_append_string(out, "</MBProperty>");
	append_filler(out);
	buffer_append_string(out, "</configuration>");
	append_filler(out);
}

static void expect_round_trip(struct buffer *previous)
{
	const struct key *tree = documents.document.tree;

	documents_expect_tree(span_of(documents_write(buffer_string(previous))), tree);
	previous->size = 0;
	buffer_append_string(previous, documents.written.data);
	ck_assert(strcmp(documents_write(buffer_string(previous)), previous->data) == 0);
}

START_TEST(trees_come_back_identical)
{
	state[0] = (unsigned short)_i;
	for (int round = 0; round < ROUNDS; round++) {
		CLEANUP(buffer_deinit) struct buffer own = { 0 };
		CLEANUP(buffer_deinit) struct buffer other = { 0 };
		CLEANUP(buffer_deinit) struct buffer fresh = { 0 };

		append_layout(&own);
		append_layout(&other);
		ck_assert(documents_try(buffer_span(&own)));
		for (int save = 0; save < 3; save++) {
			for (unsigned count = below(12); count > 0; count--)
				change_at_random(&documents.document.tree);
			expect_round_trip(&own);
			expect_round_trip(&other);
			expect_round_trip(&fresh);
		}
	}
}

static struct key *read_like(const char *text, const struct key *similar)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };

	ck_assert(document_read_like(span_of(text), &documents.xml, similar, &document, &problems));
	return key_ref(document.tree);
}

START_TEST(a_similar_tree_changes_nothing_and_is_not_changed)
{
	state[0] = (unsigned short)_i;
	for (int round = 0; round < ROUNDS; round++) {
		CLEANUP(buffer_deinit) struct buffer layout = { 0 };

		append_layout(&layout);
		ck_assert(documents_try(buffer_span(&layout)));

		CLEANUP(memory_release)
		char *before = memory_string(span_of(documents_write(buffer_string(&layout))));
		CLEANUP(key_release) struct key *similar = read_like(before, NULL);

		for (unsigned count = below(4); count > 0; count--)
			change_at_random(&documents.document.tree);

		const char *after = documents_write(before);
		CLEANUP(key_release) struct key *tree = read_like(after, similar);

		documents_expect_tree(span_of(after), tree);
		documents_expect_tree(span_of(before), similar);
	}
}

START_TEST(only_equal_subtrees_are_shared)
{
	CLEANUP(key_release)
	struct key *similar = read_like(
		METABASE("<IIsWebServer Location='/a/x'/><IIsWebServer Location='/b/x'/>"), NULL);
	CLEANUP(key_release)
	struct key *tree =
		read_like(METABASE("<IIsWebServer Location='/a/x'/><IIsWebServer Location='/b/x'/>"
				   "<IIsWebServer Location='/a/y'/>"),
			  similar);

	ck_assert_ptr_eq(tree_find(tree, "/b"), tree_find(similar, "/b"));
	ck_assert_ptr_eq(tree_find(tree, "/a/x"), tree_find(similar, "/a/x"));
	ck_assert_ptr_nonnull(tree_find(tree, "/a/y"));
	ck_assert_ptr_null(tree_find(similar, "/a/y"));
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("document_random");
	TCase *all = documents_case(suite);

	tcase_add_loop_test(all, trees_come_back_identical, 0, SEEDS);
	tcase_add_loop_test(all, a_similar_tree_changes_nothing_and_is_not_changed, 0, SEEDS);
	tcase_add_test(all, only_equal_subtrees_are_shared);
	return suite;
}
