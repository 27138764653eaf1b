/*
 * All that the store asks of the outside world. The daemon uses disk_posix; the tests put a
 * simulated disk here and cut its power. Calls block, and give 0 or a descriptor, or -errno.
 */
#pragma once

#include "protocol/buffer.h"

#include <stdint.h>
#include <sys/types.h>

struct file_info {
	uint64_t size, device, inode;
	uint64_t modified_ns, changed_ns;
	mode_t mode;
	uid_t owner;
	gid_t group;
};

static inline bool file_is_same_save(const struct file_info *a, const struct file_info *b)
{
	return a->inode == b->inode && a->size == b->size && a->modified_ns == b->modified_ns;
}

enum open_mode {
	OPEN_READ,
	OPEN_WRITE,
	OPEN_CREATE, /* a new file that is private to us */
};

enum rename_mode {
	RENAME_OVER,
	RENAME_IF_FREE, /* -EEXIST otherwise */
	RENAME_SWAP,
	RENAME_AS_LINK, /* across file systems: `from` stays, and `to` becomes a symbolic link */
};

/* Where a file system cannot swap, a crash may leave the displaced file under this suffix. */
#define SWAP_SUFFIX ".displaced"

typedef void name_visitor(void *context, const char *name);

struct disk {
	int (*open)(struct disk *disk, const char *path, enum open_mode mode);
	void (*close)(struct disk *disk, int file);
	ssize_t (*read)(struct disk *disk, int file, void *data, size_t size, uint64_t offset);
	int (*write)(struct disk *disk, int file, struct span bytes, uint64_t offset); /* all */
	int (*truncate)(struct disk *disk, int file, uint64_t size);
	int (*set_permissions)(struct disk *disk, int file, const struct file_info *like);
	int (*sync_data)(struct disk *disk, int file);
	int (*sync_file)(struct disk *disk, int file);
	int (*sync_folder)(struct disk *disk, const char *path);

	int (*describe)(struct disk *disk, const char *path, struct file_info *info);
	int (*describe_open)(struct disk *disk, int file, struct file_info *info);
	/* Only the device and the inode. Asking for a file's times would slow its next sync. */
	int (*identify)(struct disk *disk, const char *path, struct file_info *info);
	int (*rename)(struct disk *disk, const char *from, const char *to, enum rename_mode mode);
	int (*remove)(struct disk *disk, const char *path);
	int (*make_folder)(struct disk *disk, const char *path);
	int (*list)(struct disk *disk, const char *folder, name_visitor *visit, void *context);

	/* The target of a symbolic link, as a C string; an error for anything else. */
	int (*read_link)(struct disk *disk, const char *path, char *target, size_t size);
	bool (*is_locked)(struct disk *disk, const char *path);
	bool (*has_writer)(struct disk *disk, const char *path); /* false if it cannot tell */

	uint64_t (*now)(struct disk *disk); /* microseconds since 1970 */
};

extern struct disk disk_posix;
