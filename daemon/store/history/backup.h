/* Backups: MetaBack/<name>.MD<version> and its schema, <name>.SC<version>. */
#pragma once

#include "daemon/store/disk/files.h"
#include "daemon/xml/document.h"

enum {
	BACKUP_MOST_VERSION = 9999,
	BACKUP_NEXT = -1,
	BACKUP_HIGHEST = -2,
	BACKUP_NAME_BYTES = 240,
};

struct backup {
	char name[BACKUP_NAME_BYTES];
	int version;
	uint64_t time, size;
};

struct backups {
	struct backup *items; /* by name, and then by version */
	size_t count;
};

/* Checks the name, and sets it. */
bool backup_name(struct backup *backup, struct span name, struct error *error);

/* Those of one name, in any case, or all for NULL. */
bool backups_list(const struct directory *folder, const char *name, struct backups *backups,
		  struct error *error);
void backups_deinit(struct backups *backups);

/* Each settles BACKUP_NEXT or BACKUP_HIGHEST, and the spelling of the name. */
bool backup_find(const struct directory *folder, struct backup *backup, struct error *error);
bool backup_choose(const struct directory *folder, struct backup *backup, bool overwrite,
		   struct error *error);

/* `kind` is "MD" or "SC". */
struct filename backup_file(const struct directory *folder, const struct backup *backup,
			    const char *kind);
bool backup_write(const struct directory *folder, const struct backup *backup, struct span metabase,
		  struct span schema, struct error *error);
bool backup_delete(const struct directory *folder, const struct backup *backup,
		   struct error *error);

/* The rest is about the text of a file that may leave this machine: a backup or an export. */

/* `password.data` is NULL for none, and the secrets then open only under this daemon's key. */
bool portable_write(struct document_output output, const struct xml_context *xml,
		    struct span password, struct buffer *out, struct error *error);

/* The document, without VOLATILE values and with its secrets sealed for this daemon. */
bool portable_read(struct span bytes, const char *name, const struct xml_context *xml,
		   struct span password, struct document *document, struct error *error);

/* The same, for a document that has been read already. */
bool portable_open(const char *name, const struct xml_context *xml, struct span password,
		   struct document *document, struct error *error);
