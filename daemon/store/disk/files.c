/*
 * Reads whole files, and replaces them durably: temporary file, sync, rename, sync of the folder.
 */
#include "daemon/store/disk/files.h"

#include "daemon/base/memory.h"
#include "protocol/text.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>
#include <xxhash.h>

enum {
	MOST_LINKS = 40
};

struct filename folder_file(const struct directory *folder, const char *format, ...)
{
	struct filename name;
	size_t size = (size_t)snprintf(name.text, sizeof(name.text) / 2, "%s/", folder->path);
	va_list arguments;

	size = size < sizeof(name.text) / 2 ? size : strlen(name.text);
	va_start(arguments, format);
	vsnprintf(name.text + size, sizeof(name.text) - size, format, arguments);
	va_end(arguments);
	return name;
}

struct filename filename_beside(const char *path, const char *name)
{
	const char *slash = strrchr(path, '/');
	struct filename beside;

	snprintf(beside.text, sizeof(beside.text), "%.*s%s", slash ? (int)(slash + 1 - path) : 0,
		 path, name);
	return beside;
}

struct filename file_target(struct disk *disk, const char *path)
{
	struct filename target = filename_beside("", path), link;

	for (int i = 0; i < MOST_LINKS; i++) {
		if (disk->read_link(disk, target.text, link.text, sizeof(link.text)) < 0)
			break;
		target = link.text[0] == '/' ? link : filename_beside(target.text, link.text);
	}
	return target;
}

uint64_t content_hash(struct span bytes)
{
	uint64_t hash = XXH3_64bits(bytes.data, bytes.size);

	return hash ? hash : 1;
}

bool disk_did(int result, const char *action, const char *path, struct error *error)
{
	char cause[128];

	return result >= 0 || error_set(error, STATUS_DISK_ERROR, "cannot %s %s: %s", action, path,
					strerror_r(-result, cause, sizeof(cause)));
}

int file_read(struct disk *disk, const char *path, uint64_t most, struct buffer *bytes)
{
	struct file_info info;
	int file = disk->describe(disk, path, &info);
	ssize_t got = 0;

	bytes->size = 0;
	if (file < 0)
		return file;
	if (!S_ISREG(info.mode) || info.size > most)
		return S_ISREG(info.mode) ? -EFBIG : -EINVAL;
	file = disk->open(disk, path, OPEN_READ);
	if (file < 0)
		return file;
	huge_pages_reserve(bytes, info.size + 1);
	do {
		bytes->size += (size_t)got;
		buffer_reserve(bytes, 1);
		got = bytes->size > most
			      ? -EFBIG
			      : disk->read(disk, file, bytes->data + bytes->size,
					   bytes->capacity - bytes->size - 1, bytes->size);
	} while (got > 0);
	disk->close(disk, file);
	return (int)got;
}

bool file_holds(struct disk *disk, const char *path, struct span bytes)
{
	CLEANUP(buffer_deinit) struct buffer held = { 0 };
	struct file_info info;

	return disk->describe(disk, path, &info) == 0 && info.size == bytes.size &&
	       file_read(disk, path, bytes.size, &held) == 0 &&
	       span_equal(buffer_span(&held), bytes);
}

static int write_temporary(struct disk *disk, const char *path, struct span bytes,
			   struct file_options options)
{
	int file = disk->open(disk, path, OPEN_CREATE);

	if (file == -EEXIST && disk->remove(disk, path) == 0)
		file = disk->open(disk, path, OPEN_CREATE);
	if (file < 0)
		return file;

	size_t piece = options.piece_bytes ? options.piece_bytes : bytes.size;
	int result = 0;

	for (size_t at = 0; result == 0 && at < bytes.size; at += piece)
		result = disk->write(disk, file,
				     (struct span){ bytes.data + at, bytes.size - at < piece
									     ? bytes.size - at
									     : piece },
				     at);
	if (result == 0 && options.like)
		result = disk->set_permissions(disk, file, options.like);
	if (result == 0)
		result = disk->sync_file(disk, file);
	disk->close(disk, file);
	return result;
}

bool file_sync_name(struct disk *disk, const char *path, struct error *error)
{
	return disk_did(disk->sync_folder(disk, filename_beside(path, ".").text),
			"sync the folder of", path, error);
}

bool file_write(struct disk *disk, const char *path, struct span bytes, struct file_options options,
		struct error *error)
{
	struct filename temporary =
		filename_beside(path, options.temporary ? options.temporary : TEMPORARY_NAME);
	int result = write_temporary(disk, temporary.text, bytes, options);

	if (result == 0)
		result = disk->rename(disk, temporary.text, path, options.mode);
	if (result == 0)
		return file_sync_name(disk, path, error);
	disk->remove(disk, temporary.text);
	if (result == -EEXIST)
		return error_set(error, STATUS_ALREADY_EXISTS, "%s exists already", path);
	return disk_did(result, "write", path, error);
}

static void add_name(void *names, const char *name)
{
	buffer_append(names, name, strlen(name) + 1);
}

int folder_list(struct disk *disk, const char *path, struct buffer *names)
{
	return disk->list(disk, path, add_name, names);
}

/* An existing folder is synced too: its creation may have been cut short before that. */
bool folder_make(const struct directory *folder, const char *name, struct error *error)
{
	struct filename path = folder_file(folder, "%s", name);
	int result = folder->disk->make_folder(folder->disk, path.text);

	return disk_did(result == -EEXIST ? 0 : result, "create", path.text, error) &&
	       file_sync_name(folder->disk, path.text, error);
}

void folder_tidy(const struct directory *folder, const char *name)
{
	folder->disk->remove(folder->disk, folder_file(folder, "%s/" TEMPORARY_NAME, name).text);
	folder->disk->sync_folder(folder->disk, folder_file(folder, "%s", name).text);
}

bool take_digits(const char **text, size_t digits, uint64_t *number)
{
	if (strnlen(*text, digits) < digits ||
	    !text_to_number((struct span){ *text, digits }, number))
		return false;
	*text += digits;
	return true;
}

bool take_word(const char **text, const char *word)
{
	size_t size = strlen(word);

	if (strncmp(*text, word, size) != 0)
		return false;
	*text += size;
	return true;
}
