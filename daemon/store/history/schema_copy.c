/* Reads and writes the saved texts of the schema. */
#include "daemon/store/history/schema_copy.h"

#include "daemon/store/disk/files.h"
#include "daemon/store/history/history.h"
#include "daemon/xml/document.h"
#include "daemon/xml/schema/schema_file.h"
#include "daemon/xml/schema/schema_mark.h"

#include "daemon/store/history/unlabelled.h"
#include <errno.h>

#define SCHEMA_COPY STATE_FOLDER "/MBSchema.xml"

static const size_t most_schema_bases = 32;

static struct filename base_name(const struct directory *folder, uint64_t mark)
{
	return version_name(folder, BASES_FOLDER, "MBSchema",
			    (struct version){ mark / (MAJOR_MOST + 1), mark % (MAJOR_MOST + 1) });
}

/* The unmarked one stays, since any file from elsewhere is compared with it. */
static void prune_bases(const struct directory *folder)
{
	CLEANUP(versions_deinit) struct versions bases = { 0 };
	struct disk *disk = folder->disk;
	struct error error;

	versions_list(folder, BASES_FOLDER, "MBSchema", &bases, &error);
	for (size_t i = 0; i + most_schema_bases < bases.count; i++)
		if (!version_equal(bases.items[i].version, (struct version){ 0 }))
			disk->remove(disk, version_name(folder, BASES_FOLDER, "MBSchema",
							bases.items[i].version)
						   .text);
}

static int read_copy(const struct directory *folder, struct buffer *bytes)
{
	return stored_xml_read(folder->disk, folder_file(folder, SCHEMA_COPY).text, bytes);
}

static bool keep_as_base(const struct directory *folder, struct span next, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	if (read_copy(folder, &bytes) < 0)
		return true;

	uint64_t mark = schema_mark_read(buffer_span(&bytes));

	if (mark == schema_mark_read(next))
		return true;
	prune_bases(folder);
	return folder_make(folder, BASES_FOLDER, error) &&
	       file_write(folder->disk, base_name(folder, mark).text, buffer_span(&bytes),
			  (struct file_options){ 0 }, error);
}

bool schema_copy_write(const struct directory *folder, struct span bytes, struct error *error)
{
	return keep_as_base(folder, bytes, error) &&
	       file_write(folder->disk, folder_file(folder, SCHEMA_COPY).text, bytes,
			  (struct file_options){ 0 }, error);
}

void schema_copy_remove(const struct directory *folder)
{
	folder->disk->remove(folder->disk, folder_file(folder, SCHEMA_COPY).text);
}

bool schema_copy_read_base(const struct directory *folder, uint64_t mark, struct buffer *bytes,
			   bool *stale)
{
	int result = read_copy(folder, bytes);

	*stale = result == 0 && schema_mark_read(buffer_span(bytes)) != mark;
	if (*stale)
		result = stored_xml_read(folder->disk, base_name(folder, mark).text, bytes);
	return result == 0;
}

bool schema_copy_print(const struct directory *folder, const struct snapshot *snapshot,
		       bool is_pending, struct buffer *bytes, struct error *error)
{
	int result = read_copy(folder, bytes);

	if (result != -ENOENT &&
	    !disk_did(result, "read", folder_file(folder, SCHEMA_COPY).text, error))
		return false;
	if (result == 0 && !is_pending)
		return true;

	CLEANUP(buffer_deinit) struct buffer saved = *bytes;

	*bytes = (struct buffer){ 0 };
	schema_file_write(snapshot->schema, snapshot->tree, buffer_span(&saved), bytes);
	if (snapshot->schema_number > 0)
		schema_mark_write(bytes, snapshot->schema_number);
	return true;
}
