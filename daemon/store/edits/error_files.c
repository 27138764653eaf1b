/* Keeps, spares and prunes error files. */
#include "daemon/store/edits/error_files.h"

#include "daemon/base/limits.h"
#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/store/disk/files.h"
#include "daemon/xml/document.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#define UNFINISHED_PREFIX "MetaBaseError.unfinished-"
#define DISPLACED_EDIT "holds an edit that arrived during a save and was not applied"

static const uint64_t day_ns = UINT64_C(86400) * 1000000000;
static const uint64_t spared_ns = UINT64_C(30) * 86400 * 1000000000;

struct numbers {
	uint64_t *items; /* newest first */
	size_t count;
};

static void numbers_deinit(struct numbers *numbers)
{
	free(numbers->items);
}

struct filename error_file_name(const struct directory *folder, uint64_t number)
{
	return folder_file(folder, HISTORY_FOLDER "/MetaBaseError_%010" PRIu64 ".xml", number);
}

static struct filename marker_name(const struct directory *folder, uint64_t number)
{
	return folder_file(folder, SPARED_FOLDER "/%010" PRIu64, number);
}

static void list_error_file(const char *name, struct numbers *numbers)
{
	uint64_t number = 0;

	if (!take_word(&name, "MetaBaseError_") || !take_digits(&name, 10, &number) ||
	    strcmp(name, ".xml") != 0)
		return;
	numbers->items = memory_extend(numbers->items, numbers->count, sizeof(number));
	numbers->items[numbers->count++] = number;
}

static int newest_first(const void *a, const void *b)
{
	uint64_t one = *(const uint64_t *)a, other = *(const uint64_t *)b;

	return (one < other) - (one > other);
}

static bool list(const struct directory *folder, struct numbers *numbers, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer names = { 0 };
	struct filename path = folder_file(folder, HISTORY_FOLDER);
	int result = folder_list(folder->disk, path.text, &names);

	EACH_NAME (name, &names)
		list_error_file(name, numbers);
	if (numbers->count > 1)
		qsort(numbers->items, numbers->count, sizeof(uint64_t), newest_first);
	return disk_did(result, "list", path.text, error);
}

/* The number of a finished error file that holds the bytes, or else the next free one. */
static bool choose_number(const struct directory *folder, struct span bytes, uint64_t *number,
			  bool *kept, struct error *error)
{
	CLEANUP(numbers_deinit) struct numbers numbers = { 0 };
	struct disk *disk = folder->disk;

	if (!folder_make(folder, HISTORY_FOLDER, error) || !list(folder, &numbers, error))
		return false;
	for (size_t i = 0; i < numbers.count; i++) {
		struct filename name = error_file_name(folder, numbers.items[i]);

		*kept = file_holds(disk, name.text, bytes) && !disk->has_writer(disk, name.text);
		if (*kept) {
			*number = numbers.items[i];
			return true;
		}
	}
	*number = numbers.count ? numbers.items[0] + 1 : 1;
	disk->remove(disk, marker_name(folder, *number).text); /* of a file deleted by hand */
	return true;
}

bool error_file_keep(const struct directory *folder, struct span bytes, uint64_t *number,
		     struct error *error)
{
	bool kept = false;

	if (!choose_number(folder, bytes, number, &kept, error))
		return false;

	struct filename name = error_file_name(folder, *number);

	if (kept)
		return file_sync_name(folder->disk, name.text, error);
	if (!file_write(folder->disk, name.text, bytes,
			(struct file_options){ .mode = RENAME_IF_FREE }, error))
		return false;
	log_file_event(EVENT_ERROR_FILE_KEPT, name.text, "holds the edited file as it was saved");
	return true;
}

bool error_file_spare(const struct directory *folder, uint64_t number, struct error *error)
{
	return folder_make(folder, SPARED_FOLDER, error) &&
	       file_write(folder->disk, marker_name(folder, number).text, span_of(""),
			  (struct file_options){ 0 }, error);
}

/* Editors need not sync what they write, and may have left it readable to all. */
static int make_private_and_durable(struct disk *disk, const char *path)
{
	struct file_info private = { .mode = 0600, .owner = (uid_t)-1, .group = (gid_t)-1 };
	int file = disk->open(disk, path, OPEN_READ);

	if (file < 0)
		return file == -EACCES ? 0 : file;
	disk->set_permissions(disk, file, &private);

	int result = disk->sync_file(disk, file);

	disk->close(disk, file);
	return result;
}

/* Like choose_number, for a file that may be unreadable, and spares the number. */
static bool reserve_number(const struct directory *folder, const char *path, uint64_t *number,
			   bool *kept, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	int unread = file_read(folder->disk, path, widest_limits.file_bytes, &bytes);
	struct span content = unread ? span_of("\1 no error file holds this") : buffer_span(&bytes);

	return choose_number(folder, content, number, kept, error) &&
	       error_file_spare(folder, *number, error);
}

