/* IMPORT and ADOPT: a part of the tree, or all of it, becomes what a file says. */
#include "daemon/base/memory.h"
#include "daemon/model/change/read_set.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/server/commands/call_policy.h"
#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/data/working_copy.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/history/backup.h"
#include "daemon/store/history/replace.h"
#include "daemon/xml/reconcile.h"

/* Problems are found at the target, and the file has the keys under its own paths. */
static void locate_imported(struct call *call, const struct xml_context *xml,
			    struct problems *problems)
{
	const char *top = call->destination.path.data;

	for (struct problem *each = problems->items; each < problems->items + problems->count;
	     each++) {
		const char *below =
			each->path ? path_below(call->target.path.data, each->path) : NULL;
		struct buffer path = { 0 };

		if (!below)
			continue;
		buffer_printf(&path, "%s%s", top[1] || !*below ? top : "", below);
		free(each->path);
		each->path = path.data;
	}
	document_locate(buffer_span(&call->offload.scratch), xml, problems);
}

static struct key *imported_key(struct call *call, const struct document *document,
				const char *path)
{
	struct key *key = key_ref(tree_find(document->tree, path));
	const struct key *inherited = call_has(call, OPTION_INHERITED) ? document->inherited : NULL;

	if (!key)
		return NULL;
	if (call_has(call, OPTION_NODE_ONLY))
		key_remove_children(key_own(&key));
	if (!inherited || !document->inherited_path || !path_below(document->inherited_path, path))
		return key;

	/* What the source inherits in the file, from the export's top down, becomes its own. */
	CLEANUP(key_release) struct key *root = key_ref(document->tree);
	struct key *top = tree_make(&root, document->inherited_path);
	struct lineage lineage;

	for (size_t i = 0; i < inherited->value_count; i++)
		if (!key_slot(top, inherited->values[i]))
			key_set(top, inherited->values[i]);
	lineage_find(&lineage, root, path);
	lineage_gather(&lineage, key_own(&key));
	return key;
}

struct keeping {
	const struct schema *schema;
	struct key **root;
	struct problems *warnings; /* NULL for a caller who may remove no secret that it lacks */
};

static bool keep_secrets_of_key(void *context, const char *path, const struct key *current)
{
	const struct keeping *keeping = context;
	struct error unused;

	for (size_t i = 0; i < current->value_count; i++) {
		const struct value *value = current->values[i];
		const struct key *key =
			value_is_secret(value) ? tree_find(*keeping->root, path) : NULL;

		if (!key || key_slot(key, value) ||
		    (keeping->warnings &&
		     !definitions_admit(definitions_at(keeping->schema, *keeping->root, path),
					value, &unused)))
			continue;
		key_set(tree_edit(keeping->root, path), value);
		if (keeping->warnings && !value_is_volatile(value))
			value_report(keeping->warnings, SEVERITY_WARNING, keeping->schema, path,
				     value, "it is kept, since it is a secret; --force removes it");
	}
	return true;
}

/*
 * An export lacks the secrets that its maker may not see, and must not come back to delete them.
 * It does have their keys and definitions.
 */
static void keep_secrets(struct call *call, struct key **root, struct problems *warnings)
{
	const char *path = call->target.path.data;
	const struct key *top = tree_find(call->snapshot->tree, path);
	bool may_see = call_may_subtree(call, path, RIGHT_SECRETS);

	if (top && !(may_see && call_has(call, OPTION_FORCE)))
		tree_walk(top, path, keep_secrets_of_key,
			  &(struct keeping){ call->snapshot->schema, root,
					     may_see ? warnings : NULL });
}

static bool reconcile_imported(struct call *call, const struct xml_context *xml,
			       struct document *document, struct problems *problems)
{
	document_reconcile_import(document, call->destination.path.data, call->snapshot->tree,
				  call->target.path.data, xml, problems);
	if (problems->errors > 0) {
		document_locate(buffer_span(&call->offload.scratch), xml, problems);
		return false;
	}
	problems_deinit(problems);
	return true;
}

static void note_shares_in(struct call *call, const struct key *source)
{
	EACH_SHARE (share, call->snapshot->shares) {
		const char *below = path_below(call->target.path.data, share->path);

		if (below && tree_find(source, below))
			call_note_write(call, share->path);
	}
}

static bool note_values(void *context, const char *path, const struct key *key)
{
	struct call *call = context;

	for (size_t i = 0; i < key->value_count; i++)
		call_note_value(call, &call->commit.written, path, key->values[i]);
	return !call_has(call, OPTION_NODE_ONLY);
}

static void place_definitions(const struct call *call, const struct key *file, struct key **root)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	const char *to = call->target.path.data;
	struct lineage lineage;
	size_t depth = 0;

	lineage_find(&lineage, file, call->destination.path.data);

	const struct key *scope = scope_of(&lineage, &depth);

	if (!scope)
		return;
	lineage_path(&lineage, depth, &path);
	if (path_below(path.data, to) && !tree_find(call->snapshot->tree, path.data))
		to = path.data;
	scope_share(tree_edit(root, to), scope);
}

/*
 * An export has the definitions of its scope, even if it holds only a key below that. What becomes
 * of them depends on where it lands:
 * - In a scope, the definitions there stay unless the imported key brings its own. A value whose
 *   name means something else there is refused later, by admission.
 * - Outside any, they go on the key that they came from, if that is being created above the
 *   target. Otherwise the target becomes the scope.
 */
