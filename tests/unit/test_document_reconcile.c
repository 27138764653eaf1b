/* Lists and sealed text after an XML library or a slip, read against their base. */
#include "daemon/model/change/merge.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/xml/reconcile.h"
#include "tests/unit/support/documents.h"

static void read_site(const char *path, const char *property, const char *raw)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	buffer_printf(&text, METABASE("<IIsWebServer Location='%s'\n %s='%s'/>"), path, property,
		      raw);
	ck_assert(documents_try(buffer_span(&text)));
}

/* Reads /s with the old text, then `path` with the new, and gives the number of refusals. */
static size_t edit(const char *path, const char *property, const char *old, const char *new)
{
	CLEANUP(problems_deinit) struct problems refusals = { 0 };

	read_site("/s", property, old);

	CLEANUP(key_release) struct key *base = key_ref(documents.document.tree);

	read_site(path, property, new);
	document_reconcile(&documents.document, base, &documents.xml, &refusals);
	return refusals.errors;
}

/* The items, each followed by "|". */
static const char *items_at(const char *path)
{
	const struct value *list = documents_value(path, "ServerBindings");

	documents.message.size = 0;
	for (struct span item = { 0 }; value_next_item(list, &item);)
		buffer_printf(&documents.message, "%s|", item.data);
	return buffer_string(&documents.message);
}

#define TWO "a b\n\t\t\tc"
#define RESPELT 10 /* rows */

static const struct {
	const char *old, *new, *items;
	size_t refusals;
} lists[] = {
	/* Only respelt */
	{ TWO, "a b    c", "a b|c|", 0 },
	{ TWO, "a b  c", "a b|c|", 0 },
	{ TWO, " a b c ", "a b|c|", 0 },
	{ TWO, "a b&#xA;\t\t\tc", "a b|c|", 0 },
	{ TWO, "a b&#xD;&#x0a;&#x9;&#x9;&#x9;c", "a b|c|", 0 },
	{ TWO, "a b&#13;&#10;   c", "a b|c|", 0 },
	{ "a  &#32;b", "a   b", "a   b|", 0 },
	{ "&#32;a&#32;\n&#32;\nb&#9;", " a          b&#09;", " a | |b\t|", 0 },
	{ "a&#10;b\n\tc", "a&#xA;b&#xA;&#x9;c", "a\nb|c|", 0 },
	{ "a&#10;b\n\tc", "a&#10;b  c", "a\nb|c|", 0 },
	/* Plainly changed */
	{ TWO, "a b&#xA;c&#xD;d e", "a b|c|d e|", 0 },
	{ TWO, "a b", "a b|", 0 },
	{ TWO, "x y", "x y|", 0 },
	{ TWO, "a b&#32;c", "a b c|", 0 },
	{ TWO, "a\nb\nc", "a|b|c|", 0 },
	{ "a b", "a&#xA;b", "a|b|", 0 },
	{ "a b", "a  b", "a  b|", 0 },
	{ "a b", "a b c", "a b c|", 0 },
	{ "a&#10;b\nc", "a&#10;x\nd", "a\nx|d|", 0 },
	/* Ambiguous */
	{ TWO, "a b    d", "a b|c|", 1 },
	{ TWO, "x  y", "a b|c|", 1 },
	{ TWO, "a b d", "a b|c|", 1 },
	{ TWO, "c a b", "a b|c|", 1 },
	{ TWO, "a b    c&#xA;d", "a b|c|", 1 },
	{ "a", "a  b", "a|", 1 },
	{ TWO, "a b&#10;c", "a b|c|", 1 },
	{ TWO, "a b\nc&#10;d", "a b|c|", 1 },
};

START_TEST(a_list_is_read_against_its_base)
{
	ck_assert_uint_eq(edit("/s", "ServerBindings", lists[_i].old, lists[_i].new),
			  lists[_i].refusals);
	ck_assert_str_eq(items_at("/s"), lists[_i].items);
}

START_TEST(a_moved_key_keeps_its_list)
{
	ck_assert_uint_eq(edit("/t", "ServerBindings", lists[_i].old, lists[_i].new), 0);
	ck_assert_str_eq(items_at("/t"), lists[_i].items);
}

START_TEST(an_unknown_attribute_may_be_a_list)
{
	ck_assert_uint_eq(edit("/s", "Odd", TWO, "a b    c"), 0);
	ck_assert_contains(documents_write(NULL), TWO);
}

START_TEST(an_import_is_read_against_its_destination)
{
	read_site("/s", "ServerBindings", TWO);

	CLEANUP(key_release) struct key *root = key_ref(documents.document.tree);
	CLEANUP(problems_deinit) struct problems refusals = { 0 };
	const char *const texts[][2] = { { "a b  c", "a b|c|" }, { "x&#10;y", "x\ny|" } };

	read_site("/t", "ServerBindings", texts[_i][0]);
	document_reconcile_import(&documents.document, "/t", root, "/s", &documents.xml, &refusals);
	ck_assert_uint_eq(refusals.errors, 0);
	ck_assert_str_eq(items_at("/t"), texts[_i][1]);
}

