/*
 * stale_reads ROLE BOARD: one of the processes of the stale-read test.
 *
 * Each writer takes something through the generations 1, 2, 3, ..., and notes on the board, a
 * shared file, which it has begun and which the daemon has acknowledged. A reader looks at the
 * board before each read, and must never see an earlier generation.
 */
#include "tests/system/programs/driver.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

enum subject {
	INHERITED,
	DELETED,
	RENAMED,
	RESULT,
	SUBJECTS
};

static struct {
	_Atomic uint32_t stop, rounds_read, acknowledged[SUBJECTS], begun[SUBJECTS];
} * board;

static const char *const parents[] = { SERVICE, SHOP "/ROOT", BLOG "/ROOT" };

static bool daemon_is_away(mb_status status)
{
	return status == MB_NO_DAEMON || status == MB_DISCONNECTED || status == MB_SHUTTING_DOWN ||
	       status == MB_OUTCOME_UNKNOWN;
}

/* Reads what the key of that generation inherits. */
static mb_status look_for(enum subject subject, uint32_t generation)
{
	char path[64];
	mb_value value;

	snprintf(path, sizeof(path), "%s/g%" PRIu32, parents[subject], generation);
	return mb_get(mb, MB_ROOT, path, "AccessFlags", MB_INHERIT, &value);
}

static mb_status advance(enum subject subject, uint32_t generation)
{
	char old[16], new[16];

	if (subject == INHERITED)
		return mb_put(mb, SERVICE, "ConnectionTimeout", mb_dword(generation));
	if (subject == RESULT)
		return mb_put(mb, "/LM/W3SVC/2", "MaxConnections", mb_dword(generation));

	/* An attempt with an unknown outcome may have made it already. */
	mb_status status = look_for(subject, generation);

	if (status != MB_PATH_NOT_FOUND)
		return status;

	mb_batch *batch = mb_batch_new(parents[subject]);

	snprintf(old, sizeof(old), "g%" PRIu32, generation - 1);
	snprintf(new, sizeof(new), "g%" PRIu32, generation);
	if (subject == RENAMED) {
		mb_batch_command(batch, 4, (const char *[]){ "RENAMEKEY", "LAST", old, new }, NULL);
	} else {
		mb_batch_delete_key(batch, old);
		mb_batch_add_key(batch, new, NULL);
	}
	status = mb_batch_commit(mb, batch, NULL);
	mb_batch_free(batch);
	return status;
}

static void write_generations(enum subject subject)
{
	OK(mb_set_cache_size(mb, 0));
	while (!board->stop) {
		board->begun[subject] = board->acknowledged[subject] + 1;

		mb_status status = advance(subject, board->begun[subject]);

		REQUIRE(status == MB_OK || daemon_is_away(status));
		if (status == MB_OK)
			board->acknowledged[subject]++;
		/* Lets the readers fill their caches with this generation. */
		for (uint32_t seen = board->rounds_read;
		     board->rounds_read - seen < 8 && !board->stop;)
			sched_yield();
	}
}

static void inherited(void)
{
	write_generations(INHERITED);
}

static void deleted(void)
{
	write_generations(DELETED);
}

static void renamed(void)
{
	write_generations(RENAMED);
}

static void result(void)
{
	write_generations(RESULT);
}

/* The test has made it a reference to another, which names the writer's value. */
static bool result_is_stale(void)
{
	uint32_t least = board->acknowledged[RESULT];
	int64_t number = 0;
	mb_status status = mb_get_int(mb, MB_ROOT, "/apps/shop/prod", "limit", MB_INHERIT, &number);

	REQUIRE(status == MB_OK || daemon_is_away(status));
	return status == MB_OK && number < least;
}

static bool value_is_stale(void)
{
	uint32_t least = board->acknowledged[INHERITED];
	mb_value value;
	mb_status status =
		mb_get(mb, MB_ROOT, SHOP "/ROOT", "ConnectionTimeout", MB_INHERIT, &value);

	REQUIRE(status == MB_OK || daemon_is_away(status));
	return status == MB_OK && value.dword < least;
}

static bool key_is_stale(enum subject subject)
{
	uint32_t least = board->acknowledged[subject];
	bool old_is_there = look_for(subject, least - 1) == MB_OK;
	bool new_is_missing = look_for(subject, least) == MB_PATH_NOT_FOUND;

	look_for(subject, least + 1);
	return old_is_there || (new_is_missing && board->begun[subject] <= least);
}

