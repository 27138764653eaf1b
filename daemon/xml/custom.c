/* Reads the elements inside a key. */
#include "daemon/xml/custom.h"

#include "daemon/model/schema/schema_text.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/secret/secret_damage.h"
#include "daemon/xml/attribute.h"
#include "daemon/xml/names.h"
#include "protocol/text.h"

#include <inttypes.h>

enum field {
	FIELD_NAME,
	FIELD_TYPE,
	FIELD_ID,
	FIELD_VALUE,
	FIELD_USER_TYPE, /* from here on they are optional */
	FIELD_ATTRIBUTES,
	FIELD_SPELLING,
	FIELD_REFERENCE,
	FIELD_COUNT,
};

static const char *const field_names[FIELD_COUNT] = {
	"Name", "Type", "ID", "Value", "UserType", "Attributes", NAME_SPELLING, NAME_REFERENCE,
};

struct fields {
	struct span raw[FIELD_COUNT]; /* NULL data if absent */
	struct span extra;	      /* the name of an attribute that is unknown or repeated */
};

static struct fields split_fields(struct span tag)
{
	struct span rest = xml_raw_attributes(tag);
	struct xml_raw_attribute attribute;
	struct fields fields = { 0 };

	while (xml_next_raw_attribute(&rest, &attribute)) {
		size_t i = 0;

		while (i < FIELD_COUNT && !text_is(attribute.name, field_names[i]))
			i++;
		if (xml_declares_namespace(attribute.name))
			continue;
		if (i == FIELD_COUNT || fields.raw[i].data)
			fields.extra = attribute.name;
		else
			fields.raw[i] = attribute.value;
	}
	return fields;
}

static bool parse_id(struct span raw, uint32_t *id)
{
	uint64_t number;

	if (!raw.data || !text_to_number(text_trim(raw), &number) || number > UINT32_MAX)
		return false;
	*id = (uint32_t)number;
	return true;
}

static const struct property *property_named(const struct schema *schema, struct span name)
{
	const struct property *property;
	const struct flag *flag;

	if (!name.data)
		return NULL;
	property = schema_property_named(schema, text_trim(name), &flag);
	return flag ? NULL : property;
}

/* The ID is required even for a known Name, or a new definition could make two values of one. */
static bool check_fields(const struct schema *schema, const struct fields *fields,
			 struct error *error)
{
	const struct property *named = property_named(schema, fields->raw[FIELD_NAME]);

	if (text_is(fields->extra, NAME_NULL))
		return error_set(
			error, STATUS_INVALID_DATA,
			"a null has a Name that its scope defines, Null=\"TRUE\", and nothing "
			"else");
	if (fields->raw[FIELD_REFERENCE].data)
		return error_set(error, STATUS_INVALID_DATA,
				 "a reference has a Name that its scope defines, and a Ref in "
				 "place of the Value");
	if (fields->extra.data)
		return error_set(error, STATUS_INVALID_DATA,
				 "%.*s is repeated, or is none of Name, ID, Value, Type, UserType "
				 "and Attributes",
				 QUOTE(fields->extra));
	for (size_t i = 0; i < FIELD_USER_TYPE; i++) {
		if (i == FIELD_VALUE ? fields->raw[i].data != NULL : fields->raw[i].size > 0)
			continue;
		if (i == FIELD_ID && named)
			return error_set(error, STATUS_INVALID_DATA,
					 "this Custom needs ID=\"%" PRIu32 "\"", named->id);
		return error_set(error, STATUS_INVALID_DATA, "this Custom has no %s",
				 field_names[i]);
	}
	return true;
}

static bool fail_field(const struct fields *fields, enum field field, const char *expected,
		       struct error *error)
{
	return error_set(error, STATUS_INVALID_DATA, "%s=\"%.*s\" is not %s", field_names[field],
			 QUOTE(fields->raw[field]), expected);
}

static bool read_header(const struct schema *schema, const struct fields *fields,
			struct custom *custom, struct error *error)
{
	struct value_header *header = &custom->header;
	const struct span *raw = fields->raw;
	const struct property *known;

	if (!parse_id(raw[FIELD_ID], &header->id))
		return fail_field(fields, FIELD_ID, "a number up to 4294967295", error);
	if (!syntax_parse(text_trim(raw[FIELD_TYPE]), &custom->property.syntax))
		return fail_field(fields, FIELD_TYPE, data_type_choices().text, error);
	known = schema_property(schema, header->id);
	header->type = (uint8_t)syntax_data_type(custom->property.syntax);
	header->user_type = known ? known->user_type : USER_TYPE_SERVER;
	header->attributes = known ? known->attributes : 0;
	if (known && syntax_data_type(known->syntax) == header->type)
		custom->property = *known;
	if (raw[FIELD_USER_TYPE].data &&
	    !user_type_parse(text_trim(raw[FIELD_USER_TYPE]), &header->user_type))
		return fail_field(fields, FIELD_USER_TYPE, "a user type or a number", error);
	if (raw[FIELD_ATTRIBUTES].data &&
	    !attributes_parse(text_trim(raw[FIELD_ATTRIBUTES]), &header->attributes))
		return fail_field(fields, FIELD_ATTRIBUTES, "a list such as INHERIT | SECURE",
				  error);
	return true;
}