START_TEST(two_spaces_on_one_line_get_a_warning_unless_we_wrote_them)
{
	read_site("/s", "ServerBindings", "a  b");
	ck_assert_contains(documents_problem(0), "formatter");
	documents_read(documents_write(NULL));
	ck_assert_str_eq(items_at("/s"), "a  b|");
}

#define SIGNATURE \
	"a047e9c1e3d35be8efa4ab72da2f7ee6d8c028b6a834c796ff4d0123456789ab" \
	"cdef1032547698badcfe02468ace13579bdf0f1e2d3c4b5a69788796a5b4c3d2"
#define FROM_WINDOWS "4963446250000000060000004000000031b103f741603600" SIGNATURE

static const char *sealed_text(bool ours, struct buffer *text)
{
	read_site("/s", "UNCPassword", ours ? "hunter2" : FROM_WINDOWS);
	ck_assert_uint_eq(documents.problems.count, 0);
	text_append_hex(text, value_data(documents_value("/s", "UNCPassword")));
	return buffer_string(text);
}

/* Characters are taken out at a place, and others put in. */
static const struct {
	size_t at, removed;
	const char *added;
	bool needs_base;
} slips[] = {
	{ 0, 1, "", false },	    { 5, 1, "", false },	   { 3, 2, "", false },
	{ 100, 1, "", false },	    { 100, 2, "", false },	   { 100, 999, "", false },
	{ 11, 999, "", false },	    { 80, 0, "\n\t\t", false },	   { 80, 0, "&#xA;", false },
	{ 4, 0, " ", false },	    { 80, 1, "O", false },	   { 0, 0, "0x", false },
	{ 0, 0, "hunter3", false }, { 99, 999, "hunter3", false }, { 0, 80, "", true },
};

START_TEST(damaged_sealed_text_is_no_secret)
{
	CLEANUP(buffer_deinit) struct buffer old = { 0 }, new = { 0 };
	const char *good = sealed_text(_i % 2, &old);
	size_t end = slips[_i / 2].at + slips[_i / 2].removed;
	struct error error;

	buffer_printf(&new, "%.*s%s%s", (int)slips[_i / 2].at, good, slips[_i / 2].added,
		      end < old.size ? good + end : "");
	if (slips[_i / 2].needs_base) {
		ck_assert_uint_eq(edit("/s", "UNCPassword", good, new.data), 1);
		ck_assert_contains(documents_write(NULL), good);
		return;
	}
	read_site("/s", "UNCPassword", new.data);
	ck_assert_contains(documents_problem(0), "damaged");
	ck_assert(!value_fits((struct definitions){ .schema = documents.xml.schema },
			      &documents.keyring, documents_value("/s", "UNCPassword"),
			      &documents.limits, &error));
	ck_assert_contains(error.text, "damaged");
	ck_assert_ptr_null(strstr(documents_write(NULL), "hunter3"));
	documents_expect_tree(buffer_span(&documents.written), documents.document.tree);
}

START_TEST(damage_that_looks_like_windows_is_seen_against_the_base)
{
	char text[] = FROM_WINDOWS;

	text[100] = '7';
	ck_assert_uint_eq(edit("/s", "UNCPassword", FROM_WINDOWS, text), 1);
	ck_assert_uint_eq(edit("/s", "UNCPassword", FROM_WINDOWS, "4963446250"), 1);
}

static const char *const new_secrets[] = {
	"00000000",
	"49634462 no",
	"0123456789abcdeffedcba98765432100123456789abcdeffedcba98765432100123456789abcdef",
	"4963446250000000060000004000000031B103F741603600" SIGNATURE,
	"4963446250000000060000004000000031b103f7" SIGNATURE "41603600",
};

START_TEST(other_text_is_a_secret)
{
	ck_assert_uint_eq(edit("/s", "UNCPassword", FROM_WINDOWS, new_secrets[_i]), 0);
	ck_assert_uint_eq(documents.problems.count, 0);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("document_reconcile");
	TCase *all = documents_case(suite);

	tcase_add_loop_test(all, a_list_is_read_against_its_base, 0, COUNT_OF(lists));
	tcase_add_loop_test(all, a_moved_key_keeps_its_list, 0, RESPELT);
	tcase_add_test(all, an_unknown_attribute_may_be_a_list);
	tcase_add_loop_test(all, an_import_is_read_against_its_destination, 0, 2);
	tcase_add_test(all, two_spaces_on_one_line_get_a_warning_unless_we_wrote_them);
	tcase_add_loop_test(all, damaged_sealed_text_is_no_secret, 0, 2 * COUNT_OF(slips));
	tcase_add_test(all, damage_that_looks_like_windows_is_seen_against_the_base);
	tcase_add_loop_test(all, other_text_is_a_secret, 0, COUNT_OF(new_secrets));
	return suite;
}
