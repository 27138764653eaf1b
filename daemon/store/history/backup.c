/* The files in MetaBack/, and the password that seals the secrets of a backup or an export. */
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

static void list_backup(const struct directory *folder, const char *wanted, const char *file,
			struct backups *backups)
{
	struct disk *disk = folder->disk;
	struct span name = { file, strcspn(file, ".") };
	const char *rest = file + name.size;
	struct backup backup;
	struct file_info info;
	struct error error;
	uint64_t version = 0;

	if (!take_word(&rest, ".MD") || !text_to_number(span_of(rest), &version) ||
	    version > BACKUP_MOST_VERSION || !backup_name(&backup, name, &error) ||
	    (wanted && name_compare(name, span_of(wanted)) != 0))
		return;
	backup.version = (int)version;
	if (disk->describe(disk, backup_file(folder, &backup, "MD").text, &info) < 0)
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
	CLEANUP(buffer_deinit) struct buffer names = { 0 };
	struct filename path = folder_file(folder, BACKUP_FOLDER);
	int result = folder_list(folder->disk, path.text, &names);

	EACH_NAME (file, &names)
		list_backup(folder, name, file, backups);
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

bool portable_write(struct document_output output, const struct xml_context *xml,
		    struct span password, struct buffer *out, struct error *error)
{
	CLEANUP(keyring_wipe) struct keyring keyring = { 0 };
	CLEANUP(buffer_deinit) struct buffer lock = { 0 };
	CLEANUP(key_release) struct key *tree = NULL;
	CLEANUP(key_release) struct key *inherited = NULL;

	if (password.data) {
		if (!password_lock(password, &keyring, &lock, error))
			return false;
		tree = secrets_reseal(output.tree, xml->keyring, &keyring);
		if (output.inherited)
			inherited = secrets_reseal(output.inherited, xml->keyring, &keyring);
		output.tree = tree;
		output.inherited = inherited;
		output.password_lock = buffer_string(&lock);
	}
	document_write(&output, xml, out);
	return true;
}

static void replace_tree(struct key **tree, struct key *new)
{
	key_unref(*tree);
	*tree = new;
}

bool portable_open(const char *name, const struct xml_context *xml, struct span password,
		   struct document *document, struct error *error)
{
	CLEANUP(keyring_wipe) struct keyring keyring = { 0 };

	replace_tree(&document->tree, document_lasting_tree(document));
	if (!document->password_lock)
		return true;
	if (!password.data)
		return error_set(error, STATUS_WRONG_PASSWORD, "%s needs its password", name);
	if (!password_unlock(password, span_of(document->password_lock), &keyring, error))
		return false;
	replace_tree(&document->tree, secrets_reseal(document->tree, &keyring, xml->keyring));
	if (document->inherited)
		replace_tree(&document->inherited,
			     secrets_reseal(document->inherited, &keyring, xml->keyring));
	return true;
}

bool portable_read(struct span bytes, const char *name, const struct xml_context *xml,
		   struct span password, struct document *document, struct error *error)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };

	return document_read(bytes, xml, 0, document, &problems)
		       ? portable_open(name, xml, password, document, error)
		       : problems_to_error(&problems, name, error);
}
