/* Whole files over the wire. The client opens them; the daemon sees only the transfer buffer. */
#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/change/moved_writes.h"
#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/files/scope_import.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/portable.h"
#include "daemon/xml/commented_keys.h"
#include "daemon/xml/outer_text.h"
#include "daemon/xml/reconcile.h"

#include <inttypes.h>

static const size_t large_file_bytes = 512 * KIB, envelope_bytes = 16 * KIB, few_keys = 1000;

bool run_upload(struct call *call)
{
	struct session *session = call->session;
	struct span piece = call->count ? call->arguments[0] : span_of("");

	if (call->count == 0 || session->downloaded > 0)
		session_clear_transfer(session);
	if (session->transfer.size + piece.size > call->limits->file_bytes)
		return call_fail(call, STATUS_LIMIT_EXCEEDED,
				 "the upload is larger than %" PRIu64 " bytes (limits.file_bytes)",
				 call->limits->file_bytes);
	if (!session_charge(session, piece.size, &call->error))
		return false;
	session->transfer.secret = true; /* unlike an export, it may have clear secrets */
	buffer_append(&session->transfer, piece.data, piece.size);
	resp_number(call->out, session->transfer.size);
	return true;
}

bool run_download(struct call *call)
{
	struct session *session = call->session;
	struct span rest = buffer_span(&session->transfer);
	size_t most = call->limits->output_bytes / 2 < 256 * KIB ? call->limits->output_bytes / 2
								 : 256 * KIB;

	rest.data += session->downloaded;
	rest.size -= session->downloaded;
	rest.size = rest.size < most ? rest.size : most;
	resp_bulk(call->out, rest);
	session->downloaded += rest.size;
	if (session->downloaded == session->transfer.size)
		session_clear_transfer(session);
	return true;
}

static struct key *inherited_values(struct call *call, const struct lineage *lineage)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct key *inherited = key_new(span_of(""));

	lineage_gather(lineage, inherited);
	for (size_t i = inherited->value_count; i-- > 0;) {
		size_t origin = 0;
		const struct value *value =
			lineage_inherit(lineage, inherited->values[i]->id, &origin);

		lineage_path(lineage, origin, &path);
		if (origin + 1 == lineage->count ||
		    (value_is_secret(value) && !call_may(call, path.data, RIGHT_SECRETS)))
			key_unset(inherited, value);
	}
	return inherited;
}

/* The whole tree, less what the export leaves out of the subtree. */
static struct key *exported_tree(struct call *call, const char *path)
{
	struct key *root = key_ref(call->snapshot->tree);

	if (call_has(call, OPTION_NODE_ONLY))
		key_remove_children(tree_edit(&root, path));
	if (!call_may(call, path, RIGHT_SECRETS)) {
		CLEANUP(key_release)
		struct key *public = tree_without(tree_find(root, path), value_is_secret);

		tree_put(&root, path, public);
	}
	return root;
}

static void read_previous(struct call *call, struct buffer *bytes)
{
	struct error error;

	if (call->services->file ? file_read(call->folder->disk, call->services->file->path,
					     call->limits->file_bytes, bytes) < 0
				 : !version_read(call->folder, call->offload.saved, bytes, &error))
		bytes->size = 0;
}

/* Finding a few keys in a large file would cost a pass over it, so they get the usual layout. */
static bool read_envelope(struct call *call, const struct key *top, const char *path,
			  struct buffer *envelope)
{
	CLEANUP(buffer_deinit) struct buffer start = { 0 };
	struct base_header header;

	return !call->services->file &&
	       base_read_header(call->folder, call->offload.saved, &header) &&
	       header.size > large_file_bytes && tree_measure(top, path).keys <= few_keys &&
	       base_read_start(call->folder, call->offload.saved, envelope_bytes, &start) &&
	       document_envelope(buffer_span(&start), envelope);
}

