/* Replacing a file that an editor may be saving at the same moment, without losing its edit. */
#pragma once

#include "daemon/store/file_state.h"
#include "daemon/xml/document.h"

/* MetaBase.xml or MBSchema.xml. */
struct editable_file {
	const struct directory *folder;
	const char *name;
	struct known_content *known;
	struct filename path;		   /* where its symbolic links lead */
	struct filename backup;		   /* the .bak beside that */
	const struct xml_context *secrets; /* by which an error file is sealed, or NULL */
};

void editable_file_init(struct editable_file *file, const struct directory *folder,
			const char *name, struct known_content *known);

/* Like file_read. What we wrote ourselves is read whatever the limit. */
int editable_file_read(const struct editable_file *file, uint64_t most, struct buffer *bytes);

/* Reads it, and is true if it holds the content that was last handled. */
bool editable_file_is_known(const struct editable_file *file, struct buffer *bytes);
/* Says why the file cannot be read, with the command that mends it. Always false. */
bool editable_file_unreadable(const struct editable_file *file, int result, struct error *error);

/* Removes the .bak file, or makes it an error file if it is an edit that a crash left there. */
bool editable_file_clear_backup(const struct editable_file *file, bool keep_ours,
				struct error *error);

/* Writes the .bak file, whose hash the file state must hold by now. */
bool editable_file_prepare(const struct editable_file *file, struct span bytes,
			   struct error *error);

/* False, with FILE_LOCKED or FILE_READ_ONLY, while the file may not be replaced. */
bool editable_file_is_free(const struct editable_file *file, struct error *error);

/* Sets FILE_CHANGED, and is false. */
bool editable_file_changed(const struct editable_file *file, struct error *error);

/* Puts the .bak file in its place. Also FILE_CHANGED, if it holds what was not handled. */
bool editable_file_replace(const struct editable_file *file, struct error *error);
