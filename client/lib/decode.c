/* Turns replies into the structures of metabase.h, with one shape for each. */
#include "client/lib/decode.h"

#include "client/lib/result.h"
#include "protocol/record.h"
#include "protocol/status.h"
#include "protocol/text.h"

enum record_part {
	PART_ID,
	PART_NAME,
	PART_TYPE,
	PART_USER_TYPE,
	PART_ATTRIBUTES,
	PART_MARKS,
	PART_VALUE,
	PART_TEXT,
	PART_ORIGIN,
	PART_REFERENCE,
};

static bool require(struct decoder *decoder, bool condition)
{
	if (!condition && decoder->status == MB_OK)
		decoder->status = MB_PROTOCOL_ERROR;
	return decoder->status == MB_OK;
}

static void *allocated(struct decoder *decoder, void *memory)
{
	if (!memory)
		decoder->status = MB_NO_MEMORY;
	return memory;
}

static const struct reply *item(const struct reply *array, size_t index)
{
	return reply_is(array, REPLY_ARRAY) && index < array->size ? &array->items[index] : NULL;
}

static uint64_t number(struct decoder *decoder, const struct reply *reply)
{
	return require(decoder, reply_is(reply, REPLY_NUMBER)) ? reply->number : 0;
}

static uint32_t dword(struct decoder *decoder, const struct reply *reply)
{
	uint64_t wide = number(decoder, reply);

	return require(decoder, wide <= UINT32_MAX) ? (uint32_t)wide : 0;
}

static struct span text(struct decoder *decoder, const struct reply *reply)
{
	bool fits = reply_is(reply, REPLY_STRING) && strlen(reply->string) == reply->size;

	return require(decoder, fits) ? reply_span(reply) : span_of("");
}

static const char *string(struct decoder *decoder, const struct reply *reply)
{
	return allocated(decoder, result_copy(decoder->result, text(decoder, reply)));
}

static const char *string_or_null(struct decoder *decoder, const struct reply *reply)
{
	return !reply || reply_is(reply, REPLY_NULL) ? NULL : string(decoder, reply);
}

/* A zeroed item follows the last. */
static void *array(struct decoder *decoder, const struct reply *reply, const struct shape *shape,
		   size_t *count)
{
	if (!require(decoder, reply_is(reply, REPLY_ARRAY)))
		return NULL;

	char *items =
		allocated(decoder, result_allocate(decoder->result, reply->size + 1, shape->size));

	for (*count = 0; *count < reply->size && decoder->status == MB_OK; ++*count)
		shape->decode(decoder, &reply->items[*count], items + *count * shape->size);
	return items;
}

#define SHAPE(name, type) \
	static void decode_##name(struct decoder *, const struct reply *, type *); \
	static void decode_any_##name(struct decoder *decoder, const struct reply *reply, \
				      void *into) \
	{ \
		decode_##name(decoder, reply, into); \
	} \
	const struct shape name##_shape = { sizeof(type), decode_any_##name }

SHAPE(name, const char *);
SHAPE(record, mb_record);
SHAPE(records, mb_records);
SHAPE(key, mb_key);
SHAPE(subtree, mb_subtree);
SHAPE(change, mb_change);
SHAPE(transaction, mb_transaction);
SHAPE(proposal, mb_proposal);
SHAPE(settings, mb_settings);
SHAPE(feed, mb_feed);
SHAPE(log, mb_feed);
SHAPE(problem, mb_problem);
SHAPE(outcome, mb_outcome);
SHAPE(version, mb_archive);
SHAPE(history, mb_archives);
SHAPE(backup, mb_archive);
SHAPE(backups, mb_archives);
SHAPE(handle_info, mb_handle_info);

static void decode_name(struct decoder *decoder, const struct reply *reply, const char **name)
{
	*name = string(decoder, reply);
}

static void decode_bytes(struct decoder *decoder, const struct reply *reply, mb_value *value)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	bool is_hex = text_from_hex(text(decoder, reply), &bytes);

	if (bytes.failed)
		decoder->status = MB_NO_MEMORY;
	if (!require(decoder, is_hex))
		return;
	value->bytes = allocated(decoder, result_copy(decoder->result, buffer_span(&bytes)));
	value->size = bytes.size;
}

static void decode_value(struct decoder *decoder, const struct reply *reply, mb_value *value)
{
	switch (data_type_shape((enum data_type)value->type)) {
	case SHAPE_NUMBER:
		value->dword = dword(decoder, reply);
		break;
	case SHAPE_TEXT:
		value->string = string(decoder, reply);
		value->size = text(decoder, reply).size;
		break;
	case SHAPE_BYTES:
		decode_bytes(decoder, reply, value);
		break;
	case SHAPE_LIST:
		value->items = array(decoder, reply, &name_shape, &value->size);
		break;
	}
}