static void import_definitions(struct call *call, const struct key *file, struct key **root)
{
	const char *from = call->destination.path.data, *to = call->target.path.data;
	const struct key *old = scope_find(call->snapshot->tree, to);
	struct conversion conversion = call_conversion(call);
	bool brings_definitions = key_is_scope(tree_find(file, from));

	if (!brings_definitions && old && old == tree_find(call->snapshot->tree, to))
		scope_share(tree_edit(root, to), old);
	if (!scope_find(*root, to))
		place_definitions(call, file, root);
	/* Plain attributes, from a file that knows no scope, take their meaning from the one here.
	 */
	if (brings_definitions || !scope_find(file, from))
		values_convert(root, to, &conversion);
}

static bool plan_import(struct call *call)
{
	CLEANUP(document_deinit) struct document document = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(key_release) struct key *root = key_ref(call->snapshot->tree);
	CLEANUP(memory_release) char *name = plan_file_name(call, "the file");
	struct xml_context xml = call_upload_context(call);
	const char *from = call->destination.path.data, *to = call->target.path.data;

	if (!document_read(buffer_span(&call->offload.scratch), &xml, 0, &document, &problems))
		return plan_conclude(call, &problems, name);
	problems_deinit(&problems); /* admission finds those that count */
	if (!portable_open(name, &xml, option_text(call, OPTION_PASSWORD), &document, &call->error))
		return false;
	if (!reconcile_imported(call, &xml, &document, &problems))
		return plan_conclude(call, &problems, name);

	CLEANUP(key_release) struct key *source = imported_key(call, &document, from);

	if (!source)
		return call_fail(call, STATUS_PATH_NOT_FOUND, "%s has no key %s", name, from);
	if (!depth_check(tree_measure(source, to).depth, call->limits, &call->error))
		return false;
	if (call_has(call, OPTION_MERGE)) {
		tree_overlay(&root, to, source);
		read_set_add_tree(plan_reads(call), to, source);
	} else if (call_has(call, OPTION_NODE_ONLY)) {
		key_share_values(tree_make(&root, to), source);
		read_set_add_key(plan_reads(call), to, READ_KEY);
	} else {
		tree_put(&root, to, source);
		read_set_add_key(plan_reads(call), to, READ_SUBTREE);
	}
	if (!call_has(call, OPTION_NODE_ONLY))
		note_shares_in(call, source);
	if (trials_at(call->snapshot->stored, to))
		tree_walk(source, to, note_values, call);
	import_definitions(call, document.tree, &root);
	keep_secrets(call, &root, &problems);
	plan_keep_secrets(call, &root, &problems);
	if (path_compare(from, to) != 0 &&
	    !copy_keeps_secrets(call, call->snapshot->tree, root, to))
		return false;
	plan_towards(call, root, ORIGIN_EDIT, &problems);
	if (problems.errors > 0)
		locate_imported(call, &xml, &problems);
	return plan_conclude(call, &problems, name);
}

/* The key in the file is the call's second path. */
bool run_import(struct call *call)
{
	call_take_upload(call);
	call->destination.handle = NULL;
	return argument_path(call, call->arguments[0], &call->destination) &&
	       plan_target(call, call->arguments[1]) &&
	       plan_start(call, ROUTE_IMPORT, plan_import, plan_send_outcome);
}

static bool read_own_file(struct call *call)
{
	struct editable_file file;

	editable_file_init(&file, call->folder, METABASE_NAME, &(struct known_content){ 0 });
	call->offload.scratch.secret = true;

	int result = editable_file_read(&file, call->limits->file_bytes, &call->offload.scratch);

	return result == 0 || editable_file_unreadable(&file, result, &call->error);
}

/* File sync later makes the file a version, so that further edits of it have a base. */
static bool plan_adoption(struct call *call)
{
	CLEANUP(document_deinit) struct document document = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(memory_release)
	char *name =
		plan_file_name(call, call_has(call, OPTION_UPLOADED) ? "the file" : METABASE_NAME);
	struct xml_context xml = call_upload_context(call);

	if (!call_has(call, OPTION_UPLOADED) && !read_own_file(call))
		return false;
	if (!document_read(buffer_span(&call->offload.scratch), &xml, 0, &document, &problems))
		return plan_conclude(call, &problems, name);
	problems_deinit(&problems); /* admission finds those that count */
	if (!portable_open(name, &xml, (struct span){ 0 }, &document, &call->error))
		return false;
	call->commit.transaction->edit.file_hash =
		content_hash(buffer_span(&call->offload.scratch));
	/* What an XML library did to a list must not take the place of a good value. */
	document_reconcile_import(&document, "/", call->snapshot->tree, "/", &xml, &problems);
	if (call_has(call, OPTION_FORCE) || problems.errors == 0)
		problems_deinit(&problems);
	plan_replace(call, document.tree, ORIGIN_FILE, &problems);
	if (problems.errors > 0)
		document_locate(buffer_span(&call->offload.scratch), &xml, &problems);
	return plan_conclude(call, &problems, name);
}

bool run_adopt(struct call *call)
{
	if (call_has(call, OPTION_UPLOADED))
		call_take_upload(call);
	return plan_target(call, span_of("/")) &&
	       plan_start(call, ROUTE_ADOPT, plan_adoption, plan_record_outcome);
}
