/*
 * FROMFOLDER. Drift is decided from the snapshot that the plan is made from, and so under the same
 * lock. The marks of applied.h decide it. The log is read only to say who wrote what, and when.
 */
#include "daemon/server/commands/change/drift.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/applied.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/journal/journal_read.h"

#include "daemon/model/trial/trial.h"
#include <inttypes.h>
#include <time.h>

enum {
	MOST_REPORTED = 80, /* so that one warning more can count the rest */
	MESSAGE_QUOTED_BYTES = 200,
	MOST_IN_MESSAGE = 5,
};

bool run_from_folder(struct call *call)
{
	call->operations->is_folder = true;
	call->operations->overwrites |= call_has(call, OPTION_OVERWRITE);
	return call_ok(call);
}

struct drift {
	struct key *marks; /* of those that are listed */
	struct drifted {
		const struct change *change;
		struct transaction *writer; /* the last, or NULL if the log lacks it */
	} listed[MOST_REPORTED];
	size_t count, total;
};

static bool is_same_slot(const struct change *one, const struct change *other)
{
	const char *below = path_below(one->path, other->path);

	if (!below || *below)
		return false;
	if (one->kind != CHANGE_VALUE)
		return other->kind == CHANGE_ADD || other->kind == CHANGE_DELETE;
	return other->kind == CHANGE_VALUE &&
	       value_compare_slot(change_value(one), change_value(other)) == 0;
}

static bool note_writer(void *context, const struct transaction *transaction)
{
	struct drift *drift = context;

	for (size_t i = 0; i < transaction->changes.count; i++) {
		const struct change *change = &transaction->changes.items[i];

		if (!change_is_marked(drift->marks, change))
			continue;
		for (struct drifted *each = drift->listed; each < drift->listed + drift->count;
		     each++) {
			if (!is_same_slot(each->change, change))
				continue;
			transaction_unref(each->writer);
			each->writer = transaction_ref(transaction);
		}
	}
	return true;
}

static void describe_writer(const struct transaction *writer, struct buffer *text)
{
	time_t seconds = (time_t)(writer->time / 1000000);
	enum route route = transaction_origin(writer);
	char stamp[32];
	struct tm parts;

	strftime(stamp, sizeof(stamp), "%Y-%m-%d %H:%M:%S", localtime_r(&seconds, &parts));
	buffer_printf(text, "by %s", writer->author.user);
	if (writer->host)
		buffer_printf(text, " on %s", writer->host);
	buffer_printf(text, " at %s (change %" PRIu64 ", via %s)", stamp, writer->number,
		      route == ROUTE_EDIT ? "hand edit" : route_name(route));
	if (writer->message && strlen(writer->message) <= MESSAGE_QUOTED_BYTES)
		buffer_printf(text, ": %s", writer->message);
}

static void add_problem(struct operations *operations, size_t number, struct place place,
			const char *text)
{
	struct problem *problem = problems_add(
		&operations->problems, operations->overwrites ? SEVERITY_WARNING : SEVERITY_ERROR,
		place, "drift: %s", text);

	if (problem) {
		problem->status = STATUS_CONFLICT;
		problem->rule = RULE_DRIFT;
		problem->operation = number;
	}
}

static void report(struct operations *operations, const struct admission *admission,
		   const struct drifted *drifted)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	const struct change *change = drifted->change;
	const struct value *value = change->kind == CHANGE_VALUE ? change_value(change) : NULL;

	if (value && value->is_scoped)
		buffer_append_string(&name, value_name(value));
	else if (value)
		value_print_name(operations->state.schema, value, &name);
	if (!value)
		buffer_printf(&text, "the key was %s ",
			      change->kind == CHANGE_ADD ? "removed" : "added");
	else if (!change->before)
		buffer_append_string(&text, "removed ");
	else
		buffer_append_string(&text, change_is_definition(change) ? "defined " : "set ");
	if (drifted->writer)
		describe_writer(drifted->writer, &text);
	else
		buffer_append_string(&text, "longer ago than the log goes back");
	add_problem(operations, admission->blame(admission->context, change, NULL, SEVERITY_ERROR),
		    (struct place){ .path = change->path,
				    .property = value ? buffer_string(&name) : NULL },
		    buffer_string(&text));
}

/* Beside the new value, a mark leads from the old id to the new. */
void drift_note_renamed(struct operations *operations, const char *path, const struct value *old,
			const struct value *new)
{
	struct value_header header = { .id = old->id, .kind = VALUE_COMMENT, .type = TYPE_DWORD };

	if (!operations->is_folder)
		return;
	if (!operations->renamed)
		operations->renamed = key_new(span_of(""));

	CLEANUP(value_release) struct value *mark = value_new_dword(header, new->id);
	struct key *key = tree_make(&operations->renamed, path);

	key_set(key, mark);
	key_set(key, new);
}

