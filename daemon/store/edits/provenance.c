/* What the versions in the history say about a file's origin. */
#include "daemon/store/edits/provenance.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/history/base.h"
#include "daemon/store/history/history.h"
#include "daemon/store/store.h"

/* Each minor costs a parse. Minor 0 is always tried, and then the latest within these bounds. */
static const uint64_t least_minors_tried = 32, most_bytes_tried = 256 * MIB;

bool edit_read_minor(const struct store *store, const struct edit *edit, uint64_t minor,
		     struct document *document)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct xml_context xml = store_base_context(store, edit);
	struct error error;

	return version_read(&store->folder, (struct version){ edit->version.major, minor }, &bytes,
			    &error) &&
	       document_read_like(buffer_span(&bytes), &xml, edit->document.tree, document,
				  &problems);
}

uint64_t version_change_number(const struct store *store, const struct edit *edit)
{
	CLEANUP(document_deinit) struct document document = { 0 };

	return edit_read_minor(store, edit, edit->version.minor, &document) ? document.change_number
									    : 0;
}

typedef bool minor_test(const struct edit *edit, const struct document *minor);

/* Tries the minors below `end`. `*has_first` says whether minor 0 is still there. */
static bool any_minor(const struct store *store, const struct edit *edit, uint64_t end,
		      minor_test *test, bool *has_first)
{
	uint64_t most = least_minors_tried + most_bytes_tried / (edit->bytes.size + 16 * KIB);

	for (uint64_t i = 0; i < end && i <= most; i++) {
		CLEANUP(document_deinit) struct document document = { 0 };

		if (!edit_read_minor(store, edit, i ? end - i : 0, &document))
			continue;
		*has_first |= i == 0;
		if (test(edit, &document))
			return true;
	}
	return false;
}

static size_t find_accepted(const struct file_state *files, uint64_t major, uint64_t change_number)
{
	size_t index = 0;

	while (index < files->accepted_count &&
	       (files->accepted[index].major != major ||
		files->accepted[index].change_number != change_number))
		index++;
	return index;
}

/* A buffer keeps the number that it was opened with, even once that version is pruned. */
void file_state_note_accepted(struct file_state *files, uint64_t major, uint64_t change_number)
{
	size_t index = find_accepted(files, major, change_number);

	if (index == MOST_ACCEPTED_FILES)
		index = 0;
	if (index < files->accepted_count)
		memmove(&files->accepted[index], &files->accepted[index + 1],
			(--files->accepted_count - index) * sizeof(struct file_numbers));
	files->accepted[files->accepted_count++] = (struct file_numbers){ major, change_number };
}

static bool has_same_number(const struct edit *edit, const struct document *minor)
{
	return minor->change_number == edit->document.change_number;
}

bool edit_is_from_elsewhere(const struct store *store, const struct edit *edit)
{
	const struct file_state *files = &store->status.files;
	uint64_t major = edit->version.major, number = edit->document.change_number;
	bool can_tell = false;

	if (number == 0 || !edit->document.has_major ||
	    (major == files->saved.major && number == files->saved_number) ||
	    find_accepted(files, major, number) < files->accepted_count)
		return false;
	for (size_t i = 0; i < files->accepted_count; i++)
		can_tell |= files->accepted[i].major == major;
	return !any_minor(store, edit, edit->version.minor + 1, has_same_number, &can_tell) &&
	       can_tell;
}

static bool has_same_tree(const struct edit *edit, const struct document *minor)
{
	return trees_equal(minor->tree, edit->document.tree);
}

bool edit_equals_earlier_minor(const struct store *store, const struct edit *edit)
{
	bool unused = false;

	return any_minor(store, edit, edit->version.minor, has_same_tree, &unused);
}
