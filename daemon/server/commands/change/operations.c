/* Keeps what the operations of a CHANGE have named, and what is wrong with them. */
#include "daemon/server/commands/change/operations.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/read_set.h"
#include "daemon/server/handle.h"

void operations_init(struct operations *operations, struct call *call)
{
	*operations = (struct operations){ .call = call,
					   .working_copy = NEW(struct handle),
					   .state = snapshot_copy(call->snapshot),
					   .scopes = key_new(span_of("")),
					   .settled_schema = schema_ref(call->snapshot->schema) };
	operations->working_copy->path = "/";
	operations->working_copy->root = key_ref(call->snapshot->tree);
}

void operations_deinit(struct operations *operations)
{
	key_unref(operations->renamed);
	key_unref(operations->working_copy->root);
	changes_deinit(&operations->working_copy->notes);
	changes_deinit(&operations->working_copy->copies);
	written_shares_deinit(&operations->working_copy->written);
	free(operations->working_copy);
	snapshot_deinit(&operations->state);
	problems_deinit(&operations->problems);
	key_unref(operations->named);
	key_unref(operations->scopes);
	schema_unref(operations->settled_schema);
	for (size_t i = 0; i < operations->pruning_count; i++)
		free(operations->prunings[i].path);
	free(operations->prunings);
	key_unref(operations->watched);
}

void operation_name_key(struct call *call, const char *path, bool with_subtree)
{
	if (!call->operations || !call->operations->named)
		return;

	struct key *key = tree_make(&call->operations->named, path);

	key->changed = call->operations->number;
	key->implied |= with_subtree;
	read_set_add_key(call->operations->reads, path,
			 with_subtree ? READ_SUBTREE : READ_PRESENCE);
}

static struct value *new_mark(const struct operations *operations, struct value_header header)
{
	header.type = TYPE_DWORD;
	return value_new_dword(header, (uint32_t)operations->number);
}

static void name_value(struct operations *operations, const char *path, struct value_header header)
{
	if (!operations || !operations->named)
		return;

	CLEANUP(value_release) struct value *mark = new_mark(operations, header);

	key_set(tree_make(&operations->named, path), mark);
}

void operation_name_value(struct call *call, const char *path, enum value_kind kind, uint32_t id)
{
	name_value(call->operations, path,
		   (struct value_header){ .id = id, .kind = (uint8_t)kind });
	if (kind == VALUE_PROPERTY)
		operation_read_value(call, path, id);
}

void operation_spare_value(struct call *call, const char *path, uint32_t id)
{
	name_value(call->operations, path,
		   (struct value_header){ .id = id, .form = FORM_FORGOTTEN });
}

bool operation_only_spared(const struct value *named)
{
	return named->form == FORM_FORGOTTEN;
}

void operation_read_value(struct call *call, const char *path, uint32_t id)
{
	if (!call->operations || !*call->operations->reads)
		return;

	CLEANUP(value_release)
	struct value *mark = new_mark(call->operations, (struct value_header){ .id = id });

	read_set_add_value(call->operations->reads, path, mark);
}

void operation_note_redefinition(struct call *call, const char *path)
{
	if (!call->operations)
		return;

	struct key *scope = tree_make(&call->operations->scopes, path);

	scope->changed = call->operations->number;
	scope->implied = call->operations->is_unsettled = true;
}

static enum rule rule_of(const struct error *error)
{
	switch (error->status) {
	case STATUS_ACCESS_DENIED:
		return RULE_RIGHT;
	case STATUS_LIMIT_EXCEEDED:
		return RULE_LIMIT;
	case STATUS_CONFLICT:
	case STATUS_CHANGES_LOST:
		return RULE_CONDITION;
	default:
		return RULE_NONE;
	}
}

static void report(struct operations *operations, size_t number, enum severity severity,
		   struct place place, enum rule rule, const struct error *error)
{
	struct problem *problem =
		problems_add(&operations->problems, severity, place, "%s", error->text);

	if (problem) {
		problem->status = error->status;
		problem->rule = rule_of(error) ? rule_of(error) : rule;
		problem->operation = number;
	}
}

void operations_report(struct operations *operations, size_t number, enum severity severity,
		       struct place place, const struct error *error)
{
	report(operations, number, severity, place, RULE_NONE, error);
}

void operations_refuse(struct operations *operations, enum rule rule, const struct error *error)
{
	report(operations, operations->number, SEVERITY_ERROR, (struct place){ 0 }, rule, error);
}
