/* What no daemon can beat: a round trip over a Unix socket, and a synced write. */
#include "tests/bench/measure.h"

#include <err.h>
#include <fcntl.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
	RECORD_BYTES = 128,
	WRITTEN_BYTES = 1 << 20,
};

static char record[RECORD_BYTES];
static int fd;
static off_t offset;

static void round_trip(void)
{
	if (write(fd, record, RECORD_BYTES) != RECORD_BYTES ||
	    read(fd, record, RECORD_BYTES) != RECORD_BYTES)
		err(1, "round trip");
}

static void measure_round_trip(void)
{
	int pair[2];

	if (socketpair(AF_UNIX, SOCK_STREAM, 0, pair))
		err(1, "socketpair");
	pid_t echo = fork();
	if (echo < 0)
		err(1, "fork");
	close(pair[echo ? 1 : 0]);
	fd = pair[echo ? 0 : 1];
	if (!echo) {
		while (read(fd, record, RECORD_BYTES) > 0 && write(fd, record, RECORD_BYTES) > 0)
			continue;
		_exit(0);
	}
	measure_repeat(round_trip, 1);
	close(fd);
	waitpid(echo, NULL, 0);
}

static void write_record(void)
{
	if (pwrite(fd, record, RECORD_BYTES, offset) != RECORD_BYTES)
		err(1, "write");
	offset += RECORD_BYTES;
}

static void append(void)
{
	write_record();
	if (fdatasync(fd))
		err(1, "fdatasync");
}

static void overwrite(void)
{
	offset %= WRITTEN_BYTES;
	append();
}

static void measure_write(const char *path, void (*step)(void))
{
	fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
	if (fd < 0)
		err(1, "%s", path);
	while (offset < WRITTEN_BYTES)
		write_record();
	if (fsync(fd))
		err(1, "fsync");
	memset(record, 'x', RECORD_BYTES);
	measure_repeat(step, 1);
}

int main(int count, char **arguments)
{
	if (count == 2 && !strcmp(arguments[1], "trip"))
		measure_round_trip();
	else if (count == 3 && !strcmp(arguments[1], "overwrite"))
		measure_write(arguments[2], overwrite);
	else if (count == 3 && !strcmp(arguments[1], "append"))
		measure_write(arguments[2], append);
	else
		errx(2, "usage: trip | overwrite FILE | append FILE");
	return 0;
}