static const struct value *find_value(const struct key *key, enum value_kind kind, uint32_t id)
{
	for (size_t i = 0; key && i < key->value_count; i++)
		if (key->values[i]->kind == kind && key->values[i]->id == id)
			return key->values[i];
	return NULL;
}

static bool is_only_renamed(const struct operations *operations, const struct change *change)
{
	if (!operations->renamed || change->kind != CHANGE_VALUE || !change->before)
		return false;

	const struct key *key = tree_find(operations->renamed, change->path);
	const struct value *mark = find_value(key, VALUE_COMMENT, change->before->id);
	const struct value *made =
		mark ? find_value(key, change->before->kind, value_dword(mark)) : NULL;
	const struct key *now = tree_find(operations->working_copy->root, change->path);

	return made && now && value_equal(made, key_slot(now, made));
}

/* A secret that the folder only names may be anything, and so may a value on trial. */
static bool confirm_key(void *context, const char *path, const struct key *named)
{
	struct operations *operations = context;
	const struct snapshot *before = operations->call->snapshot;
	struct key **confirmed = &operations->call->commit.transaction->confirmed;
	const struct key *old = tree_find(before->tree, path);
	const struct key *new = tree_find(operations->working_copy->root, path);

	if (!old || !new)
		return true;
	if (!applied_has(before->applied, path, NULL) &&
	    !trials_hold(before->stored, before->schema,
			 &(struct change){ .kind = CHANGE_ADD, .path = path }))
		applied_add(confirmed, path, NULL);
	for (size_t i = 0; i < named->value_count; i++) {
		const struct value *value = key_slot(new, named->values[i]);

		if (value && !operation_only_spared(named->values[i]) &&
		    value_equal(value, key_slot(old, value)) &&
		    !applied_has(before->applied, path, value) &&
		    !trials_hold(before->stored, before->schema,
				 &(struct change){ .path = path, .after = (struct value *)value }))
			applied_add(confirmed, path, value);
	}
	return true;
}

/* The warnings go to a draft's proposer, and whoever commits it has to see them too. */
static void tell_reviewer(struct operations *operations, size_t first_problem, size_t total)
{
	const struct problems *problems = &operations->problems;
	char **message = &operations->call->commit.transaction->message;
	struct buffer text = { 0 };
	size_t told = 0;

	buffer_printf(&text, "%s%soverwrites drift", *message ? *message : "",
		      *message ? "; " : "");
	for (; told < total && told < MOST_IN_MESSAGE && first_problem + told < problems->count;
	     told++) {
		const struct problem *problem = &problems->items[first_problem + told];

		buffer_printf(&text, "%s %s%s%s", told ? "," : " in", problem->path,
			      problem->property ? " " : "",
			      problem->property ? problem->property : "");
	}
	if (total > told)
		buffer_printf(&text, " and %zu more", total - told);
	free(*message);
	*message = text.data;
}

void operations_check_drift(struct operations *operations, const struct admission *admission)
{
	const struct call *call = operations->call;
	const struct changes *changes = admission->changes;
	struct drift drift = { .marks = key_new(span_of("")) };
	CLEANUP(buffer_deinit) struct buffer rest = { 0 };
	size_t first_problem = operations->problems.count;

	for (const struct change *each = changes->items; each < changes->items + changes->count;
	     each++) {
		if (!change_overwrites_drift(call->snapshot->applied, each) ||
		    is_only_renamed(operations, each) || ++drift.total > MOST_REPORTED)
			continue;
		drift.listed[drift.count++].change = each;
		change_mark(&drift.marks, each);
	}
	if (drift.count > 0)
		journal_visit(call->folder, 0, call->snapshot->number, note_writer, &drift);
	for (size_t i = 0; i < drift.count; i++) {
		report(operations, admission, &drift.listed[i]);
		transaction_unref(drift.listed[i].writer);
	}
	if (drift.total > drift.count) {
		buffer_printf(&rest, "and %zu more", drift.total - drift.count);
		add_problem(operations, 0, (struct place){ 0 }, buffer_string(&rest));
	}
	if (drift.total > 0 && call_has(call, OPTION_DRAFT))
		tell_reviewer(operations, first_problem, drift.total);
	key_unref(drift.marks);
	tree_walk(operations->named, "/", confirm_key, operations);
}
