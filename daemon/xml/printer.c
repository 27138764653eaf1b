/* Prints new elements, attributes and comments as IIS lays them out. */
#include "daemon/xml/printer.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/schema_text.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/xml/definition_tag.h"
#include "daemon/xml/entries.h"
#include "protocol/text.h"

#include <inttypes.h>
#include <stdio.h>

#define NAME_STARTS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz_"

void printer_deinit(struct printer *printer)
{
	free(printer->items);
}

bool value_is_entry(const struct value *value)
{
	/* Stored trees may hold a namespace declaration, which the element's text has already. */
	if (value->kind == VALUE_UNKNOWN)
		return !xml_declares_namespace(span_of(value->data));
	return value->kind != VALUE_COMMENT && !value_is_volatile(value);
}

bool key_has_element(const struct key *key)
{
	if (!key->implied || !key_child_count(key))
		return true;
	for (uint32_t i = 0; i < key->value_count; i++) {
		const struct value *value = key->values[i];

		if (value->kind == VALUE_COMMENT ? value->id <= COMMENT_INSIDE_KEY
						 : value_is_entry(value))
			return true;
	}
	return false;
}

static bool is_xml_name(const char *name)
{
	return *name && strchr(NAME_STARTS, *name) &&
	       !name[strspn(name, NAME_STARTS "0123456789.-")];
}

const struct value *printer_key_type(const struct printer *printer, const struct key *key)
{
	const struct schema *schema = printer->xml->schema;
	const struct value *value = key_property(key, ID_KEY_TYPE);
	struct value_header usual = key_type_header(schema);
	const struct key_type *type;
	struct span name;

	if (!value || value->form != FORM_PLAIN || value->type != usual.type ||
	    value->user_type != usual.user_type || value->attributes != usual.attributes)
		return NULL;
	name = value_data(value);
	type = schema_key_type(schema, name);
	if ((type && strcmp(type->name, name.data) != 0) || !is_xml_name(name.data) ||
	    text_is(name, NAME_UNTYPED) || text_is(name, NAME_GLOBAL) ||
	    text_is(name, NAME_INHERITED))
		return NULL;
	return value;
}

struct item item_of(const struct schema *schema, const struct value *value)
{
	struct item item = { .value = value, .name = value->data };
	const struct property *property;

	if (value->is_scoped)
		item.name = value_name(value);
	if (value->kind != VALUE_PROPERTY || value->is_scoped)
		return item;
	property = schema_property(schema, value->id);
	item.name = property ? property->name : NULL;
	if (!property)
		snprintf(item.numbered, sizeof(item.numbered), "UnknownName_%" PRIu32, value->id);
	return item;
}

static const char *item_name(const struct item *item)
{
	return item->name ? item->name : item->numbered;
}

/* Values, then definitions, then what is not understood. */
static int rank(const struct item *item)
{
	return item->value->kind == VALUE_RAW ? 2 : item->value->kind == VALUE_DEFINITION;
}

int item_compare_names(const struct item *a, const struct item *b)
{
	int order = rank(a) - rank(b);

	return order ? order : strcmp(item_name(a), item_name(b));
}

static int compare_items(const void *left, const void *right)
{
	const struct item *a = left, *b = right;

	return a->is_child != b->is_child ? a->is_child - b->is_child : item_compare_names(a, b);
}

static bool can_be_attribute(const struct schema *schema, const struct key *key,
			     const struct value *value)
{
	const struct property *property;
	const struct flag *flag;
	struct property room;

	if (value->kind == VALUE_UNKNOWN) {
		/* The schema may have learnt the name since, and a key cannot say it twice. */
		property = schema_property_named(schema, span_of(value->data), &flag);
		return !property || flag || !key_property(key, property->id);
	}
	if (value->kind != VALUE_PROPERTY || value->id == ID_KEY_TYPE || value_is_null(value))
		return false;
	property = value_property(schema, value, &room);
	return !value->is_spelled && !value->is_reference && property_describes(property, value) &&
	       is_xml_name(property->name) && !text_is(span_of(property->name), NAME_LOCATION) &&
	       !xml_declares_namespace(span_of(property->name));
}

/* With `any_property`, the key's type need not list a property for it to be an attribute. */
static void list_items(struct printer *printer, const struct key *key, const bool *done,
		       bool any_property)
{
	const struct schema *schema = printer->xml->schema;
	const struct value *name = any_property ? NULL : printer_key_type(printer, key);
	const struct key_type *type = name ? schema_key_type(schema, value_data(name)) : NULL;

	if (key->value_count > printer->capacity) {
		printer->capacity = key->value_count;
		printer->items =
			memory_resize(printer->items, printer->capacity * sizeof(struct item));
	}
	printer->count = 0;
	for (uint32_t i = 0; i < key->value_count; i++) {
		const struct value *value = key->values[i];
		struct item *item = &printer->items[printer->count];

		if (value == name || !value_is_entry(value) || (done && done[i]))
			continue;
		*item = item_of(schema, value);
		item->is_child = !can_be_attribute(schema, key, value) ||
				 !(any_property || value->kind == VALUE_UNKNOWN ||
				   value->is_scoped || (type && key_type_lists(type, value->id)));
		printer->count++;
	}
	if (printer->count > 1)
		qsort(printer->items, printer->count, sizeof(struct item), compare_items);
}

void printer_list(struct printer *printer, const struct key *key, const bool *done)
{
	list_items(printer, key, done, false);
}

