/*
 * Checking a file and then renaming over it would destroy an edit that lands in between. So the
 * two files are swapped, and the one that was displaced is checked again: if it is not what we
 * meant to replace, they are swapped back.
 */
#include "daemon/store/history/replace.h"

#include "daemon/store/disk/files.h"
#include "daemon/store/edits/error_files.h"

#include <errno.h>
#include <pwd.h>
#include <stdio.h>
#include <unistd.h>

void editable_file_init(struct editable_file *file, const struct directory *folder,
			const char *name, struct known_content *known)
{
	char backup[32];

	snprintf(backup, sizeof(backup), "%.*s.bak", (int)strcspn(name, "."), name);
	file->folder = folder;
	file->name = name;
	file->known = known;
	file->secrets = NULL;
	file->path = file_target(folder->disk, folder_file(folder, "%s", name).text);
	file->backup = filename_beside(file->path.text, backup);
}

int editable_file_read(const struct editable_file *file, uint64_t most, struct buffer *bytes)
{
	return file_read(file->folder->disk, file->path.text,
			 most > file->known->size ? most : file->known->size, bytes);
}

bool editable_file_is_known(const struct editable_file *file, struct buffer *bytes)
{
	return editable_file_read(file, 0, bytes) == 0 &&
	       content_hash(buffer_span(bytes)) == file->known->hash;
}

bool editable_file_unreadable(const struct editable_file *file, int result, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer quoted = { 0 };
	struct passwd entry, *user = NULL;
	char storage[1024], number[16];

	if (result == -EFBIG)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "%s is larger than limits.file_bytes allows", file->path.text);
	if (result == -EINVAL)
		return error_set(error, STATUS_INVALID_DATA, "%s is not a regular file",
				 file->path.text);
	if (result != -EACCES)
		return disk_did(result < 0 ? result : -EIO, "read", file->path.text, error);
	getpwuid_r(geteuid(), &entry, storage, sizeof(storage), &user);
	snprintf(number, sizeof(number), "%u", geteuid());
	text_append_shell_word(&quoted, file->path.text);
	return error_set(error, STATUS_ACCESS_DENIED,
			 "the daemon may not read %s; mend it with: sudo chown %s %s && sudo chmod "
			 "u+rw %s",
			 file->name, user ? user->pw_name : number, buffer_string(&quoted),
			 quoted.data);
}

/* The hash of a file that nobody is writing, or 0. The probe comes first, or a writer could slip
 * by. */
static uint64_t finished_hash(struct disk *disk, const char *path, bool *has_writer)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	*has_writer = disk->has_writer(disk, path);
	return file_read(disk, path, widest_limits.file_bytes, &bytes) == 0
		       ? content_hash(buffer_span(&bytes))
		       : 0;
}

/* After a crash in mid-swap this name may hold an edit, so only known content is deleted. */
static bool clear_leftover(const struct editable_file *file, const char *path, bool keep_ours,
			   struct error *error)
{
	struct disk *disk = file->folder->disk;
	struct file_info info;
	int found = disk->describe(disk, path, &info);
	bool has_writer;

	if (found < 0)
		return found == -ENOENT || disk_did(found, "examine", path, error);

	uint64_t hash = finished_hash(disk, path, &has_writer);
	bool ours = hash == file->known->prepared_hash;

	if (hash == 0 || has_writer || (!ours && hash != file->known->hash))
		return error_file_move_in(file->folder, path, error);
	return (ours && keep_ours) || (disk_did(disk->remove(disk, path), "remove", path, error) &&
				       file_sync_name(disk, path, error));
}

bool editable_file_clear_backup(const struct editable_file *file, bool keep_ours,
				struct error *error)
{
	char displaced[sizeof(file->path.text) + sizeof(SWAP_SUFFIX)];

	snprintf(displaced, sizeof(displaced), "%s" SWAP_SUFFIX, file->path.text);
	error_files_collect(file->folder, file->path.text);
	return clear_leftover(file, displaced, false, error) &&
	       clear_leftover(file, file->backup.text, keep_ours, error);
}

bool editable_file_prepare(const struct editable_file *file, struct span bytes, struct error *error)
{
	return file_write(file->folder->disk, file->backup.text, bytes, (struct file_options){ 0 },
			  error);
}

bool editable_file_is_free(const struct editable_file *file, struct error *error)
{
	struct disk *disk = file->folder->disk;
	struct file_info info;

	if (disk->is_locked(disk, file->path.text))
		return error_set(error, STATUS_FILE_LOCKED,
				 "%s is locked by another program, and was left alone", file->name);
	if (disk->describe(disk, file->path.text, &info) == 0 && !(info.mode & 0222))
		return error_set(error, STATUS_FILE_READ_ONLY,
				 "%s is read-only, and was left alone", file->name);
	return true;
}

