/*
 * Comparing a file with its base finds an editor's changes. But a file from git, a template or
 * another machine may have none and still mean something, and the other minors tell those apart.
 */
#include "daemon/store/edits/base.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/edits/edit.h"
#include "daemon/store/history/history.h"
#include "daemon/store/store.h"

#include <inttypes.h>

/* Each minor costs a parse. Minor 0 is always tried, and then the latest within these bounds. */
static const uint64_t least_minors_tried = 32, most_bytes_tried = 256 * MIB;

/* How a version is read. */
struct version_reader {
	const struct schema *schema;
	const struct snapshot *today; /* whose secrets are read as secrets, or NULL */
	const struct key *similar;    /* a tree to share memory with, or NULL */
};

static bool read_document(const struct store *store, struct version_reader reader,
			  struct version version, struct buffer *bytes, struct document *document,
			  struct error *error)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct xml_context xml = store_xml_context(store, reader.schema, &widest_limits);

	xml.today = reader.today;
	return version_read(&store->folder, version, bytes, error) &&
	       (document_read_like(buffer_span(bytes), &xml, reader.similar, document, &problems) ||
		error_set(error, STATUS_VERSION_NOT_FOUND,
			  "version %" PRIu64 ".%" PRIu64 " in the history is damaged",
			  version.major, version.minor));
}

static struct key *read_tree(const struct store *store, struct version_reader reader,
			     struct version version, struct buffer *bytes, struct error *error)
{
	CLEANUP(document_deinit) struct document document = { 0 };

	return read_document(store, reader, version, bytes, &document, error)
		       ? document_lasting_tree(&document)
		       : NULL;
}

struct key *store_read_version(const struct store *store, const struct schema *schema,
			       struct version version, struct buffer *bytes, struct error *error)
{
	return read_tree(store, (struct version_reader){ .schema = schema }, version, bytes, error);
}

struct key *store_read_base(const struct store *store, const struct snapshot *today,
			    struct version version, struct buffer *bytes, struct error *error)
{
	return read_tree(store, (struct version_reader){ today->schema, today, NULL }, version,
			 bytes, error);
}

uint64_t store_version_number(const struct store *store, const struct schema *schema,
			      struct version version)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };
	struct version_reader reader = { schema, NULL, store->base.tree };
	struct error unused;

	return read_document(store, reader, version, &bytes, &document, &unused)
		       ? document.change_number
		       : 0;
}

/* A version has to be read as the edit was, or their secrets would differ. */
static struct version_reader reader_for(const struct edit *edit, const struct key *similar)
{
	return (struct version_reader){ edit->schema, edit->today.tree ? &edit->today : NULL,
					similar };
}

bool store_find_base_in(const struct store *store, uint64_t major, struct edit *edit,
			struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	/* The tree in hand may be older than a secret, and would differ from the file in that. */
	if (store->base.tree && store->base.version.major == major && !edit->document.made_secret &&
	    store->base.schema == edit->schema) {
		edit->version = store->base.version;
		edit->base = key_ref(store->base.tree);
	} else if (version_find_latest(&store->folder, major, &edit->version, error)) {
		edit->base = read_tree(store, reader_for(edit, NULL), edit->version, &bytes, error);
	}
	return edit->base != NULL;
}

bool store_find_base(const struct store *store, struct edit *edit, struct error *error)
{
	const struct document *document = &edit->document;
	uint64_t major =
		document->has_major ? document->major : store->status.files.unnumbered_major;

	if (!document->has_major && major == 0)
		return error_set(error, STATUS_VERSION_NOT_FOUND,
				 "IIS_Global has no HistoryMajorVersionNumber, so there is no "
				 "version to compare the file with");
	return store_find_base_in(store, major, edit, error);
}

bool edit_read_minor(const struct store *store, const struct edit *edit, uint64_t minor,
		     struct document *document)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct error unused;

	return read_document(store, reader_for(edit, edit->document.tree),
			     (struct version){ edit->version.major, minor }, &bytes, document,
			     &unused);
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

static bool has_same_positions(const struct edit *edit, const struct document *minor)
{
	EACH_SHARE (share, edit->document.shares) {
		const struct share *same = shares_find(minor->shares, span_of(share->name));

		if (same && same->position.sequence != share->position.sequence)
			return false;
	}
	return true;
}

/* The hosts of a share save at much the same times, so their files often have the same numbers. */
static bool is_from_other_host(const struct store *store, const struct edit *edit)
{
	bool can_tell = false;

	return edit->document.shares && edit->document.has_major &&
	       !any_minor(store, edit, edit->version.minor + 1, has_same_positions, &can_tell) &&
	       can_tell;
}

bool edit_is_from_elsewhere(const struct store *store, const struct edit *edit)
{
	const struct file_state *files = &store->status.files;
	uint64_t major = edit->version.major, number = edit->document.change_number;
	bool can_tell = false;

	if (is_from_other_host(store, edit))
		return true;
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
