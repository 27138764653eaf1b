#include "daemon/base/log.h"
#include "tests/unit/suite.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static int real_standard_error;

static void capture(void)
{
	int file = memfd_create("log", 0);

	real_standard_error = dup(STDERR_FILENO);
	dup2(file, STDERR_FILENO);
	close(file);
	setenv("JOURNAL_STREAM", "1:1", true); /* inherited, and about another stream */
	log_init();
}

static void release(void)
{
	dup2(real_standard_error, STDERR_FILENO);
	close(real_standard_error);
}

/* What was logged, from after the first time stamp. */
static const char *logged(void)
{
	static char text[1 << 18];
	ssize_t size = pread(STDERR_FILENO, text, sizeof(text) - 1, 0);

	ck_assert_int_gt(size, 0);
	text[size] = '\0';
	return text + strlen("2000-01-01T00:00:00Z ");
}

START_TEST(an_event_is_one_line_whatever_it_quotes)
{
	log_event(EVENT_CLIENT_REFUSED, "%s", "a\nb\x1b[2J%s");
	ck_assert_str_eq(logged(), "warning CLIENT_REFUSED: a\\nb\\x1b[2J%s\n");
}
END_TEST

START_TEST(the_file_is_named_once)
{
	log_file_event(EVENT_SAVE_LOCKED, "M.xml", "%slocked", _i ? "M.xml: " : "");
	ck_assert_str_eq(logged(), "error SAVE_LOCKED: M.xml: locked\n");
}
END_TEST

START_TEST(problems_past_the_list_are_counted)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };

	problems_add(&problems, SEVERITY_ERROR, (struct place){ 3, 4, "/LM", "Path" }, "bad");
	for (int i = 0; i < PROBLEMS_MOST + 1; i++)
		problems_add(&problems, SEVERITY_WARNING, (struct place){ 0 }, "odd");
	log_problems(EVENT_EDIT_SKIPPED, EVENT_EDIT_WARNING, "M.xml", &problems);
	ck_assert(strstr(logged(), "error EDIT_SKIPPED: M.xml:3:4: /LM: Path: bad\n"));
	ck_assert(strstr(logged(), "warning EDIT_WARNING: M.xml: more problems are not listed "
				   "(errors: 0, warnings: 2)\n"));
}
END_TEST

Suite *test_suite(void)
{
	Suite *suite = suite_create("log");
	TCase *tests = tcase_create("log");

	tcase_add_checked_fixture(tests, capture, release);
	tcase_add_test(tests, an_event_is_one_line_whatever_it_quotes);
	tcase_add_loop_test(tests, the_file_is_named_once, 0, 2);
	tcase_add_test(tests, problems_past_the_list_are_counted);
	suite_add_tcase(suite, tests);
	return suite;
}
