/* Whole files in the data folder: where they are, and how they are read and durably written. */
#pragma once

#include "daemon/base/error.h"
#include "daemon/store/disk/disk.h"

#include <limits.h>

#define HISTORY_FOLDER "History"
#define BACKUP_FOLDER "MetaBack"
#define STATE_FOLDER "state"
#define BASES_FOLDER "state/bases"
#define SPARED_FOLDER "state/spared"
#define TEMPORARY_NAME ".metabased.tmp"

struct keyring;

/* Immutable, so any thread may use it. */
struct directory {
	struct disk *disk;
	const char *path;
	const struct keyring *keyring; /* for the secrets in state/; NULL leaves them as they are */
};

struct filename {
	char text[PATH_MAX];
};

struct filename folder_file(const struct directory *folder, const char *format, ...)
	PRINTF_LIKE(2, 3);
struct filename filename_beside(const char *path, const char *name);

/* Where the symbolic links at `path` lead, whether or not a file is there. */
struct filename file_target(struct disk *disk, const char *path);

/* Never zero. */
uint64_t content_hash(struct span bytes);

/* Sets DISK_ERROR for a negative result, and is true for any other. */
bool disk_did(int result, const char *action, const char *path, struct error *error);

/* Replaces `bytes`. Gives -EFBIG past `most`, and -EINVAL for what is no regular file. */
int file_read(struct disk *disk, const char *path, uint64_t most, struct buffer *bytes);
bool file_holds(struct disk *disk, const char *path, struct span bytes);

struct file_options {
	enum rename_mode mode; /* with RENAME_IF_FREE, a file that is there is ALREADY_EXISTS */
	const struct file_info *like; /* its permissions; NULL for private */
	size_t piece_bytes;	      /* write this much at a time; 0 for all at once */
	const char *temporary;	      /* for a second thread that writes in the same folder */
};

/* Afterwards the file is durable. After a failure or a crash it is whole: old or new. */
bool file_write(struct disk *disk, const char *path, struct span bytes, struct file_options options,
		struct error *error);
bool file_sync_name(struct disk *disk, const char *path, struct error *error);

/* Appends each name with its NUL, for EACH_NAME. Gives 0 or -errno. */
int folder_list(struct disk *disk, const char *path, struct buffer *names);

#define EACH_NAME(name, names) \
	for (const char *name = (names)->data; name && name < (names)->data + (names)->size; \
	     name += strlen(name) + 1)

/* Durably creates a folder of the data folder, unless it exists. */
bool folder_make(const struct directory *folder, const char *name, struct error *error);

/* Removes what a crash left of a file_write in that folder, and makes the rest durable. */
void folder_tidy(const struct directory *folder, const char *name);

/* Parses exactly `digits` digits off the front of `*text`. */
bool take_digits(const char **text, size_t digits, uint64_t *number);
bool take_word(const char **text, const char *word);