void decode_typed_value(struct decoder *decoder, const struct reply *type,
			const struct reply *reply, mb_value *value)
{
	uint32_t given = dword(decoder, type);

	if (!require(decoder, given >= MB_DWORD && given <= MB_MULTISZ))
		return;
	value->type = (mb_type)given;
	decode_value(decoder, reply, value);
}

void decode_bare_record(struct decoder *decoder, const struct reply *reply, mb_record *record)
{
	enum data_type type = TYPE_STRING;

	require(decoder, data_type_parse(text(decoder, item(reply, PART_TYPE)), &type));
	record->value.type = (mb_type)type;
	record->attributes = dword(decoder, item(reply, PART_ATTRIBUTES));
	record->marks = dword(decoder, item(reply, PART_MARKS));
	if (record->marks & MB_MARK_HIDDEN)
		require(decoder, reply_is(item(reply, PART_VALUE), REPLY_NULL));
	else if (record->marks & MB_MARK_SEALED)
		record->value.string = string(decoder, item(reply, PART_VALUE));
	else
		decode_value(decoder, item(reply, PART_VALUE), &record->value);
}

static const mb_value *reference_or_null(struct decoder *decoder, const struct reply *reply,
					 mb_type type)
{
	mb_value *value =
		reply ? allocated(decoder, result_allocate(decoder->result, 1, sizeof(*value)))
		      : NULL;

	if (value && !reply_is(reply, REPLY_NULL)) {
		value->type = type;
		decode_value(decoder, reply, value);
	}
	return value;
}

static void decode_record(struct decoder *decoder, const struct reply *reply, mb_record *record)
{
	decode_bare_record(decoder, reply, record);
	record->id = dword(decoder, item(reply, PART_ID));
	record->name = string(decoder, item(reply, PART_NAME));
	record->user_type = dword(decoder, item(reply, PART_USER_TYPE));
	record->text = string_or_null(decoder, item(reply, PART_TEXT));
	record->origin = string_or_null(decoder, item(reply, PART_ORIGIN));
	record->reference =
		reference_or_null(decoder, item(reply, PART_REFERENCE), record->value.type);
}

static const mb_record *record_or_null(struct decoder *decoder, const struct reply *reply)
{
	if (reply_is(reply, REPLY_NULL))
		return NULL;

	mb_record *record =
		allocated(decoder, result_allocate(decoder->result, 1, sizeof(*record)));

	if (record)
		decode_record(decoder, reply, record);
	return record;
}

static void decode_records(struct decoder *decoder, const struct reply *reply, mb_records *records)
{
	records->items = array(decoder, reply, &record_shape, &records->count);
}

static void decode_key(struct decoder *decoder, const struct reply *reply, mb_key *key)
{
	key->path = string(decoder, item(reply, 0));
	decode_records(decoder, item(reply, 1), &key->records);
}

static void decode_subtree(struct decoder *decoder, const struct reply *reply, mb_subtree *subtree)
{
	subtree->number = number(decoder, item(reply, 0));
	subtree->keys = array(decoder, item(reply, 1), &key_shape, &subtree->count);
}

static void copy_reply(struct decoder *decoder, const struct reply *reply, struct reply *copy)
{
	*copy = *reply;
	if (reply->type == REPLY_STRING || reply->type == REPLY_ERROR)
		copy->string = allocated(decoder, result_copy(decoder->result, reply_span(reply)));
	if (reply->type != REPLY_ARRAY && reply->type != REPLY_MAP)
		return;

	size_t count = reply->type == REPLY_MAP ? 2 * (size_t)reply->size : reply->size;
	struct reply *items =
		allocated(decoder, result_allocate(decoder->result, count + 1, sizeof(*items)));

	for (size_t i = 0; items && i < count; i++)
		copy_reply(decoder, &reply->items[i], &items[i]);
	copy->items = items;
}

static const mb_reply *reply_or_null(struct decoder *decoder, const struct reply *reply)
{
	struct reply *copy =
		reply ? allocated(decoder, result_allocate(decoder->result, 1, sizeof(*copy)))
		      : NULL;

	if (copy)
		copy_reply(decoder, reply, copy);
	return (const mb_reply *)copy;
}

static mb_change_kind change_kind(struct span name)
{
	static const char *const names[] = {
		[MB_CHANGE_SET] = "set",       [MB_CHANGE_UNSET] = "unset",
		[MB_CHANGE_ADD] = "add",       [MB_CHANGE_DELETE] = "delete",
		[MB_CHANGE_RENAME] = "rename", [MB_CHANGE_TEXT] = "text",
		[MB_CHANGE_TOUCH] = "touch",
	};

	for (size_t kind = MB_CHANGE_SET; kind < COUNT_OF(names); kind++)
		if (text_is(name, names[kind]))
			return (mb_change_kind)kind;
	return MB_CHANGE_OTHER;
}

