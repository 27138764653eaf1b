/* Saving, and comparing with or going back to a version in the history. */
#include "daemon/store/history/history.h"
#include "daemon/model/change/diff.h"
#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/file_sync/file_sync.h"
#include "daemon/store/history/backup.h"
#include "daemon/store/journal/past.h"

#include <inttypes.h>

bool run_save_data(struct call *call)
{
	return file_sync_save(call);
}

bool run_reload(struct call *call)
{
	return file_sync_reload(call);
}

static bool list_history(struct call *call, struct versions *versions)
{
	return versions_list(call->folder, HISTORY_FOLDER, "MetaBase", versions, &call->error);
}

bool run_enum_history(struct call *call)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };

	if (!list_history(call, &versions))
		return false;
	resp_array(call->out, versions.count);
	for (size_t i = 0; i < versions.count; i++) {
		const struct version_file *file = &versions.items[i];

		render_map(call, 4);
		entry_number(call, "major", file->version.major);
		entry_number(call, "minor", file->version.minor);
		entry_number(call, "time", file->modified_ns / 1000);
		entry_number(call, "size", file->size);
	}
	return true;
}

static bool name_version(struct call *call, struct span text, struct version *version)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };

	*version = call->offload.saved;
	if (text_is(text, "SAVED"))
		return true;
	if (!text_is(text, "LATEST"))
		return argument_version(call, text, version);
	if (!list_history(call, &versions))
		return false;
	if (versions.count == 0)
		return call_fail(call, STATUS_VERSION_NOT_FOUND, "the history is empty");
	*version = versions.items[versions.count - 1].version;
	return true;
}

static struct key *read_version(struct call *call, struct version version,
				const struct schema *schema)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };
	const struct directory *folder = call->folder;
	struct xml_context xml = call_xml_context(call, schema, &widest_limits);

	if (call->offload.saved_tree && version_equal(version, call->offload.saved) &&
	    schema == call->snapshot->schema)
		return key_ref(call->offload.saved_tree);
	if (!version_read(folder, version, &bytes, &call->error) ||
	    !portable_read(buffer_span(&bytes),
			   version_name(folder, HISTORY_FOLDER, "MetaBase", version).text, &xml,
			   (struct span){ 0 }, &document, &call->error))
		return NULL;
	return key_ref(document.tree);
}

static struct key *read_past(struct call *call, struct span text)
{
	CLEANUP(past_deinit) struct past past = { 0 };
	struct moment moment;

	if (!argument_moment(call, text, &moment) ||
	    !past_init(&past, call->folder, call->snapshot, call->offload.oldest_number, moment,
		       &call->error))
		return NULL;
	return key_ref(past.snapshot.tree);
}

static struct key *read_side(struct call *call, struct span text)
{
	struct version version;

	if (text_is(text, "MEMORY") || (text_is(text, "SAVED") && call->services->file))
		return key_ref(call->snapshot->tree);
	if (memchr(text.data, ':', text.size))
		return read_past(call, text);
	return name_version(call, text, &version)
		       ? read_version(call, version, call->snapshot->schema)
		       : NULL;
}

static bool compare_versions(struct call *call)
{
	CLEANUP(changes_deinit) struct changes changes = { 0 };
	CLEANUP(buffer_deinit) struct buffer spelt = { 0 };
	CLEANUP(key_release) struct key *from = read_side(call, call->arguments[0]);
	CLEANUP(key_release) struct key *to = from ? read_side(call, call->arguments[1]) : NULL;
	const char *path = call->target.path.data;

	if (!to)
		return false;
	if (!tree_spell(to, path, &spelt) && !tree_spell(from, path, &spelt))
		return refuse_missing_key(call, path);
	diff_keys(tree_find(from, path), tree_find(to, path), spelt.data,
		  (struct diff_options){ .ignore_volatile = true }, &changes);
	return render_differences(call, &changes);
}

bool run_diff(struct call *call)
{
	return call_offload(call, WORKER_BULK, compare_versions, NULL);
}

static bool plan_restore_history(struct call *call)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	const char *path = call->target.path.data;
	const struct schema *schema = call->snapshot->schema;
	struct version version;

	if (!name_version(call, call->arguments[0], &version))
		return false;
	if (strcmp(path, "/") == 0)
		schema = plan_regain_definitions(
			call, version_name(call->folder, HISTORY_FOLDER, "MBSchema", version).text);

	CLEANUP(key_release) struct key *tree = read_version(call, version, schema);

	if (!tree)
		return false;
	if (!tree_find(tree, path) && !tree_find(call->snapshot->tree, path))
		return refuse_missing_key(call, path);
	plan_describe(call, "back to version %" PRIu64 ".%" PRIu64, version.major, version.minor);
	plan_replace(call, tree_find(tree, path), ORIGIN_PAST, &problems);
	return plan_conclude(call, &problems, NULL);
}

bool run_restore_history(struct call *call)
{
	return plan_target(call, call_has(call, OPTION_PATH) ? call->options[OPTION_PATH]
							     : span_of("/")) &&
	       plan_start(call, ROUTE_ROLLBACK, plan_restore_history, plan_record_outcome);
}
