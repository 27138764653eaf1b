/* Whose turn it is to write to a share. */
#include "daemon/server/share/turns.h"
#include "tests/unit/suite.h"

enum {
	TRIP_NS = 1000,
	TURN_NS = 3 * TRIP_NS,
};

static struct turns after_entries_of(const char *hosts)
{
	struct turns turns = { 0 };

	turns_note_trip(&turns, TRIP_NS);
	for (; *hosts; hosts++)
		turns_note_entry(&turns, (char[]){ *hosts, 0 }, 0);
	return turns;
}

START_TEST(the_host_that_has_waited_longest_goes_next)
{
	struct turns turns = after_entries_of("abcab");

	ck_assert_uint_eq(turns_take(&turns, "c", 0), 0);
	ck_assert_uint_eq(turns_take(&turns, "a", 0), TURN_NS);
	ck_assert_uint_eq(turns_take(&turns, "b", 0), TURN_NS + TURN_NS);
	ck_assert_uint_eq(turns_take(&turns, "newcomer", 0), 0);
}
END_TEST

START_TEST(a_host_that_has_stopped_is_waited_for_once)
{
	struct turns turns = after_entries_of("ba");

	ck_assert_uint_eq(turns_take(&turns, "a", TURN_NS - 1), TURN_NS);
	ck_assert_uint_eq(turns_take(&turns, "a", TURN_NS), 0);
	turns_note_entry(&turns, "a", TURN_NS);
	ck_assert_uint_eq(turns_take(&turns, "a", TURN_NS), 0);
}
END_TEST

START_TEST(hosts_that_another_has_passed_over_are_not_waited_for)
{
	struct turns turns = after_entries_of("cbaa");

	ck_assert_uint_eq(turns_take(&turns, "b", 0), 0);
}
END_TEST

START_TEST(after_a_lull_nobody_is_waited_for)
{
	struct turns turns = after_entries_of("bc");

	turns_note_entry(&turns, "a", 1000000);
	ck_assert_uint_eq(turns_take(&turns, "a", 1000000), 0);
}
END_TEST

START_TEST(only_the_latest_hosts_are_remembered)
{
	struct turns turns = after_entries_of("abcdefghijklmnopq");

	ck_assert_uint_eq(turns_take(&turns, "c", 0), TURN_NS);
	ck_assert_uint_eq(turns.count, MOST_TURNS);
}
END_TEST

Suite *test_suite(void)
{
	Suite *suite = suite_create("turns");
	TCase *test_case = tcase_create("all");

	tcase_add_test(test_case, the_host_that_has_waited_longest_goes_next);
	tcase_add_test(test_case, a_host_that_has_stopped_is_waited_for_once);
	tcase_add_test(test_case, hosts_that_another_has_passed_over_are_not_waited_for);
	tcase_add_test(test_case, after_a_lull_nobody_is_waited_for);
	tcase_add_test(test_case, only_the_latest_hosts_are_remembered);
	suite_add_tcase(suite, test_case);
	return suite;
}