bool editable_file_changed(const struct editable_file *file, struct error *error)
{
	return error_set(error, STATUS_FILE_CHANGED,
			 "%s holds an edit that has not been applied yet, and was left alone",
			 file->name);
}

static int copy_permissions(const struct editable_file *file)
{
	struct disk *disk = file->folder->disk;
	struct file_info like;
	int backup = disk->describe(disk, file->path.text, &like);

	if (backup == 0)
		backup = disk->open(disk, file->backup.text, OPEN_READ);
	if (backup < 0)
		return backup;

	int result = disk->set_permissions(disk, backup, &like);

	if (result == 0)
		result = disk->sync_file(disk, backup);
	disk->close(disk, backup);
	return result;
}

/* An edit may land on our file in turn; it then comes back as the .bak file, and is kept. */
static bool swap_back(const struct editable_file *file, struct error *error)
{
	struct disk *disk = file->folder->disk;

	disk->rename(disk, file->backup.text, file->path.text, RENAME_SWAP);
	return file_sync_name(disk, file->path.text, error) &&
	       editable_file_clear_backup(file, true, error) && editable_file_changed(file, error);
}

static bool swap(const struct editable_file *file, bool may_be_unfinished, struct error *error)
{
	struct disk *disk = file->folder->disk;
	const char *displaced = file->backup.text;
	int result = copy_permissions(file);
	bool has_writer;

	if (result == 0)
		result = disk->rename(disk, displaced, file->path.text, RENAME_SWAP);
	if (result == -ENOENT || result == -EEXIST)
		return editable_file_changed(file, error);
	if (result == -EBUSY || result == -EXDEV)
		return error_set(error, STATUS_DISK_ERROR,
				 "cannot replace %s, which is a mount point: bind-mount the folder "
				 "that holds it, and not the file itself",
				 file->path.text);
	if (!disk_did(result, "replace", file->path.text, error) ||
	    !file_sync_name(disk, file->path.text, error))
		return false;
	if (finished_hash(disk, displaced, &has_writer) != file->known->hash)
		return swap_back(file, error);
	if (has_writer || may_be_unfinished)
		return error_file_move_in(file->folder, displaced, error);
	return disk_did(disk->remove(disk, displaced), "remove", displaced, error) &&
	       file_sync_name(disk, displaced, error);
}

/* A file that has only just gone may be an editor's save in progress, so that gap is left. */
static bool fill_gap(const struct editable_file *file, struct error *error)
{
	struct disk *disk = file->folder->disk;

	if (file->known->state != FILE_MISSING)
		return editable_file_changed(file, error);

	int result = disk->rename(disk, file->backup.text, file->path.text, RENAME_IF_FREE);

	if (result == -EEXIST)
		return editable_file_changed(file, error);
	return disk_did(result, "create", file->path.text, error) &&
	       file_sync_name(disk, file->path.text, error);
}

/* True if the file is there, and holds nothing that would be lost. */
static bool is_handled(const struct editable_file *file, bool *missing, bool *may_be_unfinished,
		       struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	int result = editable_file_read(file, 0, &bytes);
	uint64_t number = 0;

	*missing = result == -ENOENT;
	if (result == -EACCES) {
		editable_file_unreadable(file, result, error);
		error->status = STATUS_FILE_CHANGED;
		return false;
	}
	if (result != -EFBIG && result != -EINVAL &&
	    !disk_did(result, "read", file->path.text, error))
		return false;
	if (result < 0 || content_hash(buffer_span(&bytes)) != file->known->hash)
		return editable_file_changed(file, error);
	if (file->known->state == FILE_WHOLE)
		return true;

	bool has_secrets = file->secrets && document_seal_secrets(&bytes, file->secrets);

	/* Keeping the file itself, for a writer that cannot be seen, would keep its clear text. */
	*may_be_unfinished = file->known->state == FILE_BROKEN && !has_secrets;
	return error_file_keep(file->folder, buffer_span(&bytes), &number, error) &&
	       error_file_spare(file->folder, number, error);
}

bool editable_file_replace(const struct editable_file *file, struct error *error)
{
	struct disk *disk = file->folder->disk;
	struct file_info info;
	bool missing = false, may_be_unfinished = false;

	if (!editable_file_is_free(file, error) ||
	    !disk_did(disk->describe(disk, file->backup.text, &info), "examine", file->backup.text,
		      error))
		return false;
	if (!(is_handled(file, &missing, &may_be_unfinished, error)
		      ? swap(file, may_be_unfinished, error)
		      : missing && fill_gap(file, error)))
		return false;
	file->known->hash = file->known->prepared_hash;
	file->known->size = info.size;
	file->known->state = FILE_WHOLE;
	return true;
}