static void decode_change(struct decoder *decoder, const struct reply *reply, mb_change *change)
{
	change->kind = change_kind(text(decoder, reply_find(reply, "kind")));
	change->path = string(decoder, reply_find(reply, "path"));
	if (change->kind == MB_CHANGE_SET || change->kind == MB_CHANGE_UNSET) {
		change->property = string(decoder, reply_find(reply, "property"));
		change->old_record = record_or_null(decoder, reply_find(reply, "old"));
		change->new_record = record_or_null(decoder, reply_find(reply, "new"));
		change->parts = reply_or_null(decoder, reply_find(reply, "parts"));
		require(decoder,
			change->kind == MB_CHANGE_SET ? change->new_record : change->old_record);
	} else if (change->kind == MB_CHANGE_TEXT) {
		change->property = string(decoder, reply_find(reply, "property"));
		change->old_text = string_or_null(decoder, reply_find(reply, "old"));
		change->new_text = string_or_null(decoder, reply_find(reply, "new"));
	} else if (change->kind == MB_CHANGE_RENAME) {
		change->from = string(decoder, reply_find(reply, "from"));
	} else if (change->kind == MB_CHANGE_TOUCH) {
		change->time = number(decoder, reply_find(reply, "time"));
	}
}

static void decode_transaction(struct decoder *decoder, const struct reply *reply,
			       mb_transaction *transaction)
{
	transaction->number = number(decoder, reply_find(reply, "number"));
	transaction->time = number(decoder, reply_find(reply, "time"));
	transaction->uid = dword(decoder, reply_find(reply, "uid"));
	transaction->pid = dword(decoder, reply_find(reply, "pid"));
	transaction->user = string(decoder, reply_find(reply, "user"));
	transaction->program = string(decoder, reply_find(reply, "program"));
	transaction->message = string(decoder, reply_find(reply, "message"));
	transaction->route = string(decoder, reply_find(reply, "route"));
	transaction->host = string(decoder, reply_find(reply, "host"));
	transaction->login =
		reply_find(reply, "login") ? string(decoder, reply_find(reply, "login")) : "";
	transaction->draft = string_or_null(decoder, reply_find(reply, "draft"));
	transaction->proposer = string_or_null(decoder, reply_find(reply, "proposer"));
	transaction->total = number(decoder, reply_find(reply, "total"));
	transaction->changes =
		array(decoder, reply_find(reply, "changes"), &change_shape, &transaction->count);
}

static void decode_proposal(struct decoder *decoder, const struct reply *reply,
			    mb_proposal *proposal)
{
	mb_transaction *transaction =
		allocated(decoder, result_allocate(decoder->result, 1, sizeof(*transaction)));

	proposal->handle = number(decoder, reply_find(reply, "handle"));
	proposal->is_dry_run = number(decoder, reply_find(reply, "dry_run")) != 0;
	if (transaction)
		decode_transaction(decoder, reply_find(reply, "transaction"), transaction);
	proposal->transaction = transaction;
}

static void decode_settings(struct decoder *decoder, const struct reply *reply,
			    mb_settings *settings)
{
	settings->version = string(decoder, reply_find(reply, "version"));
	settings->number = number(decoder, reply_find(reply, "number"));
	settings->first = number(decoder, reply_find(reply, "first"));
	settings->json = string_or_null(decoder, reply_find(reply, "config"));
	settings->on_trial = number(decoder, reply_find(reply, "on_trial"));
	settings->rollout = string(decoder, reply_find(reply, "rollout"));
}

static void decode_feed(struct decoder *decoder, const struct reply *reply, mb_feed *feed)
{
	feed->number = number(decoder, item(reply, 0));
	feed->transactions = array(decoder, item(reply, 1), &transaction_shape, &feed->count);
}

static void decode_log(struct decoder *decoder, const struct reply *reply, mb_feed *feed)
{
	feed->transactions = array(decoder, reply, &transaction_shape, &feed->count);
	if (feed->count > 0)
		feed->number = feed->transactions[feed->count - 1].number;
}

/* MB_ERROR for a code that is newer than this library. */
static mb_status status_named(struct span code)
{
	enum status status = status_from_name(code);

	if (status > STATUS_OUTCOME_UNKNOWN || !text_is(code, status_name(status)))
		return MB_ERROR;
	return status == STATUS_OUTCOME_UNKNOWN ? MB_OUTCOME_UNKNOWN : (mb_status)status;
}