static bool print_export(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer top = { 0 };
	CLEANUP(buffer_deinit) struct buffer previous = { 0 };
	struct xml_context xml = call_xml_context(call, call->snapshot->schema, &widest_limits);
	struct lineage lineage;

	lineage_find(&lineage, call->snapshot->tree, call->target.path.data);
	if (!lineage.complete)
		return refuse_missing_key(call, call->target.path.data);
	lineage_path(&lineage, lineage.count - 1, &top);

	CLEANUP(key_release) struct key *tree = exported_tree(call, top.data);

	/* The file lends its layout, but also what no access rule covers, such as SessionKey. */
	if (call->session->peer.administrator &&
	    !(lineage.count > 1 &&
	      read_envelope(call, tree_find(tree, top.data), top.data, &previous)))
		read_previous(call, &previous);

	CLEANUP(key_release)
	struct key *inherited =
		call_has(call, OPTION_INHERITED) ? inherited_values(call, &lineage) : NULL;
	struct document_output output = { .tree = tree,
					  .top = lineage.count > 1 || inherited ? top.data : NULL,
					  .major = call->offload.saved.major,
					  .change_number = call->snapshot->number,
					  .inherited = inherited,
					  .previous = buffer_span(&previous) };

	return portable_write(output, &xml, option_text(call, OPTION_PASSWORD),
			      &call->offload.scratch, &call->error);
}

static bool offer_export(struct call *call)
{
	struct session *session = call->session;

	if (!session_charge(session, call->offload.scratch.size, &call->error))
		return false;
	session->transfer = call->offload.scratch;
	call->offload.scratch = (struct buffer){ 0 };
	resp_number(call->out, session->transfer.size);
	return true;
}

bool run_export(struct call *call)
{
	session_clear_transfer(call->session);
	return call_offload(call, WORKER_BULK, print_export, offer_export);
}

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

/* A caller's export lacks the secrets that it may not see, and must not come back to delete them.
 */