bool custom_read(const struct schema *schema, const struct child *child, struct custom *custom,
		 struct error *error)
{
	struct fields fields = split_fields(child->start_tag);

	*custom = (struct custom){ .property.name = "Custom" };
	if (!text_is(child->name, "Custom"))
		return error_set(error, STATUS_INVALID_DATA,
				 "<%.*s> means nothing inside a key, which holds only <Custom>; "
				 "keys stand side by side",
				 QUOTE(child->name));
	custom->name = fields.raw[FIELD_NAME];
	custom->text = fields.raw[FIELD_VALUE];
	if (child->has_content)
		return error_set(error, STATUS_INVALID_DATA, "a Custom element must be empty");
	return check_fields(schema, &fields, error) && read_header(schema, &fields, custom, error);
}

bool custom_read_named(const struct child *child, struct custom *custom)
{
	struct fields fields = split_fields(child->start_tag);
	uint32_t id = 0;

	custom->name = fields.raw[FIELD_NAME];
	custom->is_reference = fields.raw[FIELD_REFERENCE].data;
	custom->text = fields.raw[custom->is_reference ? FIELD_REFERENCE : FIELD_VALUE];
	custom->spelling = fields.raw[FIELD_SPELLING];
	parse_id(fields.raw[FIELD_ID], &id);
	return text_is(child->name, "Custom") && !child->has_content && !fields.extra.data &&
	       custom->name.data && custom->text.data && id != ID_KEY_TYPE &&
	       !(custom->is_reference && fields.raw[FIELD_VALUE].data);
}

bool custom_read_null(const struct child *child, struct custom *custom)
{
	struct span rest = xml_raw_attributes(child->start_tag);
	size_t count = 0;

	*custom = (struct custom){ 0 };
	for (struct xml_raw_attribute each; xml_next_raw_attribute(&rest, &each);) {
		count += !xml_declares_namespace(each.name);
		if (text_is(each.name, field_names[FIELD_NAME]))
			custom->name = each.value;
		else if (text_is(each.name, NAME_NULL) && text_is(each.value, "TRUE"))
			custom->text = each.value;
	}
	return text_is(child->name, "Custom") && !child->has_content && count == 2 &&
	       custom->name.data && custom->text.data;
}

bool custom_contradicts(const struct child *child, const struct property *property)
{
	struct fields fields = split_fields(child->start_tag);
	struct span attributes = fields.raw[FIELD_ATTRIBUTES], type = fields.raw[FIELD_TYPE];
	enum syntax syntax;
	uint8_t parsed;

	return (attributes.data && !(attributes_parse(text_trim(attributes), &parsed) &&
				     parsed == property->attributes)) ||
	       (type.data && !((syntax_parse(text_trim(type), &syntax) ||
				scope_syntax_parse(text_trim(type), &syntax)) &&
			       syntax_data_type(syntax) == syntax_data_type(property->syntax)));
}

static bool is_secure(const struct property *property)
{
	return property && (property->attributes & ATTRIBUTE_SECURE);
}

static bool describes_secret(const struct schema *schema, struct span tag)
{
	struct fields fields = split_fields(tag);
	struct span attributes = fields.raw[FIELD_ATTRIBUTES];
	uint8_t parsed;
	uint32_t id;

	if (attributes.data && attributes_parse(attributes, &parsed) && (parsed & ATTRIBUTE_SECURE))
		return true;
	return (attributes.data && memmem(attributes.data, attributes.size, "SECURE", 6)) ||
	       is_secure(property_named(schema, fields.raw[FIELD_NAME])) ||
	       (parse_id(fields.raw[FIELD_ID], &id) && is_secure(schema_property(schema, id)));
}

/* Copies from `*copied` up to the tag's last clear secret, sealing each. */
static void seal_tag(const struct xml_context *xml, struct span tag, const char **copied,
		     struct buffer *out)
{
	CLEANUP(buffer_deinit) struct buffer scratch = { 0 };
	bool secret = describes_secret(xml->schema, tag);
	struct span rest = xml_raw_attributes(tag);
	struct xml_raw_attribute attribute;

	while (xml_next_raw_attribute(&rest, &attribute)) {
		if (!(secret && (text_is(attribute.name, field_names[FIELD_VALUE]) ||
				 text_is(attribute.name, NAME_REFERENCE))) &&
		    !is_secure(property_named(xml->schema, attribute.name)))
			continue;
		if (secret_text_hides_nothing(attribute.value))
			continue;
		xml_append_lines(span_between(*copied, attribute.value.data), "\n", out);
		attribute_seal_text(xml, xml_value(attribute.value, &scratch), out);
		*copied = span_end(attribute.value);
	}
}

struct value *custom_keep_raw(const struct xml_context *xml, const struct child *child,
			      struct spans *tags, bool *clear)
{
	struct value_header header = { .kind = VALUE_RAW, .type = TYPE_STRING };
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	const char *copied = child->whole.data, *end = span_end(child->whole);

	for (; tags->count && tags->items->data < end; tags->items++, tags->count--)
		if (tags->items->data >= child->whole.data)
			seal_tag(xml, *tags->items, &copied, &text);
	*clear = copied != child->whole.data;
	xml_append_lines(span_between(copied, end), "\n", &text);
	return value_new(header, buffer_span(&text));
}
