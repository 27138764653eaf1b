/*
 * Releases before 2.0.0 took a file without a byte-order mark for UTF-16 if it began with a NUL
 * beside a character, and for Windows-1252 if it was not UTF-8, and kept that form in every save.
 * Such a file is given the label that it lacks: a byte-order mark, or a name in its declaration. No
 * other byte changes, so if the guess was wrong, correcting the label still yields the right text.
 *
 * Only what a release stored is labelled. The same bytes in a new edit are refused.
 *
 * Versions and backups are labelled as they are read, since their files' times order them, and an
 * old backup can be brought back at any time. The other files are labelled by the first start.
 */
#include "daemon/store/history/unlabelled.h"

#include "daemon/base/log.h"
#include "daemon/store/history/replace.h"
#include "daemon/xml/encoding.h"

static bool is_readable(struct span bytes)
{
	CLEANUP(problems_deinit) struct problems ignored = { 0 };
	CLEANUP(decoded_deinit) struct decoded decoded;

	return encoding_decode(bytes, &decoded, &ignored);
}

static bool has_utf8_beyond_ascii(struct span bytes)
{
	uint32_t character;

	for (size_t at = 0; at < bytes.size; at++)
		if (text_decode((struct span){ bytes.data + at, bytes.size - at }, &character) > 1)
			return true;
	return false;
}

/* Leaves `labelled` empty for a file that those releases refused too. */
static void label(struct span bytes, struct buffer *labelled)
{
	struct encoding by_mark = charset_of_mark(bytes);
	size_t mark_size = by_mark.marks ? strlen(BYTE_ORDER_MARK) : 0;

	if (*by_mark.name || bytes.size < 2)
		return;
	if (!bytes.data[0] != !bytes.data[1]) {
		buffer_append_string(labelled, bytes.data[0] ? "\xff\xfe" : "\xfe\xff");
		buffer_append(labelled, bytes.data, bytes.size);
		return;
	}

	struct span text = { bytes.data + mark_size, bytes.size - mark_size };
	bool is_utf8 = charset_is_utf8(text);

	if (!is_utf8 && has_utf8_beyond_ascii(text))
		return;
	buffer_append(labelled, text.data, text.size);
	encoding_declare(labelled, 0, is_utf8 ? "UTF-8" : "windows-1252");
}

static bool mend(struct buffer *bytes)
{
	CLEANUP(buffer_deinit) struct buffer labelled = { 0 };

	if (is_readable(buffer_span(bytes)))
		return false;
	label(buffer_span(bytes), &labelled);
	if (labelled.size == 0 || !is_readable(buffer_span(&labelled)))
		return false;
	bytes->size = 0;
	buffer_append(bytes, labelled.data, labelled.size);
	return true;
}

void unlabelled_mend(struct buffer *bytes)
{
	if (!*charset_of_mark(buffer_span(bytes)).name) /* spares UTF-16 a second conversion */
		mend(bytes);
}

int stored_xml_read(struct disk *disk, const char *path, struct buffer *bytes)
{
	int result = file_read(disk, path, widest_limits.file_bytes, bytes);

	if (result == 0)
		unlabelled_mend(bytes);
	return result;
}

static void report(const char *path, bool is_written, const struct error *error)
{
	if (is_written)
		log_file_event(EVENT_FILE_WARNING, path,
			       "now states the encoding in which it has been read so far");
	else
		log_file_event(EVENT_DISK_FAILED, path, "does not state its encoding: %s",
			       error->text);
}

/* An edit that was made since the last stop is a new file, and is left alone. */
static void mend_editable_file(const struct editable_file *file)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct known_content *known = file->known;
	enum content_state state = known->state;
	struct error error;

	if (state == FILE_BROKEN || !editable_file_is_known(file, &bytes) || !mend(&bytes))
		return;

	bool is_written = editable_file_clear_backup(file, false, &error);

	known->prepared_hash = content_hash(buffer_span(&bytes));
	is_written = is_written && editable_file_prepare(file, buffer_span(&bytes), &error) &&
		     editable_file_replace(file, &error);
	known->state = state;
	if (is_written)
		known->prepared_hash = 0;
	report(file->path.text, is_written, &error);
}

static void mend_error_file(const struct directory *folder, const char *name)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct disk *disk = folder->disk;
	struct filename path = folder_file(folder, HISTORY_FOLDER "/%s", name);
	struct error error;

	if (take_word(&name, "MetaBaseError_") && !disk->has_writer(disk, path.text) &&
	    file_read(disk, path.text, widest_limits.file_bytes, &bytes) == 0 && mend(&bytes))
		report(path.text,
		       file_write(disk, path.text, buffer_span(&bytes), (struct file_options){ 0 },
				  &error),
		       &error);
}

void unlabelled_mend_folder(const struct editable_file *metabase,
			    const struct editable_file *schema)
{
	CLEANUP(buffer_deinit) struct buffer names = { 0 };
	const struct directory *folder = metabase->folder;

	mend_editable_file(metabase);
	mend_editable_file(schema);
	folder_list(folder->disk, folder_file(folder, HISTORY_FOLDER).text, &names);
	EACH_NAME (name, &names)
		mend_error_file(folder, name);
}
