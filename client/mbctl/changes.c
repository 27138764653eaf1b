/* Prints changes. Of a list or JSON, only the parts that differ are shown. */
#include "client/mbctl/changes.h"

#include "client/common/replies.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/times.h"
#include "client/mbctl/values.h"

#include <stdlib.h>

void print_parts(const mb_reply *parts, const mb_record *record, const char *indent)
{
	REPLY_EACH (part, parts) {
		const char *old = mb_reply_string(mb_reply_find(part, "old"));
		const char *new = mb_reply_string(mb_reply_find(part, "new"));
		const char *place = field_text(part, "place"), *text = new ? new : old;

		if (old && new)
			print_line(YELLOW, "%s    ~ %s: %s -> %s", indent, place, old, new);
		else
			print_line(new ? GREEN : RED, "%s    %c %s", indent, new ? '+' : '-',
				   shape_of(record) == SHAPE_LIST
					   ? quoted(text)
					   : scratch_printf("%s: %s", place, text));
	}
}

static bool same_header(const mb_record *a, const mb_record *b)
{
	return a->value.type == b->value.type && a->user_type == b->user_type &&
	       a->attributes == b->attributes;
}

/* A value that became a secret, or was one, is most likely the same text as the secret. */
static bool gives_secret_away(const mb_record *record, const mb_record *other)
{
	return other && other->attributes & ~record->attributes & MB_ATTRIBUTE_SECURE;
}

/* One that nobody made: the result of a reference follows its sources. */
static bool is_of_result(const mb_change *change)
{
	const mb_record *old = change->old_record, *new = change->new_record;

	if ((old && old->reference) || (new &&new->reference))
		return false;
	return (old && old->marks & MB_MARK_RESULT) || (new &&new->marks &MB_MARK_RESULT);
}

static const char *name_text(const mb_change *change)
{
	return is_of_result(change) ? scratch_printf("%s (result)", change->property)
				    : change->property;
}

/* A change of type or attributes shows them too, or both sides might look the same. */
static const char *side_text(const mb_record *record, const mb_record *other, const char *text)
{
	if (!record)
		return text ? quoted(text) : NULL;
	if (gives_secret_away(record, other))
		return record->reference ? record_text(record_without_value(record))
					 : "(in the clear)";
	if (!other || record->marks & other->marks & MB_MARK_SCOPED || same_header(record, other))
		return record_text(record);
	return scratch_printf("%s (%s, user type %u, attributes %u)", record_text(record),
			      type_name(record->value.type), record->user_type, record->attributes);
}

static void note_unopened_sides(const mb_change *change)
{
	note_unopened(change->path, change->old_record);
	note_unopened(change->path, change->new_record);
}

static void print_value_change(const mb_change *change)
{
	const char *old = side_text(change->old_record, change->new_record, change->old_text);
	const char *new = side_text(change->new_record, change->old_record, change->new_text);

	if (old && new)
		print_line(YELLOW, "~ %s  %s: %s -> %s", change->path, name_text(change), old, new);
	else if (new)
		print_line(GREEN, "+ %s  %s: %s", change->path, name_text(change), new);
	else
		print_line(RED, "- %s  %s: %s", change->path, name_text(change), old ? old : "");
	note_unopened_sides(change);
}

void print_change_line(const mb_change *change)
{
	switch (change->kind) {
	case MB_CHANGE_SET:
	case MB_CHANGE_UNSET:
	case MB_CHANGE_TEXT:
		print_value_change(change);
		break;
	case MB_CHANGE_ADD:
		print_line(GREEN, "+ %s", change->path);
		break;
	case MB_CHANGE_DELETE:
		print_line(RED, "- %s", change->path);
		break;
	case MB_CHANGE_RENAME:
		print_line(YELLOW, "~ %s  renamed from %s", change->path, change->from);
		break;
	case MB_CHANGE_TOUCH:
		print_line(YELLOW, "~ %s  change time set to %s", change->path,
			   time_text(change->time));
		break;
	default:
		print_line(YELLOW, "~ %s", change->path);
	}
}

