/* Creates and locks the data folder. */
#include "daemon/server/folder_lock.h"

#include "daemon/base/memory.h"
#include "protocol/text.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
	LONGEST_FOLDER = PATH_MAX / 2 - 2
};

void make_parents(const char *path)
{
	CLEANUP(memory_release) char *copy = memory_string(span_of(path));

	for (char *slash = copy; *slash && (slash = strchr(slash + 1, '/'));) {
		*slash = '\0';
		mkdir(copy, 0755);
		*slash = '/';
	}
}

static bool failed(const char *action, const char *path, struct error *error)
{
	return disk_did(-errno, action, path, error);
}

static bool refuse_second_daemon(const struct directory *folder, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer pid = { 0 };

	file_read(folder->disk, folder_file(folder, STATE_FOLDER "/lock").text, 32, &pid);

	struct span number = text_trim(buffer_span(&pid));

	return error_set(error, STATUS_ERR, "another metabased (%s%.*s) is using %s",
			 number.size ? "pid " : "still starting", QUOTE(number), folder->path);
}

static bool create_folder(const struct directory *folder, mode_t mode, struct error *error)
{
	make_parents(folder->path);
	if (mkdir(folder->path, mode) == 0)
		return file_sync_name(folder->disk, folder->path, error);
	return errno == EEXIST || failed("create", folder->path, error);
}

/* The lock is on the folder itself, so that a start which is refused creates nothing in it. */
bool folder_lock_take(struct folder_lock *lock, const struct config *config, struct error *error)
{
	const struct directory folder = { .disk = &disk_posix, .path = config->dir };

	lock->folder = folder;
	if (strlen(folder.path) > LONGEST_FOLDER)
		return error_set(error, STATUS_ERR, "the folder's path is longer than %d bytes",
				 LONGEST_FOLDER);
	if (!create_folder(&folder, 0700, error))
		return false;
	lock->descriptor = open(folder.path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (lock->descriptor < 0)
		return failed("open", folder.path, error);
	if (flock(lock->descriptor, LOCK_EX | LOCK_NB) == 0)
		return true;
	return errno == EWOULDBLOCK ? refuse_second_daemon(&folder, error)
				    : failed("lock", folder.path, error);
}

bool folder_lock_follow(struct folder_lock *lock, struct error *error)
{
	const struct directory *folder = &lock->folder;
	struct stat old, new;

	/* The descriptor outlives a deleted folder, and still tells who was allowed into it. */
	if (fstat(lock->descriptor, &old) < 0)
		return failed("examine", folder->path, error);
	if (stat(folder->path, &new) < 0 && !create_folder(folder, old.st_mode & ALLPERMS, error))
		return false;

	int opened = open(folder->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (opened < 0)
		return failed("open", folder->path, error);
	if (fstat(opened, &new) == 0 && old.st_dev == new.st_dev && old.st_ino == new.st_ino) {
		close(opened);
		return true;
	}
	if (flock(opened, LOCK_EX | LOCK_NB) < 0) {
		close(opened);
		return refuse_second_daemon(folder, error);
	}
	close(lock->descriptor);
	lock->descriptor = opened;
	return true;
}

/* Only a hint for that message, so neither a failure nor a crash matters. */
void folder_lock_write_pid(const struct folder_lock *lock)
{
	const struct directory *folder = &lock->folder;

	mkdir(folder_file(folder, STATE_FOLDER).text, 0700);

	int file = open(folder_file(folder, STATE_FOLDER "/lock").text,
			O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

	if (file >= 0) {
		dprintf(file, "%d\n", getpid());
		close(file);
	}
}
