/* Prints records and replies. What a value looks like depends only on its shape. */
#include "client/mbctl/values.h"

#include "client/common/replies.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/json_reader.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/times.h"
#include "protocol/record.h"
#include "protocol/scalars.h"
#include "protocol/text.h"

enum {
	TYPED_MARKS = MB_MARK_NUMERIC | MB_MARK_TRUTH | MB_MARK_JSON
};

const char *type_name(mb_type type)
{
	return data_type_name((enum data_type)type);
}

const char *property_by_id(const char *id)
{
	return scratch_printf("UnknownName_%s", id);
}

bool record_is_secret(const mb_record *record)
{
	return record->marks & (MB_MARK_HIDDEN | MB_MARK_SEALED);
}

static bool record_is_unopened(const mb_record *record)
{
	return record && (record->marks & (MB_MARK_SEALED | MB_MARK_HIDDEN)) == MB_MARK_SEALED;
}

static bool is_list(const mb_record *record)
{
	return shape_of(record) == SHAPE_LIST && !record_is_secret(record);
}

static const char *scalar_text(const mb_record *record)
{
	const mb_value *value = &record->value;
	struct buffer hex = { 0 };

	if (record->marks & MB_MARK_NULL)
		return NULL_PLACEHOLDER;
	if (record->marks & MB_MARK_NO_RESULT)
		return "(no result)";
	if (record->marks & MB_MARK_HIDDEN)
		return record->attributes & MB_ATTRIBUTE_SECURE ? SECRET_PLACEHOLDER
								: "(not known)";
	if (record->marks & MB_MARK_SEALED)
		return "(cannot be opened)";
	switch (shape_of(record)) {
	case SHAPE_NUMBER:
		return record->text ? record->text : number_text(value->dword);
	case SHAPE_TEXT:
		return value->string;
	case SHAPE_BYTES:
		text_append_hex(&hex, (struct span){ value->bytes, value->size });
		break;
	case SHAPE_LIST: /* the callers take it item by item */
		break;
	}
	return scratch_take(&hex);
}

mb_names record_lines(const mb_record *record)
{
	if (is_list(record))
		return (mb_names){ .count = record->value.size, .items = record->value.items };

	const char **line = scratch_allocate(sizeof(*line));

	*line = scalar_text(record);
	return (mb_names){ .count = 1, .items = line };
}

static mb_record *record_copy(const mb_record *record)
{
	return memcpy(scratch_allocate(sizeof(*record)), record, sizeof(*record));
}

const mb_record *record_reference(const mb_record *record)
{
	if (!record || !record->reference || record->reference->type == MB_NONE)
		return NULL;

	mb_record *text = record_copy(record);

	text->value = *record->reference;
	text->reference = NULL;
	text->marks &= MB_MARK_SCOPED | MB_MARK_JSON;
	return text;
}

const mb_record *record_without_value(const mb_record *record)
{
	mb_record *copy = record_copy(record);

	copy->marks = (copy->marks & ~MB_MARK_RESULT) | MB_MARK_HIDDEN;
	copy->value = (mb_value){ .type = record->value.type };
	return copy;
}

const char *quoted(const char *text)
{
	return scratch_printf("\"%s\"", text);
}

static const char *value_text(const mb_record *record)
{
	const mb_value *value = &record->value;
	struct buffer list = { 0 };

	if (record_is_secret(record))
		return scalar_text(record);
	switch (shape_of(record)) {
	case SHAPE_NUMBER:
		return scalar_text(record);
	case SHAPE_TEXT:
		return record->marks & TYPED_MARKS ? value->string : quoted(value->string);
	case SHAPE_BYTES:
		return value->size > 0 ? scalar_text(record) : quoted("");
	case SHAPE_LIST:
		break;
	}
	for (size_t i = 0; i < value->size; i++)
		buffer_printf(&list, "%s\"%s\"", i ? ", " : "", value->items[i]);
	return scratch_printf("[%s]", scratch_take(&list));
}

const char *record_text(const mb_record *record)
{
	const mb_record *reference = record_reference(record);
	const char *text = reference ? value_text(reference) : SECRET_PLACEHOLDER;

	if (!record->reference)
		return value_text(record);
	if (reference && record->marks & MB_MARK_RESULT)
		return scratch_printf("!ref %s = %s", text, value_text(record));
	return scratch_printf("!ref %s", text);
}

static json_t *text_json(const mb_record *record)
{
	struct span text = span_of(record->value.string);
	struct buffer digits = { 0 };
	double number;
	bool truth;

	if (record->marks & MB_MARK_TRUTH && boolean_parse(text, &truth))
		return json_boolean(truth);
	if (record->marks & MB_MARK_NUMERIC && float_parse(text, &number)) {
		number_append_json(&digits, text);
		return json_verbatim(scratch_take(&digits));
	}
	return (record->marks & MB_MARK_JSON ? json_verbatim : json_text)(text.data);
}

json_t *record_value_json(const mb_record *record)
{
	const mb_value *value = &record->value;

	if (record_is_secret(record))
		return json_null();
	switch (shape_of(record)) {
	case SHAPE_NUMBER:
		/* A BOOL that holds another number would not come back from `true`. */
		return record->marks & MB_MARK_BOOL && value->dword <= 1
			       ? json_boolean(value->dword)
			       : json_integer(value->dword);
	case SHAPE_TEXT:
		return text_json(record);
	case SHAPE_BYTES:
		return json_text(scalar_text(record));
	case SHAPE_LIST:
		break;
	}

	json_t *items = json_array();

	for (size_t i = 0; i < value->size; i++)
		json_array_append_new(items, json_text(value->items[i]));
	return items;
}

