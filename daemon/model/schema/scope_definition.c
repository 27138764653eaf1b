/*
 * Packs and unpacks definitions. The value has the name, id and syntax in its header. Its data is a
 * `struct numbers` and then each of the texts: a NUL for none, or a mark, the text and a NUL. The
 * journal stores this data as it is, so changing it takes a new version of that format.
 */
#include "daemon/model/schema/scope_definition.h"

#include "protocol/text.h"

#include <endian.h>

#define TEXTS(property) \
	{ \
		&(property)->minimum_text, &(property)->maximum_text, &(property)->choices, \
			&(property)->pattern, &(property)->default_text, &(property)->description \
	}

static const char *const text_names[] = {
	"min", "max", "enum", "pattern", "default", "description"
};

struct __attribute__((packed)) numbers {
	uint8_t attributes, is_flat;
	uint32_t minimum, maximum; /* little-endian */
};

struct value *definition_pack(const struct property *property)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };
	const char *const *texts[] = TEXTS(property);
	struct numbers numbers = { property->attributes, property->is_flat,
				   htole32(property->minimum), htole32(property->maximum) };

	buffer_append(&data, &numbers, sizeof(numbers));
	for (size_t i = 0; i < COUNT_OF(texts); i++) {
		if (*texts[i])
			buffer_printf(&data, "=%s", *texts[i]);
		buffer_append_char(&data, '\0');
	}
	return value_new((struct value_header){ .id = property->id,
						.kind = VALUE_DEFINITION,
						.type = TYPE_BINARY,
						.syntax = (uint8_t)property->syntax,
						.name = property->name },
			 buffer_span(&data));
}

bool definition_unpack(const struct value *definition, struct property *property)
{
	const char **texts[] = TEXTS(property);
	struct numbers numbers;
	size_t at = sizeof(numbers);

	*property = (struct property){ .name = value_name(definition),
				       .id = definition->id,
				       .user_type = USER_TYPE_SERVER,
				       .syntax = (enum syntax)definition->syntax,
				       .is_scoped = true };
	if (!property->name || definition->size < sizeof(numbers))
		return false;
	memcpy(&numbers, definition->data, sizeof(numbers));
	property->attributes = numbers.attributes;
	property->is_flat = numbers.is_flat;
	property->minimum = le32toh(numbers.minimum);
	property->maximum = le32toh(numbers.maximum);
	for (size_t i = 0; i < COUNT_OF(texts); i++) {
		if (at >= definition->size)
			return false;

		const char *field = definition->data + at;

		*texts[i] = *field ? field + 1 : NULL;
		at += *field ? strlen(field) + 1 : 1;
	}
	return at == definition->size;
}

bool definition_is_secret(const struct value *definition)
{
	struct property property;

	return definition && definition_unpack(definition, &property) &&
	       property_is_secret(&property);
}

void definition_print(const struct value *definition, struct buffer *out)
{
	struct property property;
	const char **texts[] = TEXTS(&property);

	definition_unpack(definition, &property);
	buffer_printf(out, "%s%s%s%s%s%s", scope_syntax_name(property.syntax),
		      property.attributes & ATTRIBUTE_INHERIT ? "" : ", not inherited",
		      property.attributes & ATTRIBUTE_SECURE ? ", secure" : "",
		      property.attributes & ATTRIBUTE_VOLATILE ? ", volatile" : "",
		      property.attributes & ATTRIBUTE_INSERT_PATH ? ", insert_path" : "",
		      property.is_flat ? ", flat" : "");
	if (property.minimum)
		buffer_printf(out, ", min %u", property.minimum);
	if (property.maximum)
		buffer_printf(out, ", max %u", property.maximum);
	for (size_t i = 0; i < COUNT_OF(texts); i++) {
		if (!*texts[i])
			continue;
		buffer_printf(out, ", %s ", text_names[i]);
		for (const char *at = *texts[i]; *at; at++)
			buffer_append(out, *at == '\n' ? "|" : at, 1);
	}
}
