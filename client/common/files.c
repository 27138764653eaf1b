/* Whole files in and out. A new file is synced before the rename, so a crash leaves a whole one. */
#include "client/common/files.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
	READ_BYTES = 64 * 1024
};

bool file_read(int fd, size_t most_bytes, struct buffer *bytes)
{
	while (bytes->size <= most_bytes) {
		buffer_reserve(bytes, READ_BYTES);

		ssize_t size = TEMP_FAILURE_RETRY(read(fd, bytes->data + bytes->size, READ_BYTES));

		if (size <= 0)
			return size == 0;
		bytes->size += (size_t)size;
	}
	errno = EFBIG;
	return false;
}

bool file_load(const char *file, size_t most_bytes, struct buffer *bytes)
{
	int fd = open(file, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	struct stat info;

	if (fd < 0)
		return false;

	bool read = fstat(fd, &info) == 0 && S_ISREG(info.st_mode) &&
		    (size_t)info.st_size <= most_bytes && file_read(fd, most_bytes, bytes);

	close(fd);
	return read;
}

bool file_write_all(int fd, struct span bytes)
{
	while (bytes.size > 0) {
		ssize_t size = TEMP_FAILURE_RETRY(write(fd, bytes.data, bytes.size));

		if (size < 0)
			return false;
		bytes = (struct span){ bytes.data + size, bytes.size - (size_t)size };
	}
	return true;
}

/* A pipe or a terminal cannot be synced, and says EINVAL. */
static bool write_and_close(int fd, struct span bytes)
{
	bool is_written = file_write_all(fd, bytes) && (fsync(fd) == 0 || errno == EINVAL);

	return close(fd) == 0 && is_written;
}

static bool replace(const char *file, struct span bytes)
{
	CLEANUP(buffer_deinit) struct buffer temporary = { 0 };

	buffer_printf(&temporary, "%s.XXXXXX", file);

	int fd = mkostemp(temporary.data, O_CLOEXEC);

	if (fd < 0)
		return false;
	if (write_and_close(fd, bytes) && rename(temporary.data, file) == 0)
		return true;

	int cause = errno;

	unlink(temporary.data);
	errno = cause;
	return false;
}

bool file_write(const char *file, struct span bytes)
{
	struct stat old;

	if (lstat(file, &old) != 0 || S_ISREG(old.st_mode))
		return replace(file, bytes);

	int fd = open(file, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

	return fd >= 0 && write_and_close(fd, bytes);
}
