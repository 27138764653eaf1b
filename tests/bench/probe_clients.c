/* Ordinary work through libmetabase: a program's start, a large working set, and threads. */
#include "tests/bench/measure.h"

#include <err.h>
#include <metabase.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

enum {
	PATH_BYTES = 64,
	VALUES = 10000,
	READS_PER_WRITE = 1000,
	PASSES = 20,
	MOST_THREADS = 64,
	THREAD_PASSES = 50000,
};

static mb_client *client;
static char paths[VALUES][PATH_BYTES];

static void check(mb_status status)
{
	if (status != MB_OK)
		errx(1, "%s: %s", mb_status_name(status), mb_error(client));
}

static void read_number(const char *path, const char *property, uint32_t expected)
{
	mb_value value;

	check(mb_get(client, MB_ROOT, path, property, MB_INHERIT, &value));
	if (value.dword != expected)
		errx(1, "%s of %s has the wrong value", property, path);
	mb_value_clear(&value);
}

static void measure_start(const char *socket)
{
	static char names[SETTINGS][PATH_BYTES];

	for (unsigned i = 0; i < SETTINGS; i++)
		snprintf(names[i], PATH_BYTES, "Setting%u", i);

	uint64_t start = now_ns();

	check(mb_client_new(socket, &client));
	for (unsigned i = 0; i < SETTINGS; i++)
		read_number("/LM/App", names[i], i);
	measure_note(start);
	measure_report(1);
}

static void connect_to_sites(const char *socket)
{
	check(mb_connect(socket, &client));
	for (unsigned i = 0; i < VALUES; i++)
		snprintf(paths[i], PATH_BYTES, "/LM/W3SVC/%0*u", SITE_DIGITS, i);
}

static uint64_t requests_served(void)
{
	mb_reply *status;

	check(mb_command(client, 1, (const char *[]){ "STATUS" }, NULL, &status));

	uint64_t count =
		mb_reply_number(mb_reply_find(mb_reply_find(status, "counters"), "requests"));

	mb_free(status);
	return count;
}

/* Prints the reads, and how many of them reached the daemon. */
static void count_misses(const char *socket)
{
	const unsigned reads = PASSES * VALUES;

	connect_to_sites(socket);
	for (unsigned i = 0; i < VALUES; i++)
		read_number(paths[i], "ConnectionTimeout", TIMEOUT_VALUE);

	uint64_t others = requests_served() + 1;

	for (unsigned i = 0; i < reads; i++) {
		if (i % READS_PER_WRITE == 0) {
			check(mb_put(client, "/LM/App", "ConnectionTimeout", mb_dword(i)));
			others++;
		}
		read_number(paths[i % VALUES], "ConnectionTimeout", TIMEOUT_VALUE);
	}
	printf("%u %llu\n", reads, (unsigned long long)(requests_served() - others));
}

static void read_hot_keys(void)
{
	for (size_t i = 0; i < HOT_KEYS; i += 2) {
		mb_value value;

		read_number(paths[i], "ConnectionTimeout", TIMEOUT_VALUE);
		check(mb_get(client, MB_ROOT, paths[i + 1], "ServerComment", 0, &value));
		mb_value_clear(&value);
	}
}

static void *read_for_long(void *result)
{
	for (size_t i = 0; i < THREAD_PASSES; i++)
		read_hot_keys();
	return result;
}

static void measure_threads(const char *socket, unsigned long count)
{
	pthread_t threads[MOST_THREADS];

	if (count > MOST_THREADS)
		errx(2, "at most %d threads", MOST_THREADS);
	connect_to_sites(socket);
	check(mb_share(client));
	read_hot_keys();

	uint64_t start = now_ns();

	for (size_t i = 0; i < count; i++)
		if (pthread_create(&threads[i], NULL, read_for_long, NULL) != 0)
			errx(1, "cannot start a thread");
	for (size_t i = 0; i < count; i++)
		pthread_join(threads[i], NULL);
	measure_note(start);
	measure_report((unsigned)count * THREAD_PASSES * HOT_KEYS);
}

int main(int count, char **arguments)
{
	const char *mode = count > 2 ? arguments[2] : "";

	if (!strcmp(mode, "start"))
		measure_start(arguments[1]);
	else if (!strcmp(mode, "misses"))
		count_misses(arguments[1]);
	else if (!strcmp(mode, "threads") && count == 4)
		measure_threads(arguments[1], number_argument(arguments[3]));
	else
		errx(2, "usage: SOCKET start | SOCKET misses | SOCKET threads COUNT");
	mb_disconnect(client);
	return 0;
}
