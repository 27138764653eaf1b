#include "tests/unit/support/documents.h"
#include "tests/unit/support/shared.h"

START_TEST(the_starter_is_in_the_usual_layout)
{
	ck_assert(documents_try(document_starter()));
	ck_assert_uint_eq(documents.problems.count, 0);
	ck_assert_uint_eq(documents.document.major, 1);
	ck_assert_uint_eq(value_dword(documents_value("/LM", "EnableEditWhileRunning")), 1);
	ck_assert_uint_eq(value_dword(documents_value("/LM/W3SVC", "ConnectionTimeout")), 120);
	ck_assert_ptr_null(documents_value("/LM/W3SVC/1", "ConnectionTimeout"));
	documents_write(NULL);
	ck_assert(span_equal(buffer_span(&documents.written), document_starter()));
}

START_TEST(a_file_from_iis_comes_back_byte_for_byte)
{
	CLEANUP(buffer_deinit) struct buffer real = { 0 };
	const char *text;

	read_shared("real/MetaBase.xml", &real);
	text = buffer_string(&real);
	documents_read(text);
	ck_assert(strcmp(documents_write(text), text) == 0);
	ck_assert(strcmp(strstr(documents_write(NULL), "<IIS_ROOT"), strstr(text, "<IIS_ROOT")) ==
		  0);
}

#define FIRST "  <iiswebserver maxconnections='0x10' Location='/b' ServerComment='x' />\n\n"
#define SECOND(attributes) \
	"  <!-- a -->\n  <IIsWebServer Location='/a'\n" attributes "  ></IIsWebServer>"
#define BINDINGS "    ServerBindings=':80:\n      :81:'\n"
#define BY_HAND METABASE(FIRST SECOND(BINDINGS))

static const struct {
	const char *path, *property, *text, *expected;
} changes[] = {
	{ "/b", "MaxConnections", "16", BY_HAND },
	{ "/b", "ServerComment", "it's",
	  METABASE("  <iiswebserver maxconnections='0x10' Location='/b' ServerComment='it&apos;s' "
		   "/>\n\n" SECOND(BINDINGS)) },
	{ "/a", "ServerBindings", ":80:\n:81:\n:82:",
	  METABASE(FIRST SECOND("    ServerBindings=':80:\n      :81:\n      :82:'\n")) },
	{ "/a", "ServerBindings", NULL, METABASE(FIRST SECOND("")) },
	{ "/a", "MaxConnections", "5",
	  METABASE(FIRST SECOND("    MaxConnections='5'\n" BINDINGS)) },
	{ "/a/x", "KeyType", "IIsFilter",
	  METABASE(FIRST SECOND(BINDINGS) "\n<IIsFilter\tLocation =\"/a/x\"\n\t>\n</IIsFilter>") },
};

START_TEST(a_save_changes_only_what_changed)
{
	documents_read(BY_HAND);
	documents_set(changes[_i].path, changes[_i].property, changes[_i].text);
	ck_assert_str_eq(documents_write(BY_HAND), changes[_i].expected);
}

START_TEST(a_removed_key_takes_its_comment_along)
{
	documents_read(BY_HAND);
	tree_remove(&documents.document.tree, "/a");
	ck_assert_ptr_null(strstr(documents_write(BY_HAND), "<!--"));
	ck_assert_contains(documents.written.data, FIRST);
}

START_TEST(line_ends_and_comments_are_kept)
{
	const char *text = "<!--1-->\r\n<configuration>\r\n<!--2--><MBProperty>\r\n<!--3\r\n-->\r\n"
			   "<IIsFilter Location='/a'><!--4--></IIsFilter>\r\n<!--5-->\r\n"
			   "</MBProperty>\r\n</configuration>\r\n<!--6-->";

	documents_read(text);
	documents_set("/b", "ServerBindings", "a\nb");
	for (const char *at = documents_write(text); (at = strchr(at, '\n')); at++)
		ck_assert_int_eq(at[-1], '\r');
	documents_expect_tree(buffer_span(&documents.written), documents.document.tree);
	documents_expect_tree(span_of(documents_write(NULL)), documents.document.tree);
	ck_assert_contains(documents.written.data, "<!--5-->\n</MBProperty>");
}

static const char *const secrets[] = {
	METABASE("<IIsWebServer Location='/s' AnonymousUserPass='hunter2'/>"),
	METABASE("<IIsWebServer Location='/s' AdminACL='hunter2'/>"),
	METABASE("<A Location='/s'><Custom Name='n' ID='70001' Type='MULTISZ' Value='hunter2' "
		 "Attributes='SECURE'/></A>"),
	METABASE("<A Location='/s'><Custom Name='UNCPassword' Value='hunter2'/></A>"),
	METABASE("<A Location='/s'><A Location='/s/t' UNCPassword='hunter2'/></A>"),
};

