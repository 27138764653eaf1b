/* Parses and prints user types and attributes, and suggests names for misspelt ones. */
#include "daemon/model/schema/schema_names.h"

#include "daemon/model/schema/value_syntax.h"

struct named_number {
	const char *name;
	uint32_t number;
};

static const struct named_number user_types[] = {
	{ "IIS_MD_UT_SERVER", USER_TYPE_SERVER },
	{ "IIS_MD_UT_FILE", USER_TYPE_FILE },
	{ "IIS_MD_UT_WAM", USER_TYPE_WAM },
	{ "ASP_MD_UT_APP", USER_TYPE_ASP },
	{ "UNKNOWN_UserType", 0 },
};

static const struct named_number attribute_names[] = {
	{ "NO_ATTRIBUTES", 0 },
	{ "INHERIT", ATTRIBUTE_INHERIT },
	{ "SECURE", ATTRIBUTE_SECURE },
	{ "REFERENCE", ATTRIBUTE_REFERENCE },
	{ "VOLATILE", ATTRIBUTE_VOLATILE },
	{ "INSERT_PATH", ATTRIBUTE_INSERT_PATH },
};

static bool parse_named(const struct named_number *names, size_t count, struct span text,
			uint32_t *number)
{
	for (size_t i = 0; i < count; i++) {
		if (text_is(text, names[i].name)) {
			*number = names[i].number;
			return true;
		}
	}
	return dword_parse(text, number);
}

bool user_type_parse(struct span text, uint32_t *user_type)
{
	return parse_named(user_types, COUNT_OF(user_types), text_trim(text), user_type);
}

void user_type_print(uint32_t user_type, struct buffer *out)
{
	for (size_t i = 0; i < COUNT_OF(user_types); i++) {
		if (user_types[i].number == user_type) {
			buffer_append_string(out, user_types[i].name);
			return;
		}
	}
	text_append_number(out, user_type);
}

bool attributes_parse(struct span text, uint8_t *attributes)
{
	uint32_t all = 0, bits;

	if (text.size == 0)
		return false;
	for (struct span part; text_next_part(&text, &part); all |= bits)
		if (!parse_named(attribute_names, COUNT_OF(attribute_names), part, &bits))
			return false;
	if (all & ~(uint32_t)ATTRIBUTES_KNOWN)
		return false;
	*attributes = (uint8_t)all;
	return true;
}

void attributes_print(uint8_t attributes, struct buffer *out)
{
	size_t start = out->size;

	for (size_t i = 0; i < COUNT_OF(attribute_names); i++) {
		if (!(attributes & attribute_names[i].number))
			continue;
		buffer_append_string(out, out->size > start ? " | " : "");
		buffer_append_string(out, attribute_names[i].name);
	}
	if (out->size == start)
		buffer_append_string(out, attribute_names[0].name);
}

bool schema_unknown_property(const struct schema *schema, struct span name, struct error *error)
{
	struct suggestion suggestion = { .typed = name };
	const struct property *property;

	for (size_t i = 0; (property = schema_property_at(schema, i)); i++) {
		suggestion_offer(&suggestion, property->name);
		for (size_t j = 0; j < property->flag_count; j++)
			suggestion_offer(&suggestion, property->flags[j].name);
	}
	return suggestion_refuse(&suggestion, "property", error);
}

bool schema_unknown_key_type(const struct schema *schema, struct span name, struct error *error)
{
	struct suggestion suggestion = { .typed = name };
	const struct key_type *key_type;

	for (size_t i = 0; (key_type = schema_key_type_at(schema, i)); i++)
		suggestion_offer(&suggestion, key_type->name);
	return suggestion_refuse(&suggestion, "key type", error);
}
