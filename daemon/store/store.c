/* The state that the steps of the store share, and small helpers on it. */
#include "daemon/store/store.h"

#include "daemon/store/disk/files.h"
#include "daemon/store/edits/error_files.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/replace.h"
#include "daemon/store/history/schema_copy.h"
#include "daemon/store/state_file.h"
#include "daemon/store/status.h"

#include <errno.h>

void store_metabase_file(struct store *store, struct editable_file *file)
{
	editable_file_init(file, &store->folder, METABASE_NAME, &store->status.files.metabase);
}

void store_schema_file(struct store *store, struct editable_file *file)
{
	editable_file_init(file, &store->folder, SCHEMA_NAME, &store->status.files.schema);
}

void known_content_set(struct known_content *known, struct span bytes, enum content_state state)
{
	known->hash = state == FILE_MISSING ? 0 : content_hash(bytes);
	known->size = bytes.size;
	known->state = state;
}

void store_cache_saved(struct store *store, const struct key *tree, const struct schema *schema)
{
	struct version_tree old = store->status.saved;

	store->status.saved = (struct version_tree){ key_ref(tree), schema_ref(schema),
						     store->status.files.saved };
	key_unref(old.tree);
	schema_unref(old.schema);
}

void store_cache_base(struct store *store, const struct key *tree, const struct schema *schema,
		      struct version version, const struct snapshot *memory)
{
	struct key *old_tree = store->base.tree;
	struct schema *old_schema = store->base.schema;

	store->base.tree = key_ref(tree);
	store->base.schema = tree ? schema_ref(schema) : NULL;
	store->base.version = version;
	store->base.is_memory = tree && memory;
	store->base.file_number = memory ? memory->file_number : 0;
	if (tree && memory && version_equal(version, store->status.files.saved))
		store_cache_saved(store, tree, schema);
	key_unref(old_tree);
	schema_unref(old_schema);
}

void store_print(const struct store *store, const struct schema *schema,
		 struct document_output output, struct buffer *out)
{
	struct xml_context xml = store_xml_context(store, schema, &widest_limits);

	document_write(&output, &xml, out);
}

void store_prune(struct store *store, const struct snapshot *snapshot)
{
	const struct file_state *files = &store->status.files;
	struct settings settings = snapshot_settings(snapshot);
	const struct version spared[SPARED_VERSIONS] = {
		store->status.handling == HANDLING_IGNORED ? store->ignored_base : files->based,
		files->saved,
		files->notices[ABOUT_DROPPED_WRITES].kind ? files->dropped_version : files->saved
	};

	if (settings.history)
		history_prune(&store->folder, settings.most_history_files, spared);
	/* A template is deployed again months later. */
	bases_prune(&store->folder, store->limits.base_bytes, files->unnumbered_major, spared);
	error_files_prune(&store->folder, settings.most_error_files, files);
}

void store_deinit(struct store *store)
{
	store_cache_base(store, NULL, NULL, (struct version){ 0 }, NULL);
	store_status_deinit(&store->status);
	guard_list_release(&store->guards);
	snapshot_deinit(&store->stopped_edits.before);
	buffer_deinit(&store->pending.bytes);
	for (size_t i = 0; i < NOTICE_SUBJECTS; i++)
		buffer_deinit(&store->pending.error_files[i].bytes);
	buffer_deinit(&store->pending.schema_bytes);
	keyring_wipe(&store->keyring);
	keyring_wipe(&store->key_file.wrapper);
	buffer_deinit(&store->key_file.locked);
}

void store_saved_text(const struct store *store, struct buffer *bytes)
{
	struct error error;

	if (!version_read(&store->folder, store->status.files.saved, bytes, &error))
		bytes->size = 0;
}

bool store_schema_text(const struct store *store, const struct snapshot *snapshot,
		       struct buffer *bytes, struct error *error)
{
	return schema_copy_print(&store->folder, snapshot,
				 schema_is_pending(&store->status, snapshot), bytes, error);
}