START_TEST(a_clear_secret_is_never_written)
{
	ck_assert(documents_try(span_of(secrets[_i])));
	ck_assert_uint_eq(documents.document.clear_secrets, 1);
	for (size_t i = 0; i < documents.problems.count; i++)
		ck_assert_ptr_null(strstr(documents_problem(i), "hunter2"));
	for (int fresh = 0; fresh < 2; fresh++) {
		ck_assert_ptr_null(strstr(documents_write(fresh ? NULL : secrets[_i]), "hunter2"));
		documents_expect_tree(buffer_span(&documents.written), documents.document.tree);
	}
}

START_TEST(a_volatile_value_is_never_written)
{
	const char *text =
		METABASE("<IIsFilter Location='/s'><Custom Name='n' ID='70001' "
			 "Type='STRING' Value='brief' Attributes='VOLATILE'/></IIsFilter>");

	ck_assert(documents_try(span_of(text)));
	ck_assert_uint_eq(documents.document.volatile_values, 1);
	ck_assert_contains(documents_problem(0), "VOLATILE");
	ck_assert_ptr_null(strstr(documents_write(text), "brief"));
	ck_assert_ptr_null(strstr(documents_write(NULL), "brief"));
}

static const char *const unusable[] = {
	"<configuration><MBProperty><A Location='/a'",
	"<configuration><MBProperty/></configuration>",
	METABASE("<A Location='/a'/><A Location='/b'/><A Location='/A'/>"),
};

START_TEST(an_unusable_previous_file_is_ignored)
{
	CLEANUP(buffer_deinit) struct buffer fresh = { 0 };

	documents_read(BY_HAND);
	buffer_append_string(&fresh, documents_write(NULL));
	ck_assert_str_eq(documents_write(unusable[_i]), buffer_string(&fresh));
}

START_TEST(text_beyond_the_old_encoding_makes_the_file_utf8)
{
	const char *text = "<?xml version='1.0' encoding='latin1'?>" METABASE("<!--\xe9-->");

	documents_read(text);
	documents_set("/a", "ServerComment", "\u65e5");
	ck_assert_contains(documents_write(text), "encoding='UTF-8'");
	documents_expect_tree(buffer_span(&documents.written), documents.document.tree);
}

START_TEST(an_export_has_its_subtree_and_what_that_inherits)
{
	struct document_output output = { .top = "/lm/w3svc/1", .password_lock = "00ff" };
	CLEANUP(key_release) struct key *tree = NULL;

	ck_assert(documents_try(document_starter()));
	output.tree = tree = key_ref(documents.document.tree);
	output.inherited = tree_find(tree, "/LM/W3SVC");
	document_write(&output, &documents.xml, &documents.written);
	documents_read(buffer_string(&documents.written));
	ck_assert(tree_find(documents.document.tree, "/LM/W3SVC")->implied);
	ck_assert_ptr_nonnull(documents_value("/LM/W3SVC/1/ROOT", "Path"));
	ck_assert_str_eq(documents.document.inherited_path, "/LM/W3SVC/1");
	ck_assert(key_same_values(documents.document.inherited, output.inherited));
	ck_assert_str_eq(documents.document.password_lock, "00ff");

	buffer_append_string(&documents.message, documents.written.data);
	documents_read(documents_write(buffer_string(&documents.message)));
	ck_assert_ptr_null(documents.document.password_lock);
	ck_assert_ptr_null(documents.document.inherited);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("document_write");
	TCase *all = documents_case(suite);

	tcase_add_test(all, the_starter_is_in_the_usual_layout);
	add_shared_test(all, a_file_from_iis_comes_back_byte_for_byte);
	tcase_add_loop_test(all, a_save_changes_only_what_changed, 0, COUNT_OF(changes));
	tcase_add_test(all, a_removed_key_takes_its_comment_along);
	tcase_add_test(all, line_ends_and_comments_are_kept);
	tcase_add_loop_test(all, a_clear_secret_is_never_written, 0, COUNT_OF(secrets));
	tcase_add_test(all, a_volatile_value_is_never_written);
	tcase_add_loop_test(all, an_unusable_previous_file_is_ignored, 0, COUNT_OF(unusable));
	tcase_add_test(all, text_beyond_the_old_encoding_makes_the_file_utf8);
	tcase_add_test(all, an_export_has_its_subtree_and_what_that_inherits);
	return suite;
}
