/* Checks whole values against the schema and the limits, and describes them for messages. */
#include "daemon/model/schema/value_text.h"

#include "daemon/model/schema/definition.h"
#include "daemon/model/secret/secret_damage.h"

#include "daemon/model/reference/template.h"
#include <inttypes.h>

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

enum {
	BRIEF_BYTES = 120
};

static bool check_plain(struct definitions definitions, const struct value *value,
			const struct limits *limits, struct error *error)
{
	const struct schema *schema = definitions.schema;
	struct property room;
	const struct property *property = definitions_find_value(definitions, value, &room);
	uint32_t size = value->size - (data_type_is_list(value->type) && value->size > 0);

	if (size > limits->value_bytes)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "the value has %u bytes, and limits.value_bytes is %" PRIu64, size,
				 limits->value_bytes);
	if (value->is_reference)
		return template_check(value, error);
	if (!property || syntax_data_type(property->syntax) != value->type)
		return true;
	if (!data_check(property, value_data(value), value_is_secret(value), error))
		return false;
	if (value->id != ID_KEY_TYPE || schema_key_type(schema, value_data(value)))
		return true;
	return value_is_secret(value) ? REFUSE("unknown key type")
				      : schema_unknown_key_type(schema, value_data(value), error);
}

static bool refuse_unreadable(const struct schema *schema, const struct value *value,
			      struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };
	struct property room;

	if (value_is_secret(value) &&
	    strncmp(value->data, UNREADABLE_SECRET, strlen(UNREADABLE_SECRET)) == 0)
		return REFUSE(WRONG_TYPE_SECRET, data_type_name(value->type));
	if (!value_is_secret(value) && data_type_is_list(value->type))
		return REFUSE(FLATTENED_LIST);
	return value_parse_lines(value_property(schema, value, &room), value->type,
				 value_data(value), value_is_secret(value), &data, error) &&
	       REFUSE("the text cannot be read as a %s", data_type_name(value->type));
}

static bool check_value(struct definitions definitions, const struct value *value,
			const struct limits *limits, struct error *error)
{
	if (value->kind == VALUE_COMMENT || value->kind == VALUE_DEFINITION)
		return true;
	if (value->kind == VALUE_UNKNOWN)
		return schema_unknown_property(definitions.schema, span_of(value->data), error);
	if (value->kind == VALUE_RAW)
		return REFUSE("the element cannot be understood");
	if (value->form == FORM_UNREADABLE)
		return refuse_unreadable(definitions.schema, value, error);
	if (value->form == FORM_FORGOTTEN)
		return REFUSE(FORGOTTEN_VALUE);
	if (value->form == FORM_SEALED)
		return secret_is_whole(value) || REFUSE(DAMAGED_SECRET);
	return value->form != FORM_PLAIN || check_plain(definitions, value, limits, error);
}

bool value_check(const struct schema *schema, const struct value *value,
		 const struct limits *limits, struct error *error)
{
	return check_value((struct definitions){ .schema = schema }, value, limits, error);
}

bool value_fits(struct definitions definitions, const struct keyring *keyring,
		const struct value *value, const struct limits *limits, struct error *error)
{
	CLEANUP(value_release)
	struct value *opened =
		keyring && value->form == FORM_SEALED ? secret_open(keyring, value, error) : NULL;

	return check_value(definitions, opened ? opened : value, limits, error);
}

void value_print_name(const struct schema *schema, const struct value *value, struct buffer *out)
{
	struct property room;
	const struct property *property = value_property(schema, value, &room);

	if (value->kind == VALUE_COMMENT)
		buffer_append_string(out, "comment");
	else if (value->kind == VALUE_RAW)
		buffer_append_string(out, "Custom");
	else if (value->kind == VALUE_UNKNOWN)
		buffer_append_string(out, value->data);
	else if (value->kind == VALUE_DEFINITION)
		buffer_printf(out, "definition of %s", value_name(value));
	else if (property)
		buffer_append_string(out, property->name);
	else
		buffer_printf(out, "UnknownName_%u", value->id);
}

struct problem *value_report(struct problems *problems, enum severity severity,
			     const struct schema *schema, const char *path,
			     const struct value *value, const char *message)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };
	struct place place = { .path = path };

	if (value) {
		value_print_name(schema, value, &name);
		place.property = buffer_string(&name);
	}
	return problems_add(problems, severity, place, "%s", message);
}

/* Text that is not understood may be a secret under a misspelt name, so it is not shown. */
static const char *placeholder(const struct value *value)
{
	if (!value)
		return "(not set)";
	if (value->kind == VALUE_UNKNOWN || value->kind == VALUE_RAW)
		return "(not understood)";
	if (value_is_null(value))
		return NULL_PLACEHOLDER;
	if (value->form == FORM_SEALED || value_is_secret(value))
		return SECRET_PLACEHOLDER;
	return value->form == FORM_FORGOTTEN ? "(volatile)" : NULL;
}

static void print_shortened(struct span text, struct buffer *out)
{
	size_t size = text.size < BRIEF_BYTES ? text.size : BRIEF_BYTES;

	while (size > 0 && size < text.size && (text.data[size] & 0xc0) == 0x80)
		size--;
	buffer_append_char(out, '"');
	text_append_printable(out, (struct span){ text.data, size });
	buffer_append_string(out, size < text.size ? "\"..." : "\"");
}

void value_print_brief(const struct schema *schema, const struct value *value, struct buffer *out)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	const char *instead = placeholder(value);

	if (instead) {
		buffer_append_string(out, instead);
		return;
	}
	if (value->kind == VALUE_DEFINITION) {
		definition_print(value, &text);
		print_shortened(buffer_span(&text), out);
		return;
	}

	enum data_type type = value->kind == VALUE_COMMENT     ? TYPE_MULTISZ
			      : value->form == FORM_UNREADABLE ? TYPE_STRING
							       : value->type;

	if (data_type_is_number(type)) {
		dword_print(value_property(schema, value, &(struct property){ 0 }),
			    value_dword(value), out);
		return;
	}
	value_print_lines(NULL, type, value_data(value), &text);
	print_shortened(buffer_span(&text), out);
}