static void decode_problem(struct decoder *decoder, const struct reply *reply, mb_problem *problem)
{
	problem->is_error = text_is(text(decoder, reply_find(reply, "severity")), "error");
	problem->line = dword(decoder, reply_find(reply, "line"));
	problem->column = dword(decoder, reply_find(reply, "column"));
	problem->path = string(decoder, reply_find(reply, "path"));
	problem->property = string(decoder, reply_find(reply, "property"));
	problem->message = string(decoder, reply_find(reply, "message"));
	problem->code = status_named(text(decoder, reply_find(reply, "code")));
	problem->operation = dword(decoder, reply_find(reply, "operation"));
	problem->rule = string(decoder, reply_find(reply, "rule"));
}

static const mb_results *results_or_null(struct decoder *decoder, const struct reply *outcome)
{
	const struct reply *total = reply_find(outcome, "total_results");

	if (!total || number(decoder, total) == 0)
		return NULL;

	mb_results *results =
		allocated(decoder, result_allocate(decoder->result, 1, sizeof(*results)));

	if (results) {
		results->total = number(decoder, total);
		results->changes = array(decoder, reply_find(outcome, "results"), &change_shape,
					 &results->count);
	}
	return results;
}

static void decode_outcome(struct decoder *decoder, const struct reply *reply, mb_outcome *outcome)
{
	outcome->number = number(decoder, reply_find(reply, "number"));
	outcome->total = number(decoder, reply_find(reply, "total"));
	outcome->changes =
		array(decoder, reply_find(reply, "changes"), &change_shape, &outcome->count);
	outcome->problems = array(decoder, reply_find(reply, "problems"), &problem_shape,
				  &outcome->problem_count);
	outcome->draft = string_or_null(decoder, reply_find(reply, "draft"));
	outcome->definitions = reply_or_null(decoder, reply_find(reply, "definitions"));
	outcome->trial = reply_or_null(decoder, reply_find(reply, "trial"));
	outcome->results = results_or_null(decoder, reply);
}

static void decode_version(struct decoder *decoder, const struct reply *reply, mb_archive *version)
{
	version->version = number(decoder, reply_find(reply, "major"));
	version->minor = number(decoder, reply_find(reply, "minor"));
	version->time = number(decoder, reply_find(reply, "time"));
	version->size = number(decoder, reply_find(reply, "size"));
}

static void decode_history(struct decoder *decoder, const struct reply *reply, mb_archives *history)
{
	history->items = array(decoder, reply, &version_shape, &history->count);
}

static void decode_backup(struct decoder *decoder, const struct reply *reply, mb_archive *backup)
{
	backup->name = string(decoder, reply_find(reply, "name"));
	backup->version = number(decoder, reply_find(reply, "version"));
	backup->time = number(decoder, reply_find(reply, "time"));
	backup->size = number(decoder, reply_find(reply, "size"));
}

static void decode_backups(struct decoder *decoder, const struct reply *reply, mb_archives *backups)
{
	backups->items = array(decoder, reply, &backup_shape, &backups->count);
}

static void decode_handle_info(struct decoder *decoder, const struct reply *reply,
			       mb_handle_info *info)
{
	struct span access = text(decoder, reply_find(reply, "access"));

	info->path = string(decoder, reply_find(reply, "path"));
	info->number = number(decoder, reply_find(reply, "number"));
	if (text_is(access, "snapshot"))
		info->access = MB_SNAPSHOT;
	else
		info->access = text_is(access, "write") ? MB_READ | MB_WRITE : MB_READ;
}

void deliver(void *root, void *result)
{
	if (result)
		memcpy(result, &root, sizeof(root));
	else
		mb_free(root);
}

mb_status decode(const struct shape *shape, const struct reply *reply, void *result)
{
	struct decoder decoder = { result_new(shape->size), MB_OK };

	if (allocated(&decoder, decoder.result))
		shape->decode(&decoder, reply, decoder.result);
	if (decoder.status != MB_OK) {
		mb_free(decoder.result);
		decoder.result = NULL;
	}
	deliver(decoder.result, result);
	return decoder.status;
}

mb_status decode_error(const struct reply *reply, struct span *sentence)
{
	struct span code = { reply->string, strcspn(reply->string, " ") };
	mb_status status = status_named(code);
	bool is_known = status != MB_ERROR || text_is(code, status_name(STATUS_ERR));

	*sentence = reply_span(reply);
	if (is_known && code.size < reply->size)
		*sentence = (struct span){ code.data + code.size + 1, reply->size - code.size - 1 };
	return status;
}

#define PUBLIC_DECODER(name) \
	mb_status mb_decode_##name(const mb_reply *reply, mb_##name **(name)) \
	{ \
		return decode(&name##_shape, (const struct reply *)reply, name); \
	}

PUBLIC_DECODER(record)
PUBLIC_DECODER(records)
PUBLIC_DECODER(subtree)
PUBLIC_DECODER(change)
PUBLIC_DECODER(transaction)
PUBLIC_DECODER(feed)
PUBLIC_DECODER(problem)
PUBLIC_DECODER(outcome)
