/*
 * Reads and prints <Definition Name="level" Type="string" Enum="debug|info"/>. The items of an enum
 * or of a list's default are joined by "|", not by line ends, which XML libraries would flatten.
 */
#include "daemon/xml/definition_tag.h"

#include "daemon/model/schema/schema_text.h"
#include "daemon/model/schema/value_syntax.h"
#include "daemon/xml/parser.h"

#include <inttypes.h>

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

enum field {
	FIELD_NAME,
	FIELD_TYPE,
	FIELD_MIN,
	FIELD_MAX,
	FIELD_ENUM,
	FIELD_PATTERN,
	FIELD_DEFAULT,
	FIELD_ATTRIBUTES,
	FIELD_REQUIRED,
	FIELD_FLAT,
	FIELD_PARTS,
	FIELD_GUESSED,
	FIELD_ORDER,
	FIELD_LAYOUT,
	FIELD_ID,
	FIELD_DESCRIPTION,
	FIELD_COUNT,
};

static const char *const field_names[FIELD_COUNT] = {
	"Name",	    "Type", "Min",   "Max",	"Enum",	 "Pattern", "Default", "Attributes",
	"Required", "Flat", "Parts", "Guessed", "Order", "Layout",  "ID",      "Description",
};

/* The data of a field is NULL if it is absent. */
struct fields {
	struct buffer items[FIELD_COUNT];
};

static void fields_deinit(struct fields *fields)
{
	for (size_t i = 0; i < FIELD_COUNT; i++)
		buffer_deinit(&fields->items[i]);
}

static bool split_fields(struct span tag, struct fields *fields, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer scratch = { 0 };
	struct span rest = xml_raw_attributes(tag);

	for (struct xml_raw_attribute each; xml_next_raw_attribute(&rest, &each);) {
		struct suggestion suggestion = { .typed = each.name };
		struct span text = xml_value(each.value, &scratch);
		size_t i = 0;

		if (xml_declares_namespace(each.name))
			continue;
		while (i < FIELD_COUNT && !text_is(each.name, field_names[i]))
			i++;
		if (i == FIELD_COUNT) {
			while (i-- > 0)
				suggestion_consider(&suggestion, field_names[i]);
			return suggestion_refuse(&suggestion, "attribute", error);
		}
		if (fields->items[i].data)
			return REFUSE("%s is given twice", field_names[i]);
		buffer_printf(&fields->items[i], "%.*s", (int)text.size, text.data);
		buffer_string(&fields->items[i]);
	}
	return (fields->items[FIELD_NAME].data && fields->items[FIELD_TYPE].data) ||
	       REFUSE("a Definition needs a Name and a Type");
}

/* In place, from "a|b\|c" to one item a line. */
static const char *split_items(char *text)
{
	char *to = text;

	for (const char *from = text; from && *from; from++) {
		bool escapes = *from == '\\' && (from[1] == '|' || from[1] == '\\');

		if (escapes)
			*to++ = *++from;
		else if (*from == '|')
			*to++ = '\n';
		else
			*to++ = *from;
	}
	if (to)
		*to = '\0';
	return text;
}

static bool read_number(const struct fields *fields, enum field field, uint32_t *number,
			struct error *error)
{
	const struct buffer *text = &fields->items[field];

	return !text->data || dword_parse(buffer_span(text), number) ||
	       REFUSE("%s must be a number from 0 to 4294967295", field_names[field]);
}

static bool read_truth(const struct fields *fields, enum field field, bool *truth,
		       struct error *error)
{
	struct span text = buffer_span(&fields->items[field]);

	*truth = text_is(text, "TRUE");
	return !fields->items[field].data || *truth || text_is(text, "FALSE") ||
	       REFUSE("%s is TRUE or FALSE", field_names[field]);
}

static bool read_fields(struct fields *fields, struct property *property, struct error *error)
{
	struct buffer *items = fields->items;
	struct span type = buffer_span(&items[FIELD_TYPE]);

	if (!scope_syntax_parse(type, &property->syntax))
		return REFUSE("the Type is int, float, bool, string, duration, size, list or json, "
			      "not '%.*s'",
			      QUOTE(type));
	if (items[FIELD_ATTRIBUTES].data &&
	    !attributes_parse(text_trim(buffer_span(&items[FIELD_ATTRIBUTES])),
			      &property->attributes))
		return REFUSE(
			"the Attributes are NO_ATTRIBUTES, or a list such as INHERIT | SECURE");
	if (!read_truth(fields, FIELD_FLAT, &property->is_flat, error) ||
	    !read_truth(fields, FIELD_REQUIRED, &property->is_required, error))
		return false;
	/* It names the type, so that whoever edits the Type has declared it. */
	property->is_guessed =
		text_is(buffer_span(&items[FIELD_GUESSED]), scope_syntax_name(property->syntax));
	property->parts = split_items(items[FIELD_PARTS].data);
	property->layout = split_items(items[FIELD_LAYOUT].data);
	property->choices = split_items(items[FIELD_ENUM].data);
	property->pattern = items[FIELD_PATTERN].data;
	property->description = items[FIELD_DESCRIPTION].data;
	property->default_text = syntax_shape(property->syntax) == SHAPE_LIST
					 ? split_items(items[FIELD_DEFAULT].data)
					 : items[FIELD_DEFAULT].data;
	if (syntax_shape(property->syntax) == SHAPE_NUMBER)
		return read_number(fields, FIELD_MIN, &property->minimum, error) &&
		       read_number(fields, FIELD_MAX, &property->maximum, error);
	property->minimum_text = items[FIELD_MIN].data;
	property->maximum_text = items[FIELD_MAX].data;
	return true;
}