struct attribute_style printer_style(const struct printer *printer)
{
	return (struct attribute_style){ '"', printer->line_end, span_of("\t\t\t") };
}

void print_line(const struct printer *printer, struct span indent, struct buffer *out)
{
	buffer_append_string(out, printer->line_end);
	buffer_append(out, indent.data, indent.size);
}

void print_tag_start(const struct printer *printer, const char *opening, const char *name,
		     struct buffer *out)
{
	buffer_append_string(out, opening);
	buffer_append(out, printer->prefix.data, printer->prefix.size);
	buffer_append_string(out, name);
}

void print_comment(const struct printer *printer, struct span text, struct buffer *out)
{
	buffer_append_string(out, "<!--");
	xml_append_lines(text, printer->line_end, out);
	buffer_append_string(out, "-->");
}

void print_attribute(const struct printer *printer, const struct item *item,
		     struct attribute_style style, struct buffer *out)
{
	buffer_append_string(out, item_name(item));
	buffer_append_char(out, '=');
	buffer_append_char(out, style.quote);
	attribute_print(printer->xml, item->value, style, out);
	buffer_append_char(out, style.quote);
}

static void print_custom(const struct printer *printer, const struct item *item, struct buffer *out)
{
	const struct value *value = item->value;
	const char *end = printer->line_end;
	bool typed = value->kind == VALUE_PROPERTY;

	print_tag_start(printer, "<", "Custom", out);
	buffer_printf(out, "%s\t\tName=\"", end);
	xml_escape(span_of(item_name(item)), '"', out);
	if (typed)
		buffer_printf(out, "\"%s\t\tID=\"%" PRIu32, end, value->id);
	buffer_printf(out, "\"%s\t\tValue=\"", end);
	attribute_print(printer->xml, value, printer_style(printer), out);
	if (typed) {
		buffer_printf(out, "\"%s\t\tType=\"%s\"%s\t\tUserType=\"", end,
			      data_type_name(value->type), end);
		user_type_print(value->user_type, out);
		buffer_printf(out, "\"%s\t\tAttributes=\"", end);
		attributes_print(value->attributes, out);
	}
	buffer_printf(out, "\"%s\t/>", end);
}

static void print_scoped(const struct printer *printer, const struct item *item, struct buffer *out)
{
	if (item->value->kind == VALUE_DEFINITION) {
		print_tag_start(printer, "<", NAME_DEFINITION, out);
		definition_tag_print(item->value, out);
	} else {
		print_tag_start(printer, "<", "Custom Name=\"", out);
		xml_escape(span_of(item->name), '"', out);
		if (value_is_null(item->value)) {
			buffer_append_string(out, "\" " NAME_NULL "=\"TRUE");
		} else {
			buffer_printf(out, "\" %s=\"",
				      item->value->is_reference ? NAME_REFERENCE : "Value");
			attribute_print(printer->xml, item->value, printer_style(printer), out);
		}
		if (item->value->is_spelled) {
			buffer_append_string(out, "\" " NAME_SPELLING "=\"");
			attribute_print_spelling(printer->xml, item->value, out);
		}
		buffer_append_char(out, '"');
	}
	buffer_append_string(out, "/>");
}

void print_child(const struct printer *printer, const struct item *item, struct buffer *out)
{
	if (item->value->kind == VALUE_RAW)
		xml_append_lines(value_data(item->value), printer->line_end, out);
	else if (item->value->is_scoped)
		print_scoped(printer, item, out);
	else
		print_custom(printer, item, out);
}

static void print_comments(const struct printer *printer, const struct value *comments,
			   const char *indent, struct buffer *out)
{
	for (struct span text = { 0 }; comments && value_next_item(comments, &text);) {
		print_line(printer, span_of(indent), out);
		print_comment(printer, text, out);
	}
}

static void print_element(const struct printer *printer, const char *name, const char *location,
			  const struct key *key, struct buffer *out)
{
	size_t i = 0;

	print_comments(printer, key_comments(key, COMMENT_BEFORE_KEY), "", out);
	print_line(printer, span_of(""), out);
	print_tag_start(printer, "<", name, out);
	buffer_append_string(out, "\t" NAME_LOCATION " =\"");
	xml_escape(span_of(location), '"', out);
	buffer_append_char(out, '"');
	for (; i < printer->count && !printer->items[i].is_child; i++) {
		print_line(printer, span_of("\t\t"), out);
		print_attribute(printer, &printer->items[i], printer_style(printer), out);
	}
	print_line(printer, span_of("\t>"), out);
	print_comments(printer, key_comments(key, COMMENT_INSIDE_KEY), "\t", out);
	for (; i < printer->count; i++) {
		print_line(printer, span_of("\t"), out);
		print_child(printer, &printer->items[i], out);
	}
	print_line(printer, span_of(""), out);
	print_tag_start(printer, "</", name, out);
	buffer_append_char(out, '>');
}

void print_key(struct printer *printer, const char *path, const struct key *key, struct buffer *out)
{
	const struct value *type = printer_key_type(printer, key);

	printer_list(printer, key, NULL);
	print_element(printer, type ? type->data : NAME_UNTYPED, path, key, out);
}

void print_inherited(struct printer *printer, const char *path, const struct key *values,
		     struct buffer *out)
{
	CLEANUP(buffer_deinit) struct buffer location = { 0 };

	buffer_printf(&location, INHERITED_PREFIX "%s", path);
	list_items(printer, values, NULL, true);
	print_element(printer, NAME_INHERITED, buffer_string(&location), values, out);
}
