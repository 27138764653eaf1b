/* The manual's tables say what the source's tables say. */
#include "daemon/base/limits.h"
#include "daemon/base/log.h"
#include "tests/unit/suite.h"

#include <stdio.h>

static void check_page_has(const char *path, struct buffer *table)
{
	static char page[1 << 16];
	FILE *file = fopen(path, "re");

	ck_assert_msg(file, "cannot open %s", path);
	page[fread(page, 1, sizeof(page) - 1, file)] = '\0';
	fclose(file);

	const char *found = strstr(page, buffer_string(table));

	if (found && found[table->size] != '|')
		return;
	fputs(buffer_string(table), stderr);
	ck_abort_msg("%s should have the table above", path);
}

static void append_amount(struct buffer *out, const char *name, uintmax_t amount, const char *after)
{
	bool is_size = strstr(name, "bytes") && amount > 0;

	if (is_size && amount % MIB == 0)
		buffer_printf(out, "%ju MiB%s", amount / MIB, after);
	else if (is_size && amount % KIB == 0)
		buffer_printf(out, "%ju KiB%s", amount / KIB, after);
	else
		buffer_printf(out, "%ju%s", amount, after);
}

START_TEST(the_limits_are_listed)
{
	CLEANUP(buffer_deinit) struct buffer table = { 0 };

	buffer_append_string(&table, "---|\n");
#define X(name, standard, least, most, meaning) \
	buffer_append_string(&table, "| `" #name "` | "); \
	append_amount(&table, #name, standard, " | "); \
	append_amount(&table, #name, least, " to "); \
	append_amount(&table, #name, most, " | " meaning " |\n");
	LIMITS(X)
#undef X
	check_page_has("docs/reference/configuration.md", &table);
}
END_TEST

START_TEST(the_events_are_listed)
{
	static const char *const words[] = { "",	"",	  "critical", "error",
					     "warning", "notice", "info" };
	CLEANUP(buffer_deinit) struct buffer table = { 0 };

	buffer_append_string(&table, "---|\n");
#define X(name, priority, id, meaning) \
	buffer_printf(&table, "| `%s` | %s | `%s` | %s |\n", #name, words[priority], id, meaning);
	LOG_EVENTS(X)
#undef X
	check_page_has("docs/operate/monitoring.md", &table);
}
END_TEST

Suite *test_suite(void)
{
	Suite *suite = suite_create("manual");
	TCase *tests = tcase_create("manual");

	tcase_add_test(tests, the_limits_are_listed);
	tcase_add_test(tests, the_events_are_listed);
	suite_add_tcase(suite, tests);
	return suite;
}
