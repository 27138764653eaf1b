/* Swaps two names, or takes a free one, on file systems that lack the flags for it. */
#include "daemon/store/disk/rename.h"

#include "daemon/store/disk/files.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
	COPY_BYTES = 1 << 16,
	WRITER_PAUSE_US = 10000,
	MOST_WRITER_PAUSES = 1000,
};

static int result(int returned)
{
	return returned < 0 ? -errno : 0;
}

static bool is_unsupported(int outcome)
{
	return outcome == -EINVAL || outcome == -ENOSYS || outcome == -EOPNOTSUPP;
}

static int rename_if_free(const char *from, const char *to)
{
	int outcome = result(renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE));
	struct stat status;

	if (!is_unsupported(outcome))
		return outcome;
	outcome = result(link(from, to));
	if (outcome == 0)
		return result(unlink(from));
	if (outcome != -EPERM && outcome != -EMLINK && !is_unsupported(outcome))
		return outcome;
	return lstat(to, &status) == 0 ? -EEXIST : result(rename(from, to));
}

/* The name is briefly missing, but an editor that fills it meanwhile is not overwritten. */
static int swap_in_steps(const char *from, const char *to, const char *displaced)
{
	if (rename(to, displaced) < 0)
		return -errno;

	int outcome = rename_if_free(from, to);

	if (outcome == 0)
		return result(rename(displaced, from));
	rename_if_free(displaced, to);
	return outcome;
}

/* A read lease is granted only while nobody has the file open for writing. */
static bool surely_has_no_writer(int file)
{
	return fcntl(file, F_SETLEASE, F_RDLCK) == 0 && fcntl(file, F_SETLEASE, F_UNLCK) == 0;
}

/* `info` gets the file's state from before the copy. */
static int copy_open_file(int file, const char *path, struct file_info *info)
{
	struct disk *disk = &disk_posix;
	char data[COPY_BYTES];

	unlink(path);

	int outcome = disk->describe_open(disk, file, info);
	int copy = outcome < 0 ? outcome : disk->open(disk, path, OPEN_CREATE);
	ssize_t got;

	if (copy < 0)
		return copy;
	for (uint64_t at = 0;
	     outcome == 0 && (got = disk->read(disk, file, data, sizeof(data), at)) != 0;
	     at += (uint64_t)got)
		outcome = got < 0 ? (int)got
				  : disk->write(disk, copy, (struct span){ data, (size_t)got }, at);
	disk->set_permissions(disk, copy, info);
	if (outcome == 0)
		outcome = disk->sync_file(disk, copy);
	disk->close(disk, copy);
	return outcome;
}

/* The name is never missing. `file` is open on `to`, and shows a write that lands there late. */
static int swap_by_copy(const char *from, const char *to, const char *displaced, int file)
{
	struct disk *disk = &disk_posix;
	struct file_info copied = { 0 }, now = { 0 };
	int outcome = copy_open_file(file, displaced, &copied);

	if (outcome == 0 && !(surely_has_no_writer(file) && disk->describe(disk, to, &now) == 0 &&
			      file_is_same_save(&copied, &now)))
		outcome = -EEXIST;
	if (outcome == 0)
		outcome = result(rename(from, to));
	if (outcome < 0) {
		unlink(displaced);
		return outcome;
	}
	for (int i = 0; i < MOST_WRITER_PAUSES && !surely_has_no_writer(file); i++)
		usleep(WRITER_PAUSE_US);
	if (disk->describe_open(disk, file, &now) < 0 || !file_is_same_save(&copied, &now))
		outcome = copy_open_file(file, displaced, &copied);
	return outcome < 0 ? outcome : result(rename(displaced, from));
}

static int swap(const char *from, const char *to)
{
	int outcome = result(renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_EXCHANGE));
	char displaced[PATH_MAX + sizeof(SWAP_SUFFIX)];

	if (!is_unsupported(outcome))
		return outcome;
	snprintf(displaced, sizeof(displaced), "%s" SWAP_SUFFIX, to);

	bool has_links = link(from, displaced) == 0 && unlink(displaced) == 0;
	int file = has_links ? -1 : disk_posix.open(&disk_posix, to, OPEN_READ);

	/* A copy would strand a writer, so a file that may have one is moved. */
	outcome = file >= 0 && surely_has_no_writer(file) ? swap_by_copy(from, to, displaced, file)
							  : swap_in_steps(from, to, displaced);
	if (file >= 0)
		close(file);
	return outcome;
}

static int point_at(const char *from, const char *to)
{
	char target[PATH_MAX];
	struct filename temporary = filename_beside(to, TEMPORARY_NAME);

	unlink(temporary.text);
	if (!realpath(from, target) || symlink(target, temporary.text) < 0)
		return -errno;
	return result(rename(temporary.text, to));
}

int rename_file(const char *from, const char *to, enum rename_mode mode)
{
	switch (mode) {
	case RENAME_IF_FREE:
		return rename_if_free(from, to);
	case RENAME_SWAP:
		return swap(from, to);
	case RENAME_AS_LINK:
		return point_at(from, to);
	case RENAME_OVER:
		break;
	}
	return result(rename(from, to));
}
