/* The typed reads, on the values that test_types.py sets. */
#include "tests/system/programs/driver.h"

#include <locale.h>
#include <pthread.h>

#define APP "/apps/a"
#define READ(type, name, result) mb_get_##type(mb, MB_ROOT, APP, name, MB_DEFAULT, result)

static void *read_all(void *unused)
{
	int64_t whole = 0;
	uint64_t bytes = 0;
	double real = 0;
	bool truth = false;

	/* A miss, the hit that parses, and hits that remember. */
	for (int round = 0; round < 4; round++) {
		REQUIRE(READ(int, "count", &whole) == MB_OK && whole == INT64_MIN);
		REQUIRE(READ(float, "count", &real) == MB_OK && real == -0x1p63);
		REQUIRE(READ(float, "ratio", &real) == MB_OK && real == 0.25);
		REQUIRE(READ(bool, "debug", &truth) == MB_OK && truth);
		REQUIRE(READ(duration, "wait", &whole) == MB_OK && whole == 5400000000000);
		REQUIRE(READ(size, "room", &bytes) == MB_OK && bytes == 10 << 20);
		REQUIRE(READ(int, "pin", &whole) == MB_OK && whole == 1234);
		REQUIRE(READ(int, "ratio", &whole) == MB_INVALID_DATA && whole == 0);
		SAME(mb_error(mb), "ratio is not an int");
		GIVES(MB_INVALID_DATA, READ(int, "hosts", &whole));
		GIVES(MB_DATA_NOT_FOUND, READ(size, "unset", &bytes));

		OK(mb_get_int(mb, MB_ROOT, SHOP, "ConnectionTimeout", MB_INHERIT, &whole));
		OK(mb_get_size(mb, MB_ROOT, SHOP, "MaxConnections", 0, &bytes));
		OK(mb_get_float(mb, MB_ROOT, SHOP, "MaxConnections", 0, &real));
		REQUIRE(whole == 120 && bytes == 100 && real == 100);
		OK(mb_get_bool(mb, MB_ROOT, SHOP, "AccessWrite", MB_INHERIT, &truth));
		REQUIRE(!truth);
		OK(mb_get_bool(mb, MB_ROOT, "/LM", "EnableEditWhileRunning", 0, &truth));
		REQUIRE(truth);
		GIVES(MB_INVALID_DATA, mb_get_bool(mb, MB_ROOT, SHOP, "MaxConnections", 0, &truth));
		GIVES(MB_INVALID_DATA,
		      mb_get_duration(mb, MB_ROOT, SHOP, "MaxConnections", 0, &whole));
	}
	return unused;
}

static void alone(void)
{
	mb_handle before = open_key(APP, MB_SNAPSHOT);
	int64_t whole = 0;

	setlocale(LC_ALL, "");
	read_all(NULL);
	OK(mb_put(mb, APP, "count", mb_string("+7")));
	REQUIRE(READ(int, "count", &whole) == MB_OK && whole == 7);
	REQUIRE(mb_get_int(mb, before, NULL, "count", 0, &whole) == MB_OK && whole == INT64_MIN);
	GIVES(MB_INVALID_ARGUMENT, READ(int, "count", NULL));
	GIVES(MB_INVALID_ARGUMENT, READ(int, NULL, &whole));
	GIVES(MB_INVALID_ARGUMENT, mb_get_int(NULL, MB_ROOT, APP, "count", 0, &whole));
}

static void shared(void)
{
	pthread_t threads[4];

	OK(mb_share(mb));
	for (size_t i = 0; i < 4; i++)
		REQUIRE(pthread_create(&threads[i], NULL, read_all, NULL) == 0);
	for (size_t i = 0; i < 4; i++)
		pthread_join(threads[i], NULL);
}

static void config(void)
{
	char *json;

	OK(mb_get_config(mb, MB_ROOT, APP, 0, &json));
	SAME(json,
	     "{\"count\":-9223372036854775808,\"ratio\":0.25,\"debug\":true,\"wait\":\"1h30m\","
	     "\"room\":\"10MiB\",\"hosts\":[\"1\"],\"pin\":\"(secret)\"}");
	mb_free(json);
	OK(mb_get_config(mb, MB_ROOT, APP "/new", MB_PARTIAL_PATH | MB_REVEAL, &json));
	REQUIRE(strstr(json, "\"pin\":1234}") != NULL);
	mb_free(json);
	REQUIRE(mb_get_config(mb, MB_ROOT, APP "/new", 0, &json) == MB_PATH_NOT_FOUND && !json);
	GIVES(MB_INVALID_ARGUMENT, mb_get_config(mb, MB_ROOT, APP, MB_MOVE, &json));
	GIVES(MB_INVALID_ARGUMENT, mb_get_config(mb, MB_ROOT, APP, 0, NULL));
}

int main(int argc, char **argv)
{
	return RUN_SCENARIO(SCENARIO(alone), SCENARIO(shared), SCENARIO(config));
}
