/* Whole files over the wire. The client opens them; the daemon sees only the transfer buffer. */
#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/history/backup.h"
#include "daemon/store/history/history.h"

#include "daemon/server/commands/data/references.h"
#include <inttypes.h>

static const size_t large_file_bytes = 512 * KIB, start_bytes = 16 * KIB, few_keys = 1000;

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
	if (!call_may_subtree(call, path, RIGHT_SECRETS)) {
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
static bool read_keyless_file(struct call *call, const struct key *top, const char *path,
			      struct buffer *keyless)
{
	CLEANUP(buffer_deinit) struct buffer start = { 0 };
	struct base_header header;

	return !call->services->file &&
	       base_read_header(call->folder, call->offload.saved, &header) &&
	       header.size > large_file_bytes && tree_measure(top, path).keys <= few_keys &&
	       base_read_start(call->folder, call->offload.saved, start_bytes, &start) &&
	       document_write_keyless(buffer_span(&start), keyless);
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
	      read_keyless_file(call, tree_find(tree, top.data), top.data, &previous)))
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

static bool check_upload(struct call *call)
{
	CLEANUP(document_deinit) struct document document = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct xml_context xml = call_upload_context(call);

	if (document_read(buffer_span(&call->offload.scratch), &xml, 0, &document, &problems) &&
	    problems.errors == 0) {
		check_file_references(call, document.tree, &problems);
		document_locate(buffer_span(&call->offload.scratch), &xml, &problems);
	}
	render_problems(call, &problems);
	return true;
}

static bool check_served_tree(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { .secret = true };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct xml_context xml = call_upload_context(call);

	check_file_references(call, call->snapshot->tree, &problems);
	if (problems.count > 0) {
		read_previous(call, &bytes);
		document_locate(buffer_span(&bytes), &xml, &problems);
	}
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
	if (call->services->file->problems.count == 0)
		return check_served_tree(call);
	render_problems(call, &call->services->file->problems);
	return true;
}
