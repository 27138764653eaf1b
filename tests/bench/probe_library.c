/* Reads through libmetabase. */
#include "tests/bench/measure.h"

#include <err.h>
#include <metabase.h>
#include <stdio.h>
#include <string.h>

enum {
	PATH_BYTES = 64
};

static mb_client *client;
static char hot_paths[HOT_KEYS][PATH_BYTES];

static void check(mb_status status)
{
	if (status != MB_OK)
		errx(1, "%s: %s", mb_status_name(status), mb_error(client));
}

static void name_site(char *path, unsigned long site)
{
	snprintf(path, PATH_BYTES, "/LM/W3SVC/%0*lu", SITE_DIGITS, site);
}

static void read_key(const char *path)
{
	mb_value value;

	check(mb_get(client, MB_ROOT, path, "ConnectionTimeout", MB_INHERIT, &value));
	if (value.dword != TIMEOUT_VALUE)
		errx(1, "%s has the wrong value", path);
	mb_value_clear(&value);
}

static void read_hot_keys(void)
{
	for (size_t i = 0; i < HOT_KEYS; i++)
		read_key(hot_paths[i]);
}

static void read_hot_texts(void)
{
	mb_value value;

	for (size_t i = 0; i < HOT_KEYS; i++) {
		check(mb_get(client, MB_ROOT, hot_paths[i], "Patience", MB_INHERIT, &value));
		mb_value_clear(&value);
	}
}

static void read_hot_durations(void)
{
	int64_t nanoseconds;

	for (size_t i = 0; i < HOT_KEYS; i++)
		check(mb_get_duration(client, MB_ROOT, hot_paths[i], "Patience", MB_INHERIT,
				      &nanoseconds));
}

static void measure_repeated(void (*read_all)(void))
{
	for (size_t i = 0; i < HOT_KEYS; i++)
		name_site(hot_paths[i], i);
	read_all();
	measure_repeat(read_all, HOT_KEYS);
}

static void measure_first(unsigned long sites)
{
	char path[PATH_BYTES];

	for (unsigned long site = 0; site < sites; site++) {
		name_site(path, site);
		uint64_t start = now_ns();
		read_key(path);
		measure_note(start);
	}
	measure_report(1);
}

static void measure_dump(void)
{
	mb_subtree *subtree;
	uint64_t start = now_ns();

	check(mb_get_subtree(client, MB_ROOT, "/", 0, &subtree));
	measure_note(start);
	mb_free(subtree);
	measure_report(1);
}

int main(int count, char **arguments)
{
	const char *mode = count > 2 ? arguments[2] : "";

	if (count > 2)
		check(mb_connect(arguments[1], &client));
	if (!strcmp(mode, "repeated"))
		measure_repeated(read_hot_keys);
	else if (!strcmp(mode, "text"))
		measure_repeated(read_hot_texts);
	else if (!strcmp(mode, "duration"))
		measure_repeated(read_hot_durations);
	else if (!strcmp(mode, "first") && count == 4)
		measure_first(number_argument(arguments[3]));
	else if (!strcmp(mode, "dump"))
		measure_dump();
	else
		errx(2, "usage: SOCKET repeated|text|duration | SOCKET first SITES | SOCKET dump");
	mb_disconnect(client);
	return 0;
}