/* Prints a line for each subject of which it has had a stale read. */
static void reader(void)
{
	static const char *const names[] = { "inherited", "deleted", "renamed", "result" };
	bool told[SUBJECTS] = { false };

	for (; !board->stop; board->rounds_read++) {
		sched_yield();
		for (enum subject subject = INHERITED; subject < SUBJECTS; subject++) {
			bool is_stale = subject == INHERITED ? value_is_stale()
					: subject == RESULT  ? result_is_stale()
							     : key_is_stale(subject);

			if (is_stale && !told[subject])
				dprintf(STDOUT_FILENO, "%s\n", names[subject]);
			told[subject] |= is_stale;
		}
	}
}

/* Takes invalidation out: puts a private copy, with no counter that moves, over the shared page. */
static void freeze_counters(void)
{
	FILE *maps = fopen("/proc/self/maps", "re");
	char line[512], *end = NULL;

	do
		REQUIRE(maps && fgets(line, sizeof(line), maps));
	while (!strstr(line, " r--s ") || !strstr(line, "/memfd:"));
	fclose(maps);

	void *start = NULL;

	REQUIRE(sscanf(line, "%p-%p", &start, (void **)&end) == 2);

	size_t size = (size_t)(end - (char *)start);
	void *copy = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	REQUIRE(copy != MAP_FAILED);
	memcpy(copy, start, size);
	REQUIRE(mremap(copy, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, start) == start);
}

/* Must start before the writers, so that what it remembers agrees with the copy. */
static void frozen_reader(void)
{
	value_is_stale();
	freeze_counters();
	reader();
}

/* Answers each line with a read, and does nothing else that could show it the daemon's end. */
static void asked_reader(void)
{
	for (char line[16]; fgets(line, sizeof(line), stdin);)
		dprintf(STDOUT_FILENO, "%" PRIu32 "\n", read_dword(SHOP, "ConnectionTimeout"));
}

/* Answers each line, a path and a property, with the number or the status that it reads. */
static void told_reader(void)
{
	for (char path[64], property[64]; scanf("%63s %63s", path, property) == 2;) {
		mb_value value;
		mb_status status =
			mb_get(mb, MB_ROOT, path, property, MB_INHERIT | MB_PARTIAL_PATH, &value);

		if (status == MB_OK)
			dprintf(STDOUT_FILENO, "%" PRIu32 "\n", value.dword);
		else
			dprintf(STDOUT_FILENO, "%s\n", mb_status_name(status));
		mb_value_clear(&value);
	}
}

static bool config_is_stale(const char *path, const char *name, enum subject subject)
{
	uint32_t least = board->acknowledged[subject];
	char *json = NULL;
	mb_status status = mb_get_config(mb, MB_ROOT, path, MB_REVEAL, &json);

	if (daemon_is_away(status))
		return false;
	REQUIRE(status == MB_OK && strstr(json, name));

	bool is_stale = strtoul(strchr(strstr(json, name), ':') + 1, NULL, 10) < least;

	mb_free(json);
	return is_stale;
}

/* Reads whole configurations, which the daemon keeps. At the end it prints what was stale. */
static void config_reader(void)
{
	bool inherited_was_stale = false, result_was_stale = false;

	for (; !board->stop; board->rounds_read++) {
		inherited_was_stale |=
			config_is_stale(SHOP "/ROOT", "\"ConnectionTimeout\"", INHERITED);
		result_was_stale |= config_is_stale("/apps/shop/prod", "\"limit\"", RESULT);
	}
	printf("%s %s\n", inherited_was_stale ? "inherited" : "", result_was_stale ? "result" : "");
}

int main(int argc, char **argv)
{
	REQUIRE(argc == 3);
	board = mmap(NULL, sizeof(*board), PROT_READ | PROT_WRITE, MAP_SHARED,
		     open(argv[2], O_RDWR | O_CLOEXEC), 0);
	REQUIRE(board != MAP_FAILED);
	return RUN_SCENARIO(SCENARIO(inherited), SCENARIO(deleted), SCENARIO(renamed),
			    SCENARIO(result), SCENARIO(reader), SCENARIO(frozen_reader),
			    SCENARIO(config_reader), SCENARIO(asked_reader), SCENARIO(told_reader));
}
