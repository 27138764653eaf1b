/* Comments that hold a commented-out key. */
#include "daemon/model/change/diff.h"
#include "daemon/xml/commented_keys.h"
#include "daemon/xml/entries.h"
#include "tests/unit/support/documents.h"

#define KEY(path) "<IIsFilter Location='" path "'/>\n"
#define AROUND(comment) METABASE(KEY("/s") "  " comment "\n<!-- two -->\n" KEY("/s/2") KEY("/t"))
#define BLOCK "<IIsFilter Location='/s/1' Path='private'/>"

static const struct {
	const char *text, *owner;
} held[] = {
	{ AROUND("<!--" BLOCK "-->"), "/s" },
	{ AROUND("<!-- Was:\r\n<A\tlocation =\"s\\1\"\n Path='private'>\n</A>\n-->"), "/s" },
	{ AROUND("<!--<A Path='private' Location='/s/1/ROOT'/>-->"), "/s" },
	{ AROUND("<!--" KEY("/s/2/x") BLOCK "-->"), "/s" },
	{ AROUND("<!--" BLOCK KEY("/t/1") "-->"), "/" },
	{ AROUND("<!--<ns0:A Location='/t/a&amp;b' Path='private'/>-->"), "/t" },
	{ AROUND("<!-- <A Location='/s/1' -->\n\t<!-- Path='private' -->\n<!-- ></A> -->"), "/s" },
	{ AROUND("<!-- <A Location='/s/1' -->\n<!-- Path='private' /> -->"), "/s" },
	{ METABASE(KEY("/s/2") "<!--" BLOCK "-->"), "/s" },
	{ METABASE(KEY("/s/2") "<IIsFilter Location='/t'><!--" BLOCK "--></IIsFilter>"), "/t" },
};

static size_t count(const char *text, const char *part)
{
	size_t found = 0;

	for (; (text = strstr(text, part)); text++)
		found++;
	return found;
}

static const char *exported(const char *top, const char *previous)
{
	struct document_output output = { .tree = documents.document.tree,
					  .top = top,
					  .previous = span_of(previous) };

	documents.written.size = 0;
	document_write(&output, &documents.xml, &documents.written);
	return buffer_string(&documents.written);
}

START_TEST(it_belongs_to_the_parent_and_stays_where_it_is)
{
	const char *text = held[_i].text;

	documents_read(text);
	ck_assert_contains(
		key_comments(tree_find(documents.document.tree, held[_i].owner), COMMENT_KEYS_BELOW)
			->data,
		"private");
	ck_assert_str_eq(documents_write(text), text);
	documents_expect_tree(span_of(documents_write(NULL)), documents.document.tree);
	ck_assert_uint_eq(count(exported("/s/2", text), "private"), 0);
	ck_assert_uint_eq(count(exported(held[_i].owner, text), "private"), 1);
	tree_remove(&documents.document.tree, "/s/2");
	ck_assert_uint_eq(count(documents_write(text), "private"), 1);
	ck_assert_uint_eq(count(documents.written.data, "two"), 0);
	documents_expect_tree(buffer_span(&documents.written), documents.document.tree);
}

static const char *const remarks[] = {
	AROUND("<!-- Location='/s/1' is free -->"),
	AROUND("<!-- <Custom Name='n'/> -->"),
	AROUND("<!-- <A Location='/s/&'/> <A Location= -->"),
};

START_TEST(other_comments_belong_to_the_next_key)
{
	documents_read(remarks[_i]);
	tree_remove(&documents.document.tree, "/s/2");
	ck_assert_uint_eq(count(documents_write(remarks[_i]), "<!--"), 0);
}

START_TEST(it_goes_with_its_owner)
{
	struct key **tree = &documents.document.tree;

	documents_read(held[0].text);
	tree_put(tree, "/copy", tree_find(*tree, "/s"));
	ck_assert_uint_eq(count(documents_write(held[0].text), "private"), 2);
	documents_expect_tree(buffer_span(&documents.written), *tree);
	tree_remove(tree, "/s");
	ck_assert_uint_eq(count(documents_write(held[0].text), "private"), 1);
	documents_expect_tree(buffer_span(&documents.written), *tree);
}

/* The second time, an edit has meanwhile given it to the parent as well. */
START_TEST(a_stored_tree_that_has_it_on_the_neighbour_loses_and_doubles_nothing)
{
	static const char comments[] = BLOCK "\0 two ";
	struct key **tree = &documents.document.tree;

	documents_read(held[0].text);

	CLEANUP(key_release) struct key *as_read = key_ref(*tree);

	key_set_comments(tree_edit(tree, "/s/2"), COMMENT_BEFORE_KEY,
			 (struct span){ comments, sizeof(comments) });
	if (_i == 0)
		key_set_comments(tree_edit(tree, "/s"), COMMENT_KEYS_BELOW, span_of(""));

	CLEANUP(key_release) struct key *flushed = commented_keys_settle(*tree, "/");

	ck_assert(trees_equal(flushed, as_read));
	ck_assert_str_eq(documents_write(held[0].text), held[0].text);
	ck_assert_uint_eq(count(exported("/s/2", held[0].text), "private"), 0);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("document_comments");
	TCase *all = documents_case(suite);

	tcase_add_loop_test(all, it_belongs_to_the_parent_and_stays_where_it_is, 0, COUNT_OF(held));
	tcase_add_loop_test(all, other_comments_belong_to_the_next_key, 0, COUNT_OF(remarks));
	tcase_add_test(all, it_goes_with_its_owner);
	tcase_add_loop_test(
		all, a_stored_tree_that_has_it_on_the_neighbour_loses_and_doubles_nothing, 0, 2);
	return suite;
}
