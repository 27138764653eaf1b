#include "client/mbctl/files.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static bool write_all(int fd, struct span bytes)
{
	while (bytes.size > 0) {
		ssize_t size = TEMP_FAILURE_RETRY(write(fd, bytes.data, bytes.size));

		if (size < 0)
			return false;
		bytes = (struct span){ bytes.data + size, bytes.size - (size_t)size };
	}
	return true;
}

static bool replace(const char *file, struct span bytes)
{
	char real[PATH_MAX];
	const char *target = realpath(file, real) ? real : file;
	char *temporary = scratch_printf("%s.XXXXXX", target);
	int fd = mkostemp(temporary, O_CLOEXEC);

	if (fd < 0)
		return false;
	if (write_all(fd, bytes) && fsync(fd) == 0 && close(fd) == 0 &&
	    rename(temporary, target) == 0)
		return true;

	int cause = errno;

	unlink(temporary);
	errno = cause;
	return false;
}

static bool write_in_place(const char *file, struct span bytes)
{
	int fd = open(file, O_WRONLY | O_CLOEXEC);

	return fd >= 0 && write_all(fd, bytes) && close(fd) == 0;
}

void write_file(const char *file, struct span bytes)
{
	struct stat status;
	bool special = stat(file, &status) == 0 && !S_ISREG(status.st_mode);

	if (!(special ? write_in_place : replace)(file, bytes))
		fail(EXIT_OTHER, "cannot write %s: %s", file, strerror(errno));
}
