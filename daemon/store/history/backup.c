/* Names, lists, writes and deletes the files in MetaBack/. */
#include "daemon/store/history/backup.h"

#include "daemon/base/memory.h"
#include "daemon/model/tree/path.h"
#include "daemon/store/disk/files.h"
#include "protocol/text.h"

#include <errno.h>

#define FORBIDDEN "/\\*.?\"&!@#$%^()=+|`~"

enum {
	MOST_CHARACTERS = 99
};

bool backup_name(struct backup *backup, struct span name, struct error *error)
{
	size_t characters = 0;

	for (size_t at = 0, size = 0; at < name.size; at += size, characters++) {
		uint32_t character = 0;

		size = text_decode((struct span){ name.data + at, name.size - at }, &character);
		if (size == 0 || character < ' ' || strchr(FORBIDDEN, name.data[at]))
			return error_set(error, STATUS_INVALID_DATA,
					 "a backup's name is text without any of %s", FORBIDDEN);
	}
	if (characters == 0 || characters > MOST_CHARACTERS || name.size >= sizeof(backup->name))
		return error_set(error, STATUS_INVALID_DATA,
				 "a backup's name has 1 to %d characters, in under %d bytes",
				 MOST_CHARACTERS, BACKUP_NAME_BYTES);
	memcpy(backup->name, name.data, name.size);
	backup->name[name.size] = '\0';
	return true;
}

struct filename backup_file(const struct directory *folder, const struct backup *backup,
			    const char *kind)
{
	return folder_file(folder, BACKUP_FOLDER "/%s.%s%d", backup->name, kind, backup->version);
}

struct listing {
	const struct directory *folder;
	const char *name;
	struct backups *backups;
};

static void list_backup(void *context, const char *file)
{
	struct listing *listing = context;
	struct backups *backups = listing->backups;
	struct disk *disk = listing->folder->disk;
	struct span name = { file, strcspn(file, ".") };
	const char *rest = file + name.size;
	struct backup backup;
	struct file_info info;
	struct error error;
	uint64_t version = 0;

	if (!take_word(&rest, ".MD") || !text_to_number(span_of(rest), &version) ||
	    version > BACKUP_MOST_VERSION || !backup_name(&backup, name, &error) ||
	    (listing->name && name_compare(name, span_of(listing->name)) != 0))
		return;
	backup.version = (int)version;
	if (disk->describe(disk, backup_file(listing->folder, &backup, "MD").text, &info) < 0)
		return;
	backup.time = info.modified_ns / 1000;
	backup.size = info.size;
	backups->items = memory_extend(backups->items, backups->count, sizeof(backup));
	backups->items[backups->count++] = backup;
}

static int compare_backups(const void *a, const void *b)
{
	const struct backup *one = a, *other = b;
	int order = name_compare(span_of(one->name), span_of(other->name));

	return order ? order : one->version - other->version;
}

bool backups_list(const struct directory *folder, const char *name, struct backups *backups,
		  struct error *error)
{
	struct filename path = folder_file(folder, BACKUP_FOLDER);
	int result = folder->disk->list(folder->disk, path.text, list_backup,
					&(struct listing){ folder, name, backups });

	if (backups->count > 1)
		qsort(backups->items, backups->count, sizeof(struct backup), compare_backups);
	return result == -ENOENT || disk_did(result, "list", path.text, error);
}

void backups_deinit(struct backups *backups)
{
	free(backups->items);
}

static const struct backup *pick(const struct backups *backups, int version)
{
	for (size_t i = backups->count; i-- > 0;)
		if (version < 0 || backups->items[i].version == version)
			return &backups->items[i];
	return NULL;
}

bool backup_find(const struct directory *folder, struct backup *backup, struct error *error)
{
	CLEANUP(backups_deinit) struct backups backups = { 0 };

	if (!backups_list(folder, backup->name, &backups, error))
		return false;

	const struct backup *found = pick(&backups, backup->version);

	if (found)
		*backup = *found;
	else if (backups.count == 0)
		return error_set(error, STATUS_VERSION_NOT_FOUND, "there is no backup named \"%s\"",
				 backup->name);
	return found ||
	       error_set(error, STATUS_VERSION_NOT_FOUND, "the backup \"%s\" has no version %d",
			 backup->name, backup->version);
}

bool backup_choose(const struct directory *folder, struct backup *backup, bool overwrite,
		   struct error *error)
{
	CLEANUP(backups_deinit) struct backups backups = { 0 };
	bool next = backup->version == BACKUP_NEXT;

	if (!backups_list(folder, backup->name, &backups, error))
		return false;

	const struct backup *found = pick(&backups, backup->version);

	if (!found) {
		backup->version = backup->version < 0 ? 0 : backup->version;
		return true;
	}
	*backup = *found;
	if (next)
		return ++backup->version <= BACKUP_MOST_VERSION ||
		       error_set(error, STATUS_LIMIT_EXCEEDED,
				 "the backup \"%s\" has reached version %d, which is the last",
				 backup->name, BACKUP_MOST_VERSION);
	return overwrite || error_set(error, STATUS_ALREADY_EXISTS,
				      "version %d of the backup \"%s\" exists already",
				      backup->version, backup->name);
}

bool backup_write(const struct directory *folder, const struct backup *backup, struct span metabase,
		  struct span schema, struct error *error)
{
	struct file_options options = { 0 };

	return folder_make(folder, BACKUP_FOLDER, error) &&
	       file_write(folder->disk, backup_file(folder, backup, "SC").text, schema, options,
			  error) &&
	       file_write(folder->disk, backup_file(folder, backup, "MD").text, metabase, options,
			  error);
}

bool backup_delete(const struct directory *folder, const struct backup *backup, struct error *error)
{
	struct disk *disk = folder->disk;
	struct filename name = backup_file(folder, backup, "MD");

	if (!disk_did(disk->remove(disk, name.text), "remove", name.text, error))
		return false;
	disk->remove(disk, backup_file(folder, backup, "SC").text);
	return file_sync_name(disk, name.text, error);
}
