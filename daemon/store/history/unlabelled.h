/* The migration of XML files whose encoding was left to a guess by the releases before 2.0.0. */
#pragma once

#include "daemon/store/disk/files.h"

struct editable_file;

/* Labels the text of a version, a backup or a copy of the schema, if it needs that. */
void unlabelled_mend(struct buffer *bytes);

/* file_read for such a file, which is then labelled in memory. */
int stored_xml_read(struct disk *disk, const char *path, struct buffer *bytes);

/* Labels on disk the files that people open: MetaBase.xml, MBSchema.xml and the error files. */
void unlabelled_mend_folder(const struct editable_file *metabase,
			    const struct editable_file *schema);