/* `number` gets that of the error file which is a link to the file, if there is one. */
static bool find_link(const struct directory *folder, const struct file_info *file,
		      uint64_t *number, struct error *error)
{
	CLEANUP(numbers_deinit) struct numbers numbers = { 0 };
	struct file_info info;

	if (!folder_make(folder, HISTORY_FOLDER, error) || !list(folder, &numbers, error))
		return false;
	for (size_t i = 0; i < numbers.count; i++)
		if (folder->disk->describe(folder->disk,
					   error_file_name(folder, numbers.items[i]).text,
					   &info) == 0 &&
		    info.device == file->device && info.inode == file->inode)
			*number = numbers.items[i];
	return true;
}

static bool make_link(const struct directory *folder, const char *path, struct error *error)
{
	uint64_t number = 0;
	bool kept = false;

	if (!reserve_number(folder, path, &number, &kept, error))
		return false;

	struct filename name = error_file_name(folder, number);
	bool linked = folder->disk->rename(folder->disk, path, name.text, RENAME_AS_LINK) == 0;

	log_file_event(EVENT_ERROR_FILE_KEPT, linked ? name.text : path, DISPLACED_EDIT "%s",
		       linked ? "" : "; the first save or start after it is finished moves it");
	return !linked || file_sync_name(folder->disk, name.text, error);
}

/* Not every writer can be seen, so an incomplete file is given a day. */
static bool read_if_finished(struct disk *disk, const char *path, const struct file_info *info,
			     struct buffer *bytes)
{
	return !disk->has_writer(disk, path) &&
	       file_read(disk, path, widest_limits.file_bytes, bytes) == 0 &&
	       (document_looks_complete(buffer_span(bytes)) ||
		info->changed_ns + day_ns < disk->now(disk) * 1000);
}

static bool collect(const struct directory *folder, const char *path, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct disk *disk = folder->disk;
	struct file_info info;
	uint64_t number = 0;

	if (!disk_did(disk->describe(disk, path, &info), "examine", path, error) ||
	    !find_link(folder, &info, &number, error))
		return false;
	if (!read_if_finished(disk, path, &info, &bytes))
		return number != 0 || make_link(folder, path, error);

	bool copied = number ? file_write(disk, error_file_name(folder, number).text,
					  buffer_span(&bytes), (struct file_options){ 0 }, error)
			     : error_file_keep(folder, buffer_span(&bytes), &number, error);

	return copied && error_file_spare(folder, number, error) &&
	       disk_did(disk->remove(disk, path), "remove", path, error) &&
	       file_sync_name(disk, path, error);
}

/* Moving a file to another file system would copy it, and strand its writer. */
static bool keep_beside(const struct directory *folder, const char *path, struct error *error)
{
	struct disk *disk = folder->disk;
	char name[sizeof(UNFINISHED_PREFIX) + 20];

	snprintf(name, sizeof(name), UNFINISHED_PREFIX "%" PRIu64, disk->now(disk));

	struct filename beside = filename_beside(path, name);

	return disk_did(disk->rename(disk, path, beside.text, RENAME_IF_FREE), "move", path,
			error) &&
	       file_sync_name(disk, beside.text, error) && collect(folder, beside.text, error);
}

bool error_file_move_in(const struct directory *folder, const char *path, struct error *error)
{
	struct disk *disk = folder->disk;
	uint64_t number = 0;
	bool kept = false;

	if (!reserve_number(folder, path, &number, &kept, error) ||
	    !disk_did(make_private_and_durable(disk, path), "sync", path, error))
		return false;

	struct filename name = error_file_name(folder, number);
	int result = disk->rename(disk, path, name.text, RENAME_OVER);

	if (result == -EXDEV)
		return keep_beside(folder, path, error);
	if (!disk_did(result, "move", path, error))
		return false;
	if (!kept)
		log_file_event(EVENT_ERROR_FILE_KEPT, name.text, DISPLACED_EDIT);
	return file_sync_name(disk, name.text, error);
}

void error_files_collect(const struct directory *folder, const char *path)
{
	CLEANUP(buffer_deinit) struct buffer names = { 0 };
	struct error error;

	folder_list(folder->disk, filename_beside(path, ".").text, &names);
	EACH_NAME (name, &names)
		if (strncmp(name, UNFINISHED_PREFIX, strlen(UNFINISHED_PREFIX)) == 0 &&
		    !collect(folder, filename_beside(path, name).text, &error))
			log_event(EVENT_DISK_FAILED, "%s", error.text);
}

void error_files_prune(const struct directory *folder, size_t most, const struct file_state *files)
{
	CLEANUP(numbers_deinit) struct numbers numbers = { 0 };
	struct disk *disk = folder->disk;
	struct error error;

	if (!list(folder, &numbers, &error))
		return;
	for (size_t i = 0, counted = 0; i < numbers.count; i++) {
		struct filename marker = marker_name(folder, numbers.items[i]);
		struct file_info info;
		int found = disk->describe(disk, marker.text, &info);

		if (found == 0 ? info.modified_ns + spared_ns > disk->now(disk) * 1000
			       : found != -ENOENT)
			continue;
		if (!file_state_waits_for(files, numbers.items[i]) && ++counted > most && i > 0) {
			disk->remove(disk, error_file_name(folder, numbers.items[i]).text);
			disk->remove(disk, marker.text);
		}
	}
}