const struct value *definition_tag_read(struct span tag, struct key *scope,
					const struct limits *limits, struct error *error)
{
	CLEANUP(fields_deinit) struct fields fields = { 0 };
	struct property property = { .attributes = ATTRIBUTE_INHERIT };

	if (!split_fields(tag, &fields, error))
		return NULL;
	property.name = fields.items[FIELD_NAME].data;

	const struct value *twin = scope_definition_called(scope, span_of(property.name));

	if (twin && strcmp(value_name(twin), property.name) == 0)
		error_format(error, STATUS_INVALID_DATA, "%s is defined twice", property.name);
	else if (!read_fields(&fields, &property, error) ||
		 !read_number(&fields, FIELD_ORDER, &property.order, error) ||
		 !read_number(&fields, FIELD_ID, &property.id, error))
		error_format_prefix(error, "%.200s: ", property.name);
	else if (fields.items[FIELD_ID].data && !property.id)
		error_format(error, STATUS_INVALID_DATA, "%.200s: the ID cannot be 0; leave it out",
			     property.name);
	else if (scope_define(scope, &property, limits, error))
		return scope_definition_called(scope, span_of(property.name));
	return NULL;
}

bool definition_tag_fixes_id(struct span tag, const struct value *definition)
{
	struct span rest = xml_raw_attributes(text_trim(tag));

	if (definition->id == scope_usual_id(value_name(definition)))
		return true;
	for (struct xml_raw_attribute each; xml_next_raw_attribute(&rest, &each);)
		if (text_is(each.name, field_names[FIELD_ID]))
			return true;
	return false;
}

static void print_text(enum field field, const char *text, struct buffer *out)
{
	if (!text)
		return;
	buffer_printf(out, " %s=\"", field_names[field]);
	xml_escape(span_of(text), '"', out);
	buffer_append_char(out, '"');
}

static void print_items(enum field field, const char *lines, struct buffer *out)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	for (const char *at = lines; at && *at; at++) {
		if (*at == '|' || *at == '\\')
			buffer_append_char(&text, '\\');
		buffer_append(&text, *at == '\n' ? "|" : at, 1);
	}
	print_text(field, lines ? buffer_string(&text) : NULL, out);
}

static void print_number(enum field field, uint32_t number, struct buffer *out)
{
	if (number)
		buffer_printf(out, " %s=\"%" PRIu32 "\"", field_names[field], number);
}

void definition_tag_print(const struct value *definition, struct buffer *out)
{
	CLEANUP(buffer_deinit) struct buffer attributes = { 0 };
	struct property property;

	definition_unpack(definition, &property);
	print_text(FIELD_NAME, property.name, out);
	print_text(FIELD_TYPE, scope_syntax_name(property.syntax), out);
	print_text(FIELD_MIN, property.minimum_text, out);
	print_number(FIELD_MIN, property.minimum, out);
	print_text(FIELD_MAX, property.maximum_text, out);
	print_number(FIELD_MAX, property.maximum, out);
	print_items(FIELD_ENUM, property.choices, out);
	print_text(FIELD_PATTERN, property.pattern, out);
	if (syntax_shape(property.syntax) == SHAPE_LIST)
		print_items(FIELD_DEFAULT, property.default_text, out);
	else
		print_text(FIELD_DEFAULT, property.default_text, out);
	if (property.attributes != ATTRIBUTE_INHERIT) {
		attributes_print(property.attributes, &attributes);
		print_text(FIELD_ATTRIBUTES, buffer_string(&attributes), out);
	}
	print_text(FIELD_REQUIRED, property.is_required ? "TRUE" : NULL, out);
	print_text(FIELD_FLAT, property.is_flat ? "TRUE" : NULL, out);
	print_items(FIELD_PARTS, property.parts, out);
	print_text(FIELD_GUESSED, property.is_guessed ? scope_syntax_name(property.syntax) : NULL,
		   out);
	print_number(FIELD_ORDER, property.order, out);
	print_items(FIELD_LAYOUT, property.layout, out);
	print_number(FIELD_ID, property.id == scope_usual_id(property.name) ? 0 : property.id, out);
	print_text(FIELD_DESCRIPTION, property.description, out);
}
