/* Setting a reference, reading its result, and asking what a key lacks and who uses a value. */
#include "daemon/server/commands/data/references.h"

#include "daemon/base/memory.h"
#include "daemon/model/reference/results.h"
#include "daemon/server/commands/data/working_copy.h"
#include "daemon/server/commands/steps.h"

struct resolver call_resolver(struct call *call)
{
	return (struct resolver){
		.root = call->target.root,
		.schema = call->snapshot->schema,
		.shares = call->snapshot->shares,
		.keyring = call->keyring,
		.limits = call->limits,
		.requester = call->session->peer.administrator ? NULL : call_requester(call),
	};
}

bool record_resolve(struct call *call, struct resolver *resolver, const struct lineage *lineage,
		    struct record *record, struct value **made)
{
	CLEANUP(resolution_deinit) struct resolution resolution = { 0 };
	const struct value *reference = record->value;
	size_t origin = 0;

	if (!reference || !reference->is_reference)
		return true;
	lineage_inherit(lineage, reference->id, &origin);
	if (!reference_resolve(resolver, lineage, origin, reference, &resolution)) {
		call->error = *resolution.failure;
		record->marks |= call->error.status == STATUS_SEALED ? MARK_SEALED : 0U;
		return error_prefix(&call->error, "%s: %s: ", call->target.path.data,
				    value_name(reference));
	}
	value_release(made);
	record->value = *made = value_ref(resolution.value);
	record->reference = reference;
	record->marks |= MARK_RESULT;
	record->lacks_secrets = resolution.lacks_secrets;
	return true;
}

void render_own_record(struct call *call, struct record record)
{
	CLEANUP(value_release) struct value *made = NULL;

	if (record.value->is_reference) {
		struct resolver resolver = call_resolver(call);
		struct lineage lineage;

		lineage_find(&lineage, call->target.root, record.path);
		record_resolve(call, &resolver, &lineage, &record, &made);
	}
	render_record(call, record);
}

bool run_set_reference(struct call *call)
{
	struct assignment assignment = assignment_at(call, 2, false);

	assignment.is_reference = true;
	return working_copy_assign(call, &assignment) && call_ok(call);
}

struct key_check {
	struct resolver resolver;
	struct problems *problems;
	bool has_subtree, is_part;
	const char *path;
	bool is_base; /* of other keys, and so may be incomplete */
};

static struct problem *add_problem(struct key_check *check, const char *name, enum status status,
				   const char *message)
{
	bool is_allowed = status == STATUS_DATA_NOT_FOUND && (check->is_base || check->is_part);
	struct problem *problem = problems_add(
		check->problems, is_allowed ? SEVERITY_WARNING : SEVERITY_ERROR,
		(struct place){ .path = check->path, .property = name }, "%s", message);

	if (problem) {
		problem->status = status;
		problem->rule = RULE_REFERENCE;
	}
	return problem;
}

static bool note_failure(void *context, const char *name, const struct resolution *failed)
{
	struct key_check *check = context;
	enum status status = failed->failure->status;

	for (size_t i = 0; i < failed->lack_count; i++) {
		const struct lack *lack = &failed->lacks[i];
		struct problem *problem =
			add_problem(check, name, STATUS_DATA_NOT_FOUND, lack->message);

		if (problem) {
			problem->source_path = memory_string(span_of(lack->path));
			problem->source = memory_string(span_of(lack->name));
		}
	}
	if (status != STATUS_ACCESS_DENIED && status != STATUS_SEALED &&
	    (status != STATUS_DATA_NOT_FOUND || failed->lack_count == 0))
		add_problem(check, name, status, failed->failure->text);
	/* However many warnings there are, an error still gets the last place. */
	return !problems_full(check->problems) || check->problems->errors == 0;
}

