/* Reads versions from state/bases/ or History/, unless the tree is still in memory. */

#include "daemon/store/history/base.h"

#include "daemon/store/history/history.h"
#include "daemon/store/store.h"

#include <inttypes.h>

static struct key *read_tree(const struct store *store, struct xml_context xml,
			     struct version version, struct buffer *bytes, struct error *error)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };

	if (!version_read(&store->folder, version, bytes, error))
		return NULL;
	if (!document_read(buffer_span(bytes), &xml, 0, &document, &problems)) {
		error_format(error, STATUS_VERSION_NOT_FOUND,
			     "version %" PRIu64 ".%" PRIu64 " in the history is damaged",
			     version.major, version.minor);
		return NULL;
	}
	return document_lasting_tree(&document);
}

static struct xml_context context_of(const struct store *store, const struct schema *schema,
				     const struct snapshot *today)
{
	struct xml_context xml = store_xml_context(store, schema, &widest_limits);

	xml.today = today;
	return xml;
}

struct key *store_read_version(const struct store *store, const struct schema *schema,
			       struct version version, struct buffer *bytes, struct error *error)
{
	return read_tree(store, context_of(store, schema, NULL), version, bytes, error);
}

struct key *store_read_base(const struct store *store, const struct snapshot *today,
			    struct version version, struct buffer *bytes, struct error *error)
{
	return read_tree(store, context_of(store, today->schema, today), version, bytes, error);
}

struct xml_context store_base_context(const struct store *store, const struct edit *edit)
{
	return context_of(store, edit->schema, edit->today.tree ? &edit->today : NULL);
}

bool store_find_base(struct store *store, struct edit *edit, struct error *error)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	const struct document *document = &edit->document;
	uint64_t major =
		document->has_major ? document->major : store->status.files.unnumbered_major;

	if (!document->has_major && major == 0)
		return error_set(error, STATUS_VERSION_NOT_FOUND,
				 "IIS_Global has no HistoryMajorVersionNumber, so there is no "
				 "version to compare the file with");
	/* The tree in hand may be older than a secret, and would differ from the file in that. */
	if (store->base.tree && store->base.version.major == major && !document->made_secret &&
	    store->base.schema == edit->schema) {
		edit->version = store->base.version;
		edit->base = key_ref(store->base.tree);
		return true;
	}
	if (!versions_list_all(&store->folder, &versions, error))
		return false;
	if (!versions_latest(&versions, major, &edit->version))
		return error_set(
			error, STATUS_VERSION_NOT_FOUND,
			"the file is based on version %" PRIu64
			", which is not in the history, so there is nothing to compare it with",
			major);
	edit->base =
		read_tree(store, store_base_context(store, edit), edit->version, &bytes, error);
	return edit->base != NULL;
}

bool store_find_base_in(struct store *store, uint64_t major, struct edit *edit, struct error *error)
{
	edit->document.has_major = true;
	edit->document.major = major;
	return store_find_base(store, edit, error);
}
