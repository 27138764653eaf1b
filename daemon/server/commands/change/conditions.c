/*
 * The conditions of a CHANGE. They are about memory as it is before any operation, wherever they
 * stand among them.
 *
 * A key knows its last change, but a deleted key knows nothing, and none knows of those below it.
 * For these, IFUNCHANGED marks the key in `watched`, and one pass over the log serves them all.
 * There `changed` is the operation, `time` the change number, and `implied` stands for SUBTREE.
 */
#include "daemon/server/commands/change/conditions.h"

#include "daemon/server/commands/data/assignment.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/journal/journal_read.h"

#include "daemon/model/secret/secret.h"
#include "daemon/server/commands/data/references.h"
#include <inttypes.h>

#define CONFLICT(...) call_fail(call, STATUS_CONFLICT, __VA_ARGS__)

static const struct key *key_before(const struct call *call)
{
	return tree_find(call->snapshot->tree, call->target.path.data);
}

bool run_if_key(struct call *call)
{
	return key_before(call) ? call_ok(call)
				: CONFLICT("there is no key %s", call->target.path.data);
}

bool run_if_no_key(struct call *call)
{
	return key_before(call) ? CONFLICT("the key %s exists already", call->target.path.data)
				: call_ok(call);
}

/* The key's own value of the property, or NULL. */
static bool find_value(struct call *call, struct lineage *lineage, const struct value **value)
{
	struct named_property named;

	lineage_find(lineage, call->snapshot->tree, call->target.path.data);
	if (!argument_property(call, lineage, call->arguments[1], &named))
		return false;
	operation_read_value(call, call->target.path.data, named.id);
	*value = lineage->complete ? key_property(lineage->keys[lineage->count - 1], named.id)
				   : NULL;
	return true;
}

bool run_if_no_data(struct call *call)
{
	const struct value *value = NULL;
	struct lineage lineage;

	if (!find_value(call, &lineage, &value))
		return false;
	return value ? CONFLICT("%s sets %.*s already", call->target.path.data,
				QUOTE(call->arguments[1]))
		     : call_ok(call);
}

/* The words are read as the type that the value has, which the schema may not know. */
static struct value *expected_value(struct call *call, struct assignment assignment,
				    const struct lineage *lineage, const struct value *held)
{
	CLEANUP(buffer_deinit) struct buffer user_type = { 0 };
	CLEANUP(buffer_deinit) struct buffer attributes = { 0 };

	buffer_printf(&user_type, "%" PRIu32, held->user_type);
	buffer_printf(&attributes, "%u", held->attributes);
	assignment.header = (struct span[]){ span_of(data_type_name(held->type)),
					     buffer_span(&user_type), buffer_span(&attributes) };
	return assignment_value(call, &assignment, lineage);
}

/* A client that knows nothing of references gives the result that it has read. */
static bool is_result(struct call *call, const struct lineage *lineage, const struct value *held,
		      const struct value *expected)
{
	CLEANUP(value_release) struct value *result = NULL;
	struct resolver resolver = call_resolver(call);
	struct record record = { .value = held };

	resolver.root = lineage->keys[0];
	if (!record_resolve(call, &resolver, lineage, &record, &result) || !result ||
	    record.lacks_secrets)
		return false;

	CLEANUP(value_release)
	struct value *opened = secret_reveal(call->keyring, expected, &call->error);

	return opened && span_equal(value_data(opened), value_data(result));
}

bool run_if_data(struct call *call)
{
	struct assignment assignment = assignment_at(call, 1, false);
	const char *path = call->target.path.data;
	const struct value *value = NULL;
	struct lineage lineage;

	if (!find_value(call, &lineage, &value))
		return false;
	if (!value || value_is_null(value))
		return CONFLICT("%s does not set %.*s", path, QUOTE(assignment.property));
	if (value_is_secret(value) && !call_require(call, path, RIGHT_SECRETS))
		return false;

	assignment.is_reference = value->is_reference;

	CLEANUP(value_release)
	struct value *expected = expected_value(call, assignment, &lineage, value);

	return expected && (span_equal(value_data(expected), value_data(value)) ||
			    is_result(call, &lineage, value, expected))
		       ? call_ok(call)
		       : CONFLICT("%s has another value of %.*s", path, QUOTE(assignment.property));
}

bool key_is_unchanged(struct call *call, struct span since, uint64_t *number)
{
	const struct key *key = key_before(call);

	if (!argument_number(call, since, "the change number", number))
		return false;
	if (*number > call->snapshot->number)
		return CONFLICT("there has been no change %" PRIu64 " yet", *number);
	if (!key)
		return call->operations || refuse_missing_key(call, call->target.path.data);
	return key->changed <= *number ||
	       CONFLICT("%s has changed since change %" PRIu64 ", last with change %" PRIu64,
			call->target.path.data, *number, key->changed);
}

static void watch(struct operations *operations, const char *path, uint64_t since,
		  bool with_subtree)
{
	if (!operations->watched || since < operations->watched_since)
		operations->watched_since = since;
	if (!operations->watched)
		operations->watched = key_new(span_of(""));

	struct key *key = tree_make(&operations->watched, path);

	if (!key->changed || since < key->time)
		key->time = since;
	key->changed = operations->number;
	key->implied |= with_subtree;
}

bool run_if_unchanged(struct call *call)
{
	bool with_subtree = call_has(call, OPTION_SUBTREE);
	uint64_t since = 0;

	if (with_subtree && !call->operations)
		return call_fail(call, STATUS_ERR, "SUBTREE is only for an operation of CHANGE");
	if ((with_subtree && !call_require_subtree(call, call->target.path.data, RIGHT_READ)) ||
	    !key_is_unchanged(call, call->arguments[2], &since))
		return false;
	if (call->operations && since < call->snapshot->number &&
	    (with_subtree || !key_before(call)))
		watch(call->operations, call->target.path.data, since, with_subtree);
	return call_ok(call);
}

static void check_change(struct operations *operations, const char *path, uint64_t number)
{
	CLEANUP(buffer_deinit) struct buffer watched = { 0 };
	struct lineage lineage;
	struct error error;

	lineage_find(&lineage, operations->watched, path);
	for (size_t i = 0; i < lineage.count; i++) {
		const struct key *key = lineage.keys[i];

		if (!key->changed || number <= key->time ||
		    !(key->implied || (lineage.complete && i + 1 == lineage.count)))
			continue;
		error_format(&error, STATUS_CONFLICT,
			     "%s has changed since change %" PRIu64 "; see change %" PRIu64, path,
			     key->time, number);
		operations_report(operations, key->changed, SEVERITY_ERROR, (struct place){ 0 },
				  &error);
		lineage_path(&lineage, i, &watched);
		tree_edit(&operations->watched, watched.data)->changed = 0; /* once is enough */
		return;
	}
}

static bool check_transaction(void *operations, const struct transaction *transaction)
{
	for (size_t i = 0; i < transaction->changes.count; i++)
		check_change(operations, transaction->changes.items[i].path, transaction->number);
	return true;
}

bool operations_check_log(struct operations *operations)
{
	struct call *call = operations->call;
	struct journal_scan scan = { .since = operations->watched_since,
				     .until = call->snapshot->number,
				     .visit = check_transaction,
				     .context = operations,
				     .stop_at_gap = true };

	if (!operations->watched)
		return true;
	return journal_read(call->folder, &scan, &call->error) &&
	       (!(scan.gap || scan.skipped) ||
		call_fail(call, STATUS_CHANGES_LOST,
			  "the changes after %" PRIu64 " are no longer all in the log",
			  scan.since));
}