static bool look_alike(const mb_record *before, const mb_record *after)
{
	if (!before || !after || !same_header(before, after) || before->marks != after->marks)
		return false;
	return before->marks & MB_MARK_SCOPED && !(before->marks & MB_MARK_HIDDEN) &&
	       !record_is_secret(before) && before->value.size == after->value.size &&
	       strcmp(record_text(before), record_text(after)) == 0;
}

static void print_change(const mb_change *change, const char *indent)
{
	const mb_record *old = change->old_record, *new = change->new_record;

	print(PLAIN, "%s", indent);
	if (look_alike(old, new)) {
		print_line(YELLOW, "~ %s  %s: %s, with another spelling or type", change->path,
			   name_text(change), record_text(new));
		return;
	}
	if (!change->parts || !(same_header(old, new) || (old->reference && new->reference))) {
		print_change_line(change);
		return;
	}
	print_line(YELLOW, "~ %s  %s:", change->path, name_text(change));
	print_parts(change->parts, new, indent);
}

void print_unlisted(size_t count, uint64_t total, const char *indent)
{
	if (total > count)
		print_line(FAINT, "%s... and %s more (--show %s lists them all)", indent,
			   number_text(total - count), number_text(total));
}

void print_changes(const mb_change *changes, size_t count, uint64_t total, const char *indent)
{
	for (size_t i = 0; i < count; i++) {
		void *mark = scratch_mark();

		print_change(&changes[i], indent);
		scratch_release(mark);
	}
	print_unlisted(count, total, indent);
}

static json_t *side_json(const mb_record *record, const mb_record *other, const char *text)
{
	if (!record)
		return json_text(text);
	if (gives_secret_away(record, other))
		return with_reference_json(record_without_value(record), json_null());
	return with_reference_json(record, record_dump_json(record));
}

json_t *change_json(const mb_change *change)
{
	static const char *const kinds[] = {
		[MB_CHANGE_OTHER] = "other",   [MB_CHANGE_SET] = "set",
		[MB_CHANGE_UNSET] = "unset",   [MB_CHANGE_ADD] = "add",
		[MB_CHANGE_DELETE] = "delete", [MB_CHANGE_RENAME] = "rename",
		[MB_CHANGE_TEXT] = "text",     [MB_CHANGE_TOUCH] = "touch",
	};
	json_t *json = json_pack("{ss so ss* ss*}", "kind", kinds[change->kind], "path",
				 json_text(change->path), "from", change->from, "change_time",
				 change->kind == MB_CHANGE_TOUCH ? time_stamp(change->time) : NULL);

	if (change->property) {
		json_object_set_new(json, "property", json_text(change->property));
		json_object_set_new(
			json, "old",
			side_json(change->old_record, change->new_record, change->old_text));
		json_object_set_new(
			json, "new",
			side_json(change->new_record, change->old_record, change->new_text));
		note_unopened_sides(change);
	}
	if (is_of_result(change))
		json_object_set_new(json, "result", json_true());
	if (change->parts)
		json_object_set_new(json, "parts", reply_json(change->parts));
	return json;
}

json_t *changes_json(const mb_change *changes, size_t count)
{
	json_t *json = json_array();

	for (size_t i = 0; i < count; i++)
		json_array_append_new(json, change_json(&changes[i]));
	return json;
}

void print_results(const mb_results *results)
{
	if (results)
		print_changes(results->changes, results->count, results->total, "");
}

json_t *with_results_json(json_t *outcome, const mb_results *results)
{
	if (results)
		json_object_update_new(outcome,
				       json_pack("{sI so}", "total_results",
						 (json_int_t)results->total, "results",
						 changes_json(results->changes, results->count)));
	return outcome;
}

json_t *transaction_json(const mb_transaction *transaction)
{
	return json_pack("{sI ss sI so sI so so so ss* so* ss* so*}", "number",
			 (json_int_t)transaction->number, "time", time_stamp(transaction->time),
			 "uid", (json_int_t)transaction->uid, "user", json_text(transaction->user),
			 "pid", (json_int_t)transaction->pid, "program",
			 json_text(transaction->program), "route", json_text(transaction->route),
			 "message", json_text(transaction->message), "host",
			 *transaction->host ? transaction->host : NULL, "login",
			 *transaction->login ? json_text(transaction->login) : NULL, "draft",
			 transaction->draft, "proposer",
			 transaction->draft ? json_text(transaction->proposer) : NULL);
}
