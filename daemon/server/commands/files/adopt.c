/*
 * ADOPT: makes the tree equal to a file, whatever its version numbers say. After the commit, file
 * sync makes the file a version (store/edits/adoption.c), so that later edits of it have a base.
 */
#include "daemon/base/memory.h"
#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/history/portable.h"
#include "daemon/store/history/replace.h"
#include "daemon/xml/reconcile.h"

static bool read_own_file(struct call *call)
{
	struct shared_file file;

	shared_file_init(&file, call->folder, METABASE_NAME, &(struct known_content){ 0 });
	call->offload.scratch.secret = true;

	int result = shared_file_read(&file, call->limits->file_bytes, &call->offload.scratch);

	return result == 0 || shared_file_unreadable(&file, result, &call->error);
}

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