static bool keep_secrets(void *root, const char *path, const struct key *current)
{
	for (size_t i = 0; i < current->value_count; i++) {
		struct key *key =
			value_is_secret(current->values[i]) ? tree_edit(root, path) : NULL;

		if (key && !key_slot(key, current->values[i]))
			key_set(key, current->values[i]);
	}
	return true;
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
	if (call_has(call, OPTION_MERGE))
		tree_overlay(&root, to, source);
	else if (call_has(call, OPTION_NODE_ONLY))
		key_share_values(tree_make(&root, to), source);
	else
		tree_put(&root, to, source);
	if (!call_may(call, to, RIGHT_SECRETS) && tree_find(call->snapshot->tree, to))
		tree_walk(tree_find(call->snapshot->tree, to), to, keep_secrets, &root);
	if (!call_has(call, OPTION_NODE_ONLY))
		note_shares_in(call, source);
	scope_import(call, document.tree, &root);
	plan_keep_secrets(call, &root, &problems);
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

/* Keeps the differences in the subtree. Its ancestors come and go with it, and do not count. */
static void confine(const char *top, const struct changes *all, struct changes *inside,
		    struct problems *problems)
{
	for (size_t i = 0; i < all->count; i++) {
		const struct change *change = &all->items[i];
		bool is_comment =
			change->kind == CHANGE_VALUE && change_value(change)->kind == VALUE_COMMENT;

		if (is_comment && change_value(change)->id == COMMENT_KEYS_BELOW &&
		    !path_below(top, change->path) && path_below(change->path, top))
			continue; /* see keep_commented_top */
		if (path_below(top, change->path) &&
		    (change->kind != CHANGE_RENAME || *path_below(top, change->path)))
			changes_add(inside, *change);
		else if (change->kind == CHANGE_VALUE || !path_below(change->path, top))
			problems_add(problems, is_comment ? SEVERITY_WARNING : SEVERITY_ERROR,
				     (struct place){ .path = change->path },
				     "%s outside %s, and this edit can change nothing else",
				     is_comment ? "a comment is left out: it is" : "this is", top);
	}
}

/* A top key that has been commented out is a comment of its parent, just outside the subtree. */
static void keep_commented_top(struct call *call, const struct key *edited)
{
	CLEANUP(commented_keys_deinit) struct commented_keys keys = { 0 };
	CLEANUP(buffer_deinit) struct buffer parent = { 0 };
	CLEANUP(key_release) struct key *root = key_ref(call->snapshot->tree);
	const char *top = call->target.path.data;
	CLEANUP(memory_release) char *above = path_parent(top);

	if (!tree_spell(root, above, &parent))
		return;
	commented_keys_gather(&keys, edited, "/");
	for (struct commented_key *key = keys.items; key < keys.items + keys.count; key++) {
		struct commented_key moved = { key->text, parent.data, key->path, false, false };

		if (!path_below(top, key->owner) && path_below(top, key->path))
			commented_keys_store(&(struct commented_keys){ &moved, 1 }, &root);
	}
	diff_trees(call->snapshot->tree, root, plan_changes(call));
}

static void merge_edited(struct call *call, const struct key *base, const struct key *edited,
			 struct problems *problems)
{
	CLEANUP(changes_deinit) struct changes all = { 0 };
	CLEANUP(changes_deinit) struct changes differences = { 0 };
	CLEANUP(merge_deinit) struct merge merge = { 0 };
	CLEANUP(problems_deinit) struct problems again = { 0 };
	struct merge_rules rules = { .schema = call->snapshot->schema,
				     .limits = call->limits,
				     .keyring = call->keyring,
				     .known_secrets = call->snapshot->known_secrets,
				     .requester = call_requester(call),
				     .force = call_has(call, OPTION_FORCE),
				     .refuse_conflicts = !call_has(call, OPTION_FORCE) };

	diff_trees(base, edited, &all);
	confine(call->target.path.data, &all, &differences, problems);

	merge_edit(&merge, call->snapshot->tree, base, &differences,
		   (struct whole_edit){ base, &differences }, &rules);
	problems_append(problems, &merge.problems);
	if (problems->errors > 0)
		return;
	/* The merge has given the warnings, and knows nothing of room or of shares. */
	plan_towards(call, merge.memory, ORIGIN_EDIT, &again);
	problems_drop_warnings(&again);
	problems_append(problems, &again);
	if (problems->errors > 0)
		changes_deinit(plan_changes(call));
	else
		keep_commented_top(call, edited);
}

static bool plan_edit(struct call *call)
{
	CLEANUP(document_deinit) struct document original = { 0 };
	CLEANUP(document_deinit) struct document edited = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct xml_context xml = call_upload_context(call);
	struct span both = buffer_span(&call->offload.scratch);
	size_t original_size = checked_number(call, 1);
	struct span text = { both.data + original_size, both.size - original_size };

	if (!portable_read((struct span){ both.data, original_size }, "the original", &xml,
			   (struct span){ 0 }, &original, &call->error))
		return false;
	if (document_read(text, &xml, 0, &edited, &problems)) {
		problems_deinit(&problems); /* the merge reports those that the edit brought in */
		document_reconcile(&edited, original.tree, &xml, &problems);
		merge_edited(call, original.tree, edited.tree, &problems);
		if (problems.errors > 0 && problems_first_error(&problems)->rule == RULE_RIGHT)
			return problems_to_error(&problems, NULL, &call->error);
		if (problems.count > 0)
			document_locate(text, &xml, &problems);
	}
	return render_outcome_rest(call, plan_changes(call), &problems);
}

bool run_edit(struct call *call)
{
	uint64_t original_size;

	call_take_upload(call);
	if (!argument_number(call, call->arguments[1], "the original's size", &original_size))
		return false;
	if (original_size > call->offload.scratch.size)
		return call_fail(call, STATUS_INVALID_DATA,
				 "the upload is shorter than the original's size");
	return plan_start(call, ROUTE_EDIT, plan_edit, plan_send_outcome);
}

static bool check_upload(struct call *call)
{
	CLEANUP(document_deinit) struct document document = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct xml_context xml = call_upload_context(call);

	document_read(buffer_span(&call->offload.scratch), &xml, 0, &document, &problems);
	render_problems(call, &problems);
	return true;
}

bool run_check(struct call *call)
{
	if (!call->services->file || call->session->transfer.size > 0) {
		call_take_upload(call);
		return call_offload(call, WORKER_BULK, check_upload, NULL);
	}
	if (call->services->file->error.status != STATUS_OK &&
	    call->services->file->problems.count == 0) {
		call->error = call->services->file->error;
		return false;
	}
	render_problems(call, &call->services->file->problems);
	return true;
}