static bool check_key(void *context, const char *path, const struct key *key)
{
	struct key_check *check = context;
	struct lineage lineage;

	lineage_find(&lineage, check->resolver.root, path);
	check->resolver.lists_lacks = true;
	check->path = path;
	check->is_base = key_child_count(key) > 0;
	return key_each_failure(&check->resolver, &lineage, note_failure, check) &&
	       check->has_subtree;
}

bool run_check_key(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	const struct key *top = tree_spell(call->target.root, call->target.path.data, &path);
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct key_check check = { call_resolver(call), &problems,
				   .has_subtree = call_has(call, OPTION_SUBTREE) };

	if (call_has(call, OPTION_SUBTREE) &&
	    !call_require_subtree(call, call->target.path.data, RIGHT_READ))
		return false;
	if (!top)
		return refuse_missing_key(call, call->target.path.data);
	tree_walk(top, path.data, check_key, &check);
	render_problems(call, &problems);
	return true;
}

void check_file_references(struct call *call, const struct key *root, struct problems *problems)
{
	struct key_check check = { call_resolver(call), problems, .has_subtree = true,
				   .is_part = root->implied };

	check.resolver.root = root;
	check.resolver.shares = NULL;
	tree_walk(root, "/", check_key, &check);
}

struct use_list {
	struct result_search search;
	struct call *call;
	struct resolver resolver; /* watches for the value */
	size_t count;
};

static bool uses_value(struct use_list *list, const struct lineage *lineage, uint32_t id)
{
	CLEANUP(resolution_deinit) struct resolution resolution = { 0 };

	setting_resolve(&list->resolver, lineage, id, &resolution);
	return resolution.has_watched &&
	       !(resolution.failure && resolution.failure->status == STATUS_ACCESS_DENIED);
}

/* A key that only inherits the use from one that is listed is left out. */
static void list_use(struct result_search *search, const struct result *result)
{
	struct use_list *list = CONTAINER_OF(search, struct use_list, search);
	struct call *call = list->call;
	struct lineage lineage = search->old_lineage;
	uint32_t id = result->use->id;
	size_t origin = 0;

	if (!result->before.reference || !call_may(call, search->path.data, RIGHT_READ) ||
	    call->out->size > call->limits->output_bytes || !uses_value(list, &lineage, id))
		return;
	lineage_inherit(&lineage, id, &origin);
	if (origin < --lineage.count && result->above && uses_value(list, &lineage, id))
		return;

	CLEANUP(buffer_deinit) struct buffer origin_path = { 0 };
	CLEANUP(value_release) struct value *made = NULL;

	lineage_path(&search->old_lineage, origin, &origin_path);

	struct record record = { .value = result->before.reference,
				 .path = origin_path.data,
				 .marks = origin < lineage.count ? MARK_INHERITED : 0 };

	record_resolve(call, &list->resolver, &search->old_lineage, &record, &made);
	resp_array(call->out, 2);
	resp_string(call->out, search->path.data);
	render_record(call, record);
	list->count++;
}

bool run_get_uses(struct call *call)
{
	struct named_property named;
	struct lineage lineage;
	size_t start = call->out->size;

	call->target.root = call->snapshot->tree;
	lineage_find(&lineage, call->target.root, call->target.path.data);
	if (!lineage.complete)
		return refuse_missing_key(call, call->target.path.data);
	if (!argument_property(call, &lineage, call->arguments[1], &named))
		return false;

	const struct watched_value watched = { lineage.keys[lineage.count - 1], lineage.count - 1,
					       named.id };
	struct use_list list = { .search = { .before = call->snapshot,
					     .keyring = call->keyring,
					     .limits = call->limits,
					     .judge = list_use },
				 .call = call,
				 .resolver = call_resolver(call) };

	list.resolver.watched = &watched;
	if (named.property &&
	    !results_visit_uses(&list.search, call->target.path.data, named.property->name))
		return call_fail(call, STATUS_LIMIT_EXCEEDED,
				 "finding them would take more than %d look-ups",
				 RESULTS_MOST_WORK);
	resp_wrap_array(call->out, start, list.count);
	return true;
}
