/* The steps that imports, restores, rollbacks and schema changes share: lock, plan, commit. */
#include "daemon/server/commands/change/planned_change.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/change/merge.h"
#include "daemon/model/change/read_set.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/schema_merge.h"
#include "daemon/model/secret/secrecy.h"
#include "daemon/server/commands/change/fallbacks.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/file_sync/file_sync.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/history/unlabelled.h"
#include "daemon/xml/schema/schema_file.h"

struct plan {
	struct attachment attachment;
	enum route route;
	call_step *work, *reply;
	bool locks_target;
	bool is_refused; /* it has errors, which the reply lists */
	bool has_fallbacks;
};

static struct plan *plan_of(const struct call *call)
{
	return CONTAINER_OF(call->attachment, struct plan, attachment);
}

struct xml_context call_xml_context(const struct call *call, const struct schema *schema,
				    const struct limits *limits)
{
	return (struct xml_context){ schema, limits, call->keyring, .known_scopes = NULL };
}

void plan_find_top(const struct key *root, const char *path, struct buffer *top)
{
	const char *rest = path;
	struct lineage lineage;
	struct span name = { 0 };

	lineage_find(&lineage, root, rest);
	lineage_path(&lineage, lineage.count - 1, top);
	for (size_t i = 0; i < lineage.count; i++)
		path_next(&rest, &name);
	if (!lineage.complete)
		path_push(top, name);
}

struct key **plan_reads(struct call *call)
{
	if (!call->commit.reads && call->commit.retries.count > 0)
		call->commit.reads = key_new(span_of(""));
	return &call->commit.reads;
}

static bool make_plan(struct call *call)
{
	if (!plan_of(call)->work(call))
		return false;
	read_set_add_changes(&call->commit.reads, plan_changes(call));
	return plan_of(call)->is_refused || call_end_plan(call);
}

static bool planned(struct call *call)
{
	return plan_of(call)->is_refused ? plan_send_outcome(call)
					 : call_commit(call, plan_of(call)->reply);
}

static bool locked(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer top = { 0 };

	plan_find_top(call->snapshot->tree, call->target.path.data, &top);
	if (call->handle && plan_of(call)->locks_target &&
	    !path_below(call->handle->path, top.data))
		return refuse_missing_key(call, top.data); /* deleted while the lock was awaited */
	if (plan_of(call)->locks_target &&
	    !call_require_subtree(call, call->target.path.data, RIGHT_WRITE))
		return false;
	call->target.root = NULL;
	return call_offload(call, WORKER_BULK, make_plan, planned);
}

static bool plan_again(struct call *call)
{
	call_begin(call, plan_of(call)->route);
	return locked(call);
}

bool plan_start_on(struct call *call, struct span paths, enum route route, call_step *work,
		   call_step *reply)
{
	CLEANUP(buffer_deinit) struct buffer top = { 0 };
	CLEANUP(memory_release) const char **listed = NULL;
	struct plan *plan = call_attach(call, sizeof(*plan));
	size_t count = 0;

	*plan = (struct plan){ plan->attachment, route, work, reply, .locks_target = !paths.size };
	call_begin(call, route);
	if (call_has(call, OPTION_DRYRUN))
		return locked(call);
	call_allow_replan(call, plan_again);
	if (plan->locks_target) {
		plan_find_top(call->snapshot->tree, call->target.path.data, &top);
		return call_lock(call, top.data, true, call->session->timeout_ms, locked);
	}
	for (size_t at = 0; at < paths.size; at += strlen(paths.data + at) + 1) {
		listed = memory_extend(listed, count, sizeof(*listed));
		listed[count++] = paths.data + at;
	}
	return call_lock_all(call, listed, count, call->session->timeout_ms, locked);
}

bool plan_start(struct call *call, enum route route, call_step *work, call_step *reply)
{
	return plan_start_on(call, (struct span){ 0 }, route, work, reply);
}

bool plan_send_outcome(struct call *call)
{
	render_commit_head(call, plan_of(call)->has_fallbacks);
	return call_send_offloaded(call);
}

bool plan_record_outcome(struct call *call)
{
	return file_sync_record(call, plan_send_outcome);
}

struct xml_context call_upload_context(const struct call *call)
{
	return (struct xml_context){ call->snapshot->schema, call->limits,	   call->keyring,
				     call->snapshot->tree,   call->snapshot->tree, .today = NULL };
}

void plan_keep_secrets(struct call *call, struct key **root, struct problems *problems)
{
	if (!call_has(call, OPTION_FORCE))
		secrets_keep(root, call->snapshot, call->keyring, problems);
}

