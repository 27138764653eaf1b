#include "client/lib/decode.h"
#include "tests/unit/suite.h"

#include <stdlib.h>

static enum reply_progress scan(struct span input)
{
	return reply_scan(&(struct reply_scan){ 0 }, input);
}

/* Valid until the next call. */
static const mb_reply *parse(const char *input)
{
	static struct reply tree[256];
	struct reply_scan whole = { 0 };

	ck_assert_int_eq(reply_scan(&whole, span_of(input)), REPLY_WHOLE);
	ck_assert_uint_le(reply_tree_size(&whole), sizeof(tree));
	reply_build(&whole, input, tree);
	return (const mb_reply *)tree;
}

static const char mixed[] = "%2\r\n+list\r\n*5\r\n:18446744073709551615\r\n$4\r\na\r\nb\r\n_\r\n"
			    "*0\r\n-SEALED no key\r\n$0\r\n\r\n$-1\r\n";

START_TEST(a_reply_becomes_a_tree)
{
	const mb_reply *map = parse(mixed), *list = mb_reply_find(map, "list");

	ck_assert_uint_eq(mb_reply_size(map), 2);
	ck_assert_str_eq(mb_reply_name(map, 1), "");
	ck_assert_uint_eq(mb_reply_number(mb_reply_item(list, 0)), UINT64_MAX);
	ck_assert_str_eq(mb_reply_string(mb_reply_item(list, 1)), "a\r\nb");
	ck_assert_int_eq(mb_reply_type_of(mb_reply_item(list, 2)), MB_REPLY_NULL);
	ck_assert_int_eq(mb_reply_type_of(mb_reply_item(list, 3)), MB_REPLY_ARRAY);
	ck_assert_int_eq(mb_reply_type_of(mb_reply_item(list, 4)), MB_REPLY_ERROR);
	ck_assert_ptr_null(mb_reply_item(list, 5));
	ck_assert_ptr_null(mb_reply_item(mb_reply_item(list, 1), 0));
	ck_assert_ptr_null(mb_reply_string(mb_reply_find(list, "list")));
}

START_TEST(a_reply_may_arrive_byte_by_byte)
{
	struct reply_scan pieces = { 0 };

	for (size_t size = 0; size < strlen(mixed); size++)
		ck_assert_int_eq(reply_scan(&pieces, (struct span){ mixed, size }), REPLY_PARTIAL);
	ck_assert_int_eq(reply_scan(&pieces, span_of(mixed)), REPLY_WHOLE);
	ck_assert_uint_eq(pieces.size, strlen(mixed));
}

static const char *const malformed[] = {
	"HTTP/1.1 400", "+OK\n",	   "+O\rK\r\n",	      ":\r\n",
	":-1\r\n",	":1x\r\n",	   ": 1\r\n",	      ":18446744073709551616\r\n",
	"$-2\r\n",	"$1\r\nab\r\n",	   "$1073741825\r\n", "*67108865\r\n",
	"_x\r\n",	"%1\r\n:1\r\n",	   ",1.5\r\n",	      ":000000000000000000000001",
	"\r\n",		"$1073741824\r\n",
};

START_TEST(a_malformed_reply_is_refused_at_once)
{
	ck_assert_int_eq(scan(span_of(malformed[_i])), REPLY_BAD);
}

START_TEST(depth_and_lines_are_limited)
{
	CLEANUP(buffer_deinit) struct buffer deep = { 0 }, line = { 0 };

	for (int i = 0; i <= REPLY_MOST_DEPTH; i++)
		buffer_append_string(&deep, "*1\r\n");
	buffer_append_string(&deep, "_\r\n");
	ck_assert_int_eq(scan(buffer_span(&deep)), REPLY_BAD);
	ck_assert_int_eq(scan((struct span){ deep.data + 4, deep.size - 4 }), REPLY_WHOLE);

	buffer_printf(&line, "++%*s\r\n", REPLY_MOST_LINE - 3, "");
	ck_assert_int_eq(scan(buffer_span(&line)), REPLY_BAD);
	ck_assert_int_eq(scan((struct span){ line.data + 1, line.size - 1 }), REPLY_WHOLE);
}

#define RECORD(type, marks, value) \
	"*9\r\n:7\r\n+P\r\n+" type "\r\n:1\r\n:0\r\n:" marks "\r\n" value "\r\n_\r\n_\r\n"

static const char *const bad_records[] = {
	":1\r\n",
	"*2\r\n:7\r\n+P\r\n",
	RECORD("FLOAT", "0", ":1"),
	RECORD("DWORD", "0", "+1"),
	RECORD("DWORD", "0", ":4294967296"),
	RECORD("STRING", "0", "_"),
	RECORD("STRING", "2", "+shown"),
	RECORD("BINARY", "0", "+abc"),
	RECORD("BINARY", "0", "+zz"),
	RECORD("MULTISZ", "0", "*1\r\n:1"),
};

START_TEST(a_record_of_another_shape_is_refused)
{
	mb_record *record;

	ck_assert_int_eq(mb_decode_record(parse(bad_records[_i]), &record), MB_PROTOCOL_ERROR);
	ck_assert_ptr_null(record);
}

START_TEST(what_a_later_daemon_adds_is_tolerated)
{
	mb_record *record;
	mb_change *change;

	ck_assert_int_eq(mb_decode_record(parse("*11\r\n:7\r\n+P\r\n+BINARY\r\n:1\r\n:0\r\n:128\r\n"
						"+00fF\r\n_\r\n+/LM\r\n_\r\n+new\r\n"),
					  &record),
			 MB_OK);
	ck_assert_int_eq(
		mb_decode_change(parse("%3\r\n+kind\r\n+paint\r\n+path\r\n+/a\r\n+hue\r\n:1\r\n"),
				 &change),
		MB_OK);
	ck_assert_uint_eq(record->value.size, 2);
	ck_assert_mem_eq(record->value.bytes, "\0\xff", 2);
	ck_assert_str_eq(record->origin, "/LM");
	ck_assert_int_eq(change->kind, MB_CHANGE_OTHER);
	mb_free(record);
	mb_free(change);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("reply");
	TCase *all = tcase_create("all");

	tcase_add_test(all, a_reply_becomes_a_tree);
	tcase_add_test(all, a_reply_may_arrive_byte_by_byte);
	tcase_add_loop_test(all, a_malformed_reply_is_refused_at_once, 0, COUNT_OF(malformed));
	tcase_add_test(all, depth_and_lines_are_limited);
	tcase_add_loop_test(all, a_record_of_another_shape_is_refused, 0, COUNT_OF(bad_records));
	tcase_add_test(all, what_a_later_daemon_adds_is_tolerated);
	suite_add_tcase(suite, all);
	return suite;
}
