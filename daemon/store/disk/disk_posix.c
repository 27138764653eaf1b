/* The real disk: each call of disk.h as system calls. */
#include "daemon/store/disk/disk.h"
#include "daemon/store/disk/rename.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <time.h>
#include <unistd.h>

#define UNUSED __attribute__((unused))

static int result(int returned)
{
	return returned < 0 ? -errno : returned;
}

static int posix_open(UNUSED struct disk *disk, const char *path, enum open_mode mode)
{
	/* O_NONBLOCK: a FIFO in the file's place must not hang us. */
	static const int flags[] = {
		[OPEN_READ] = O_RDONLY | O_NONBLOCK,
		[OPEN_WRITE] = O_RDWR,
		[OPEN_CREATE] = O_WRONLY | O_CREAT | O_EXCL,
	};

	return result(open(path, flags[mode] | O_CLOEXEC | O_NOCTTY, 0600));
}

static void posix_close(UNUSED struct disk *disk, int file)
{
	close(file);
}

static ssize_t posix_read(UNUSED struct disk *disk, int file, void *data, size_t size,
			  uint64_t offset)
{
	ssize_t got = TEMP_FAILURE_RETRY(pread(file, data, size, (off_t)offset));

	return got < 0 ? -errno : got;
}

static int posix_write(UNUSED struct disk *disk, int file, struct span bytes, uint64_t offset)
{
	for (size_t done = 0; done < bytes.size;) {
		ssize_t written = TEMP_FAILURE_RETRY(
			pwrite(file, bytes.data + done, bytes.size - done, (off_t)(offset + done)));

		if (written <= 0)
			return written < 0 ? -errno : -EIO;
		done += (size_t)written;
	}
	return 0;
}

static int posix_truncate(UNUSED struct disk *disk, int file, uint64_t size)
{
	return result(ftruncate(file, (off_t)size));
}

/* The owner is kept where permitted, and the group then where that alone is. */
static int posix_set_permissions(UNUSED struct disk *disk, int file, const struct file_info *like)
{
	mode_t mode = like->mode & 07777;

	if (fchown(file, like->owner, like->group) < 0) {
		mode |= S_IRUSR | S_IWUSR; /* it is ours now, so these are our bits */
		if (fchown(file, (uid_t)-1, like->group) < 0)
			mode = (mode & ~(mode_t)S_IRWXG) | (mode & S_IRWXO) << 3;
	}
	return result(fchmod(file, mode));
}

static int posix_sync_data(UNUSED struct disk *disk, int file)
{
	return result(fdatasync(file));
}

static int posix_sync_file(UNUSED struct disk *disk, int file)
{
	return result(fsync(file));
}

static int posix_sync_folder(UNUSED struct disk *disk, const char *path)
{
	int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (folder < 0)
		return -errno;

	int outcome = result(fsync(folder));

	close(folder);
	return outcome;
}

static uint64_t nanoseconds(struct timespec time)
{
	return time.tv_sec < 0 ? 0 : (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

static int fill_info(int returned, const struct stat *status, struct file_info *info)
{
	if (returned < 0)
		return -errno;
	*info = (struct file_info){
		.size = (uint64_t)status->st_size,
		.device = status->st_dev,
		.inode = status->st_ino,
		.modified_ns = nanoseconds(status->st_mtim),
		.changed_ns = nanoseconds(status->st_ctim),
		.mode = status->st_mode,
		.owner = status->st_uid,
		.group = status->st_gid,
	};
	return 0;
}

static int posix_describe(UNUSED struct disk *disk, const char *path, struct file_info *info)
{
	struct stat status;

	return fill_info(stat(path, &status), &status, info);
}

/* Since Linux 6.13, a file whose times were read gets finer ones, and so a dirty inode, at once. */
static int posix_identify(UNUSED struct disk *disk, const char *path, struct file_info *info)
{
	struct statx status;

	if (statx(AT_FDCWD, path, 0, STATX_INO, &status) < 0)
		return -errno;
	*info = (struct file_info){ .device = makedev(status.stx_dev_major, status.stx_dev_minor),
				    .inode = status.stx_ino };
	return 0;
}

static int posix_describe_open(UNUSED struct disk *disk, int file, struct file_info *info)
{
	struct stat status;

	return fill_info(fstat(file, &status), &status, info);
}

static int posix_rename(UNUSED struct disk *disk, const char *from, const char *to,
			enum rename_mode mode)
{
	return rename_file(from, to, mode);
}

static int posix_remove(UNUSED struct disk *disk, const char *path)
{
	return result(unlink(path));
}

static int posix_make_folder(UNUSED struct disk *disk, const char *path)
{
	return result(mkdir(path, 0700));
}

static int posix_list(UNUSED struct disk *disk, const char *folder, name_visitor *visit,
		      void *context)
{
	DIR *entries = opendir(folder);

	if (!entries)
		return -errno;
	for (struct dirent *entry; errno = 0, (entry = readdir(entries));)
		visit(context, entry->d_name);

	int outcome = -errno;

	closedir(entries);
	return outcome;
}

static int posix_read_link(UNUSED struct disk *disk, const char *path, char *target, size_t size)
{
	ssize_t length = readlink(path, target, size - 1);

	if (length < 0)
		return -errno;
	target[length] = '\0';
	return 0;
}

static bool probe(const char *path, bool (*test)(int file))
{
	int file = posix_open(NULL, path, OPEN_READ);

	if (file < 0)
		return false;

	bool answer = test(file);

	close(file);
	return answer;
}

static bool is_locked(int file)
{
	struct flock range = { .l_type = F_WRLCK, .l_whence = SEEK_SET };

	if (fcntl(file, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK)
		return true;
	return flock(file, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK;
}

/* A read lease is refused while anyone has the file open for writing. Closing gives it back. */
static bool has_writer(int file)
{
	return fcntl(file, F_SETLEASE, F_RDLCK) < 0 && errno == EAGAIN;
}

static bool posix_is_locked(UNUSED struct disk *disk, const char *path)
{
	return probe(path, is_locked);
}

static bool posix_has_writer(UNUSED struct disk *disk, const char *path)
{
	return probe(path, has_writer);
}

static uint64_t posix_now(UNUSED struct disk *disk)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return nanoseconds(now) / 1000;
}

struct disk disk_posix = {
	.open = posix_open,
	.close = posix_close,
	.read = posix_read,
	.write = posix_write,
	.truncate = posix_truncate,
	.set_permissions = posix_set_permissions,
	.sync_data = posix_sync_data,
	.sync_file = posix_sync_file,
	.sync_folder = posix_sync_folder,
	.describe = posix_describe,
	.identify = posix_identify,
	.describe_open = posix_describe_open,
	.rename = posix_rename,
	.remove = posix_remove,
	.make_folder = posix_make_folder,
	.list = posix_list,
	.read_link = posix_read_link,
	.is_locked = posix_is_locked,
	.has_writer = posix_has_writer,
	.now = posix_now,
};
