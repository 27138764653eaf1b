/* Reads and writes through libdconf. Run it under dbus-run-session. */
#include "tests/bench/measure.h"

#include <err.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

/* Declared here, so that linting needs no peer's headers. */
struct dconf;
struct variant;
struct dconf *dconf_client_new(void);
struct variant *dconf_client_read(struct dconf *client, const char *key);
int dconf_client_write_sync(struct dconf *client, const char *key, struct variant *value,
			    char **tag, void *cancellable, void *error);
struct variant *g_variant_new_uint32(uint32_t number);
uint32_t g_variant_get_uint32(struct variant *value);
void g_variant_unref(struct variant *value);

static struct dconf *dconf;
static char keys[HOT_KEYS][64];

static void write_key(const char *key, uint32_t number)
{
	if (!dconf_client_write_sync(dconf, key, g_variant_new_uint32(number), NULL, NULL, NULL))
		errx(1, "dconf did not write %s", key);
}

static void write_new_value(void)
{
	static uint32_t number = TIMEOUT_VALUE;

	number++;
	write_key(keys[number % HOT_KEYS], number);
}

static void read_key(const char *key, uint32_t expected)
{
	struct variant *value = dconf_client_read(dconf, key);

	if (!value || g_variant_get_uint32(value) != expected)
		errx(1, "%s has the wrong value", key);
	g_variant_unref(value);
}

static void read_hot_keys(void)
{
	for (size_t i = 0; i < HOT_KEYS; i++)
		read_key(keys[i], TIMEOUT_VALUE);
}

/* Writes a program's settings, or times a start that reads them. */
static int use_settings(bool fill)
{
	static char names[SETTINGS][64];

	for (unsigned i = 0; i < SETTINGS; i++)
		snprintf(names[i], sizeof(*names), "/LM/App/Setting%u", i);

	uint64_t start = now_ns();

	dconf = dconf_client_new();
	for (unsigned i = 0; i < SETTINGS; i++)
		(fill ? write_key : read_key)(names[i], i);
	measure_note(start);
	measure_report(1);
	return 0;
}

int main(int count, char **arguments)
{
	const char *mode = count == 2 ? arguments[1] : "";

	if (!strcmp(mode, "fill") || !strcmp(mode, "start"))
		return use_settings(!strcmp(mode, "fill"));
	dconf = dconf_client_new();
	for (int i = 0; i < HOT_KEYS; i++) {
		snprintf(keys[i], sizeof(*keys), "/LM/W3SVC/%0*d/ConnectionTimeout", SITE_DIGITS,
			 i);
		write_key(keys[i], TIMEOUT_VALUE);
	}
	if (!strcmp(mode, "read"))
		measure_repeat(read_hot_keys, HOT_KEYS);
	else if (!strcmp(mode, "write"))
		measure_repeat(write_new_value, 1);
	else
		errx(2, "usage: read | write | fill | start");
	return 0;
}