void plan_towards(struct call *call, const struct key *root, enum origin origin,
		  struct problems *problems)
{
	CLEANUP(buffer_deinit) struct buffer top = { 0 };
	struct diff_options options = { .ignore_volatile = true,
					.lists_resets =
						call_drafts_blindly(call, call->target.path.data),
					.most_bytes = call->limits->transaction_bytes };
	struct admission admission = call_admission(call, root, origin);

	plan_find_top(call->snapshot->tree, call->target.path.data, &top);
	call_note_write(call, top.data);

	bool is_whole = diff_keys(tree_find(call->snapshot->tree, top.data),
				  tree_find(root, top.data), top.data, options, plan_changes(call));

	(is_whole ? admit : admit_whole)(&admission, problems);
}

/* The scope above the target keeps its definitions, which may have changed since the source's day.
 */
static void settle_below_scope(struct call *call, struct key **root)
{
	const char *path = call->target.path.data;
	struct conversion conversion = call_conversion(call);
	const struct key *scope = scope_find(call->snapshot->tree, path);

	if (scope && scope != tree_find(call->snapshot->tree, path))
		values_convert(root, path, &conversion);
}

/* Going back is this host's business, and must not take the others along unasked. */
static void keep_shares(struct call *call, struct key **root, struct problems *warnings)
{
	EACH_SHARE (share, call->snapshot->shares) {
		if (path_below(share->path, call->target.path.data) ||
		    !share_take_from(share, root, call->snapshot->tree))
			continue;

		struct problem *problem = problems_add(
			warnings, SEVERITY_WARNING, (struct place){ .path = share->path },
			"left as it is, because it is the share %s; to change it on every host, "
			"name its path in a rollback or an import",
			share->name);

		if (problem)
			problem->rule = RULE_SHARE;
	}
}

void plan_replace(struct call *call, const struct key *source, enum origin origin,
		  struct problems *problems)
{
	CLEANUP(key_release) struct key *root = key_ref(call->snapshot->tree);

	if (source)
		tree_put(&root, call->target.path.data, source);
	else
		tree_remove(&root, call->target.path.data);
	keep_shares(call, &root, problems);
	read_set_add_key(plan_reads(call), call->target.path.data,
			 shares_containing(call->snapshot->shares, call->target.path.data)
				 ? READ_SUBTREE
				 : READ_PRESENCE);
	settle_below_scope(call, &root);
	plan_keep_secrets(call, &root, problems);
	plan_towards(call, root, origin, problems);
}

char *plan_file_name(const struct call *call, const char *unnamed)
{
	return memory_string(call_has(call, OPTION_FILE) ? call->options[OPTION_FILE]
							 : span_of(unnamed));
}

bool plan_conclude(struct call *call, const struct problems *problems, const char *file)
{
	if (problems->errors > 0 && !call_has(call, OPTION_FILE))
		return problems_to_error(problems, file, &call->error);
	if ((plan_of(call)->is_refused = problems->errors > 0))
		changes_deinit(plan_changes(call));
	return render_outcome_rest(call, plan_changes(call), problems);
}

bool plan_add_fallbacks(struct call *call)
{
	if (!call_has(call, OPTION_DRYRUN))
		return true;

	CLEANUP(key_release) struct key *root = key_ref(call->snapshot->tree);

	changes_apply(plan_changes(call), &root, 0, 0);
	plan_of(call)->has_fallbacks = true;
	return entry_fallbacks(call, root);
}

bool check_unguarded(struct call *call)
{
	return !call_has(call, OPTION_UNGUARDED) || call_has(call, OPTION_DRYRUN) ||
	       call_fail(call, STATUS_ERR, "UNGUARDED is only for a DRYRUN");
}

bool plan_target(struct call *call, struct span path)
{
	call->target.handle = NULL;
	return argument_path(call, path, &call->target) &&
	       call_require_subtree(call, call->target.path.data, RIGHT_WRITE);
}

void plan_describe(struct call *call, const char *format, ...)
{
	struct buffer text = { 0 };
	va_list arguments;

	if (call->commit.transaction->message)
		return;
	va_start(arguments, format);
	buffer_vprintf(&text, format, arguments);
	va_end(arguments);
	call->commit.transaction->message = text.data;
}

const struct schema *plan_regain_definitions(struct call *call, const char *file)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(schema_release) struct schema *earlier = NULL;
	const struct schema *current = call->snapshot->schema;

	if (stored_xml_read(call->folder->disk, file, &bytes) == 0)
		earlier = schema_file_read(buffer_span(&bytes), &widest_limits, NULL, &problems);
	if (!earlier)
		return current;

	CLEANUP(schema_release) struct schema *both = schema_union(current, earlier);

	if (schema_equal(both, current))
		return current;
	return call->commit.transaction->schema = schema_ref(both);
}
