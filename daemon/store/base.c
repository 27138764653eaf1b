/* Reads versions from state/bases/ or History/, unless the tree is still in memory. */

#include "daemon/store/base.h"

#include "daemon/store/history.h"
#include "daemon/store/store.h"

#include <inttypes.h>

struct key *store_read_version(const struct store *store, const struct schema *schema,
			       struct version version, struct buffer *bytes, struct error *error)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };
	struct xml_context xml = store_xml_context(store, schema, &widest_limits);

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
	if (store->base.tree && store->base.version.major == major &&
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
	edit->base = store_read_version(store, edit->schema, edit->version, &bytes, error);
	return edit->base != NULL;
}

bool store_find_base_in(struct store *store, uint64_t major, struct edit *edit, struct error *error)
{
	edit->document.has_major = true;
	edit->document.major = major;
	return store_find_base(store, edit, error);
}