json_t *record_reference_json(const mb_record *record)
{
	const mb_record *reference = record_reference(record);

	if (!reference)
		return NULL;
	return is_list(reference) ? record_value_json(reference)
				  : json_text(reference->value.string);
}

json_t *with_reference_json(const mb_record *record, json_t *json)
{
	if (!record->reference)
		return json;
	json_decref(json);
	return json_pack("{so? so*}", "ref", record_reference_json(record), "result",
			 record->marks & MB_MARK_RESULT ? record_value_json(record) : NULL);
}

json_t *record_sealed_json(const mb_record *record)
{
	return record_is_unopened(record) ? json_text(record->value.string) : NULL;
}

/* Whether only a string would give `apply` the text back, as for yes, +5, and any json. */
static bool needs_its_spelling(const mb_record *record)
{
	if (!(record->marks & TYPED_MARKS) || record_is_secret(record))
		return false;

	const char *text = record->value.string;

	if (record->marks & MB_MARK_TRUTH)
		return strcmp(text, "true") != 0 && strcmp(text, "false") != 0;
	return record->marks & MB_MARK_JSON || json_number_size(span_of(text)) != strlen(text);
}

json_t *record_dump_json(const mb_record *record)
{
	/* A bare null stands for a secret there. */
	if (record->marks & MB_MARK_NULL)
		return json_pack("{sb}", "hide", true);
	if (record_reference(record))
		return json_pack("{so}", "ref", record_reference_json(record));

	json_t *value = needs_its_spelling(record) ? json_text(record->value.string)
						   : record_value_json(record);
	json_t *sealed = record_sealed_json(record);

	if (!sealed && !(record->marks & (MB_MARK_CUSTOM | MB_MARK_UNFIT)))
		return record->marks & MB_MARK_GLOBAL
			       ? json_pack("{sI so}", "id", (json_int_t)record->id, "value", value)
			       : value;
	/* Sealed hex stays out of `value`, where `apply` would take it for a new secret. */
	return json_pack("{sI ss sI sI so so*}", "id", (json_int_t)record->id, "type",
			 type_name(record->value.type), "user_type", (json_int_t)record->user_type,
			 "attributes", (json_int_t)record->attributes, "value", value, "sealed",
			 sealed);
}

static json_t *entry_json(const char *name, const mb_reply *value)
{
	static const char *const booleans[] = { "waiting",	  "live_editing", "file_current",
						"schema_current", "flat",	  "guessed",
						"required" };
	OWNED mb_record *record = NULL;

	if (strcmp(name, "time") == 0)
		return json_string(time_stamp(mb_reply_number(value)));
	if (strcmp(name, "default") == 0 && mb_decode_record(value, &record) == MB_OK && record)
		return record_value_json(record);
	for (size_t i = 0; i < COUNT_OF(booleans); i++)
		if (strcmp(name, booleans[i]) == 0)
			return json_boolean(mb_reply_number(value));
	return reply_json(value);
}

json_t *reply_json(const mb_reply *reply)
{
	json_t *json;

	switch (mb_reply_type_of(reply)) {
	case MB_REPLY_NUMBER:
		return json_integer((json_int_t)mb_reply_number(reply));
	case MB_REPLY_STRING:
		return json_text(mb_reply_string(reply));
	case MB_REPLY_ARRAY:
		json = json_array();
		REPLY_EACH (item, reply)
			json_array_append_new(json, reply_json(item));
		return json;
	case MB_REPLY_MAP:
		json = json_object();
		for (size_t i = 0; i < mb_reply_size(reply); i++)
			json_object_set_new(
				json, mb_reply_name(reply, i),
				entry_json(mb_reply_name(reply, i), mb_reply_item(reply, i)));
		return json;
	default:
		return json_null();
	}
}

bool printed_as_json(const mb_reply *reply)
{
	if (json_output)
		print_json(reply_json(reply));
	return json_output;
}

static const char windows_prefix[] = "49634462";
static const char lost_key_hint[] = "Put back the key that the daemon had, or set the value again.";
static size_t unopened_count;

static bool is_from_windows(const mb_record *record)
{
	return strncmp(record->value.string, windows_prefix, strlen(windows_prefix)) == 0;
}

static const char *why_unopened(const char *path, const mb_record *record)
{
	return scratch_printf("%s: %s cannot be opened: %s", record->origin ? record->origin : path,
			      record->name,
			      is_from_windows(record)
				      ? "it was sealed by Windows"
				      : "it was sealed with a key that is not here, or is damaged");
}

void require_opened(const char *path, const mb_record *record)
{
	if (!record_is_unopened(record))
		return;
	failure.hint = is_from_windows(record) ? "Set the value again." : lost_key_hint;
	fail_status(MB_SEALED, why_unopened(path, record));
}

void note_unopened(const char *path, const mb_record *record)
{
	if (!record_is_unopened(record))
		return;
	notice("%s", why_unopened(path, record));
	unopened_count += !is_from_windows(record);
}

void fail_if_unopened(void)
{
	if (unopened_count == 0)
		return;
	output_flush();
	failure.hint = lost_key_hint;
	fail_status(MB_SEALED,
		    scratch_printf("%s could not be opened", plural(unopened_count, "secret")));
}
