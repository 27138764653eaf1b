/* For C programs that hold scenarios, of which a system test runs one by its name. */
#pragma once

#include <metabase.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SERVICE "/LM/W3SVC"
#define SHOP SERVICE "/1"
#define BLOG SERVICE "/2"

#define REQUIRE(condition) require(condition, #condition, __LINE__)
#define GIVES(status, call) gives(status, call, #call, __LINE__)
#define OK(call) GIVES(MB_OK, call)
#define SAME(text, expected) REQUIRE(is_same(text, expected))
#define SCENARIO(function) ((struct scenario){ #function, function })
#define RUN_SCENARIO(...) run_scenario(argc, argv, (struct scenario[]){ __VA_ARGS__, { 0 } })

struct scenario {
	const char *name;
	void (*run)(void);
};

static mb_client *mb;

static inline void require(bool condition, const char *text, int line)
{
	if (condition)
		return;
	fprintf(stderr, "line %d: %s; the last error was: %s\n", line, text, mb_error(mb));
	_Exit(1);
}

static inline void gives(mb_status expected, mb_status status, const char *call, int line)
{
	if (status != expected)
		fprintf(stderr, "got %s\n", mb_status_name(status));
	require(status == expected, call, line);
}

static inline bool is_same(const char *text, const char *expected)
{
	return text && strcmp(text, expected) == 0;
}

/* Has the test do something, such as a restart, and waits until it has. */
static inline void ask_test_to(const char *action)
{
	char line[16];

	puts(action);
	fflush(stdout);
	REQUIRE(fgets(line, sizeof(line), stdin) != NULL);
}

static inline uint32_t read_dword(const char *path, const char *property)
{
	mb_value value;

	OK(mb_get(mb, MB_ROOT, path, property, MB_INHERIT, &value));
	REQUIRE(value.type == MB_DWORD);
	return value.dword;
}

static inline bool reads_string(const char *path, const char *property, const char *expected)
{
	mb_value value;
	bool is_expected = mb_get(mb, MB_ROOT, path, property, MB_INHERIT, &value) == MB_OK &&
			   is_same(value.string, expected);

	mb_value_clear(&value);
	return is_expected;
}

static inline mb_handle open_key(const char *path, unsigned access)
{
	mb_handle handle;

	OK(mb_open_key(mb, MB_ROOT, path, access, 5000, &handle));
	return handle;
}

static inline uint64_t change_number(void)
{
	uint64_t number;

	OK(mb_get_system_change_number(mb, &number));
	return number;
}

static inline int run_scenario(int argc, char **argv, const struct scenario *scenario)
{
	REQUIRE(argc >= 2);
	while (scenario->name && strcmp(scenario->name, argv[1]) != 0)
		scenario++;
	REQUIRE(scenario->name != NULL);
	OK(mb_connect(NULL, &mb));
	scenario->run();
	mb_disconnect(mb);
	return 0;
}
