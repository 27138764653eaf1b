/* Checks, copies, compares and packs single definitions. */
#include "daemon/model/schema/definition.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/text_rules.h"
#include "daemon/model/schema/value_syntax.h"
#include "daemon/model/tree/value.h"
#include "protocol/text.h"

#include <endian.h>
#include <stddef.h>
#include <wchar.h>

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

enum {
	MOST_SCOPED_NAME = 256,
	BASIC_TEXTS = 6, /* those before the extension of the packed form */
};

/* These mean something else as an attribute or an element of the files. */
static const char *const reserved_names[] = {
	"Location",
	"Custom",
	"xml",
	"xmlns",
	"configuration",
	"MBProperty",
	"IIsConfigObject",
	"IIsInheritedProperties",
	"MetabaseBaseClass",
};

/* The optional texts of a property, in the order of the packed form. */
static const struct {
	size_t offset;
	const char *keyword, *noun;
} texts[] = {
	{ offsetof(struct property, minimum_text), "min", "minimum" },
	{ offsetof(struct property, maximum_text), "max", "maximum" },
	{ offsetof(struct property, choices), "enum", "list of choices" },
	{ offsetof(struct property, pattern), "pattern", "pattern" },
	{ offsetof(struct property, default_text), "default", "default" },
	{ offsetof(struct property, description), "description", "description" },
	{ offsetof(struct property, parts), "parts", "list of parts" },
	{ offsetof(struct property, layout), "layout", "layout" },
};

static const char **text_field(struct property *property, size_t index)
{
	return (const char **)((char *)property + texts[index].offset);
}

static const char *text_of(const struct property *property, size_t index)
{
	return *text_field((struct property *)property, index);
}

static bool name_is_reserved(struct span name)
{
	static const char prefix[] = "UnknownName_";

	for (size_t i = 0; i < COUNT_OF(reserved_names); i++)
		if (text_is(name, reserved_names[i]))
			return true;
	return name.size >= strlen(prefix) &&
	       text_is((struct span){ name.data, strlen(prefix) }, prefix);
}

static bool fits_name(char byte, bool first)
{
	unsigned char lower = ascii_lower((unsigned char)byte);

	if ((lower >= 'a' && lower <= 'z') || byte == '_')
		return true;
	return !first && ((byte >= '0' && byte <= '9') || byte == '-' || byte == '.');
}

static bool check_name(const char *text, struct error *error)
{
	struct span name = span_of(text);
	size_t good = 0;

	if (name.size > SCHEMA_MOST_NAME)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "the name '%.40s...' is longer than %d characters", text,
				 SCHEMA_MOST_NAME);
	while (fits_name(text[good], good == 0))
		good++;
	if (good == 0 || good < name.size)
		return REFUSE("'%s' cannot be a name: start with a letter or '_', and go on with "
			      "ASCII letters, digits, '_', '-' and '.'",
			      text);
	return !name_is_reserved(name) || REFUSE("the name '%s' is reserved", text);
}

static bool has_control_character(struct span text)
{
	for (size_t i = 0; i < text.size; i++) {
		unsigned char byte = (unsigned char)text.data[i];

		if (byte < ' ' || byte == 0x7f ||
		    (byte == 0xc2 && i + 1 < text.size && (unsigned char)text.data[i + 1] < 0xa0))
			return true;
	}
	return false;
}

static bool check_scoped_name(struct span name, struct error *error)
{
	if (name.size > MOST_SCOPED_NAME)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "the name '%.40s...' is longer than %d bytes", name.data,
				 MOST_SCOPED_NAME);
	if (!text_check(name, error))
		return error_prefix(error, "a name: ");
	if (name.size == 0 || text_trim(name).size < name.size || has_control_character(name))
		return REFUSE("'%.*s' cannot be a name: it is empty, holds a control character, or "
			      "has a space at one end",
			      QUOTE(name));
	return true;
}

static bool check_text(const char *text, const char *what, struct error *error)
{
	if (!text)
		return true;
	if (strlen(text) > SCHEMA_MOST_TEXT)
		return error_set(error, STATUS_LIMIT_EXCEEDED, "the %s is longer than %d bytes",
				 what, SCHEMA_MOST_TEXT);
	return text_check(span_of(text), error) || error_prefix(error, "the %s: ", what);
}

static bool check_flag(const struct property *property, size_t index, struct error *error)
{
	const struct flag *flag = &property->flags[index];

	if (!check_name(flag->name, error))
		return false;
	if (flag->mask == 0)
		return REFUSE("the flag %s has no bit in its mask", flag->name);
	if (flag->id == property->id || text_is(span_of(flag->name), property->name))
		return REFUSE("the flag %s has the name or id of its property", flag->name);
	for (const struct flag *other = property->flags; other < flag; other++)
		if (flag->id == other->id || text_is(span_of(flag->name), other->name))
			return REFUSE("the flags %s and %s have the same name or id", other->name,
				      flag->name);
	return true;
}

static bool check_flags(const struct property *property, struct error *error)
{
	if (property->flag_count > SCHEMA_MOST_FLAGS)
		return error_set(error, STATUS_LIMIT_EXCEEDED, "a property has at most %d flags",
				 SCHEMA_MOST_FLAGS);
	if (property->flag_count > 0 && property->is_scoped)
		return REFUSE("a property of a scope cannot have flags");
	if (property->flag_count > 0 && !syntax_has(property->syntax, TAKES_FLAGS))
		return REFUSE("only a DWORD can have flags");
	for (size_t i = 0; i < property->flag_count; i++)
		if (!check_flag(property, i, error))
			return false;
	return true;
}

/* KeyType is an element's name in the file, which cannot be sealed or left out. */
static bool check_key_type_property(const struct property *property, struct error *error)
{
	if (property->is_scoped || !text_is(span_of(property->name), "KeyType"))
		return true;
	if (property->id == ID_KEY_TYPE && property->syntax == SYNTAX_STRING &&
	    !(property->attributes & (ATTRIBUTE_SECURE | ATTRIBUTE_VOLATILE)))
		return true;
	return REFUSE("it must be a STRING with the id %d, neither SECURE nor VOLATILE",
		      ID_KEY_TYPE);
}

static bool check_texts(const struct property *property, struct error *error)
{
	for (size_t i = 0; i < COUNT_OF(texts); i++)
		if (!check_text(text_of(property, i), texts[i].noun, error))
			return false;
	return true;
}

static bool check_parts(const struct property *property, struct error *error)
{
	const char *name = property->name, *parts = property->parts;

	if (!parts)
		return true;
	if (property->is_flat)
		return REFUSE("a flat name has no parts");
	for (; *name && *name == (*parts == '\n' ? '.' : *parts); name++)
		parts++;
	return (!*name && !*parts) || REFUSE("its parts, joined by dots, must be its name");
}

static bool check_property(const struct property *property, struct error *error)
{
	if (property->attributes & ~ATTRIBUTES_KNOWN)
		return REFUSE("%u is not a set of known attributes", property->attributes);
	if (property->maximum != 0 && property->minimum > property->maximum)
		return REFUSE("the minimum, %u, is above the maximum, %u", property->minimum,
			      property->maximum);
	if (property->is_flat && !property->is_scoped)
		return REFUSE("only a property of a scope can be flat");
	return check_key_type_property(property, error) && check_flags(property, error) &&
	       check_texts(property, error) && check_parts(property, error) &&
	       bounds_check(property, error) && text_rules_check(property, error);
}

static bool parse_default(const struct property *property, struct buffer *data, struct error *error)
{
	return value_parse_lines(property, syntax_data_type(property->syntax),
				 span_of(property->default_text), false, data, error) ||
	       error_prefix(error, "the default: ");
}

static bool respell_default(struct property *property, struct buffer *text, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };

	if (!property->default_text)
		return true;
	if (!parse_default(property, &data, error))
		return false;
	value_print_lines(property, syntax_data_type(property->syntax), buffer_span(&data), text);
	property->default_text = buffer_string(text);
	return true;
}

static bool check_default(const struct property *property, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };

	if (!syntax_has(property->syntax, TAKES_RANGE) && (property->minimum || property->maximum))
		return REFUSE(ONLY_NUMBERS_HAVE_RANGES);
	if (!property->default_text)
		return true;
	if (!parse_default(property, &data, error))
		return false;
	if ((property->attributes & ATTRIBUTE_SECURE) && data.size > 0)
		return REFUSE("a SECURE property cannot have a default: the schema is stored in "
			      "clear text");
	return data_check(property, buffer_span(&data), false, error) ||
	       error_prefix(error, "the default: ");
}

/* IIS's own definitions are spared check_default, and nothing that IIS lacks needs to be. */
static bool could_be_from_iis(const struct property *property)
{
	return !property->is_scoped && !property->choices && !property->pattern &&
	       !syntax_has(property->syntax, IS_TYPED_TEXT);
}

bool property_check_default(const struct property *property, struct error *error)
{
	return !could_be_from_iis(property) || check_default(property, error) ||
	       error_prefix(error, "%.200s: ", property->name);
}

static size_t text_room(const char *text)
{
	return text ? strlen(text) + 1 : 0;
}

static const char *place_text(char **room, const char *text)
{
	char *placed = *room;

	if (!text)
		return NULL;
	*room = mempcpy(placed, text, text_room(text));
	return placed;
}

static const char *unless_empty(const char *text)
{
	return text && *text ? text : NULL;
}

struct property *property_copy(const struct property *property)
{
	size_t size = sizeof(*property) + text_room(property->name);

	for (size_t i = 0; i < COUNT_OF(texts); i++)
		size += text_room(text_of(property, i));
	for (size_t i = 0; i < property->flag_count; i++)
		size += sizeof(struct flag) + text_room(property->flags[i].name);

	struct property *copy = memory_new(size);
	struct flag *flags = (struct flag *)(copy + 1);
	char *room = (char *)(flags + property->flag_count);

	*copy = *property;
	copy->name = place_text(&room, property->name);
	copy->description = unless_empty(property->description);
	for (size_t i = 0; i < COUNT_OF(texts); i++)
		*text_field(copy, i) = place_text(&room, text_of(copy, i));
	copy->flags = flags;
	for (size_t i = 0; i < property->flag_count; i++) {
		flags[i] = property->flags[i];
		flags[i].name = place_text(&room, flags[i].name);
	}
	return copy;
}

struct property *property_checked_copy(const struct property *property, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer default_text = { 0 };
	struct property respelled = *property;

	if (property->is_scoped ? !check_scoped_name(span_of(property->name), error)
				: !check_name(property->name, error))
		return NULL;
	if (property->syntax == SYNTAX_BOOL)
		respelled.maximum = 0; /* IIS gives a few BOOLs the maximum that all of them have */
	if (check_property(property, error) && respell_default(&respelled, &default_text, error) &&
	    (could_be_from_iis(property) || check_default(&respelled, error)))
		return property_copy(&respelled);
	error_format_prefix(error, "%s: ", property->name);
	return NULL;
}

/* A copy without ids, but with room for `id_count`. */
static struct key_type *key_type_begin(const struct key_type *key_type, size_t id_count)
{
	struct key_type *copy =
		memory_new(sizeof(*copy) + id_count * sizeof(uint32_t) + text_room(key_type->name) +
			   text_room(key_type->description));
	uint32_t *ids = (uint32_t *)(copy + 1);
	char *room = (char *)(ids + id_count);

	*copy = (struct key_type){ .ids = ids };
	copy->name = place_text(&room, key_type->name);
	copy->description = place_text(&room, unless_empty(key_type->description));
	return copy;
}

struct key_type *key_type_copy(const struct key_type *key_type)
{
	struct key_type *copy = key_type_begin(key_type, key_type->id_count);
	uint32_t *ids = (uint32_t *)(copy + 1), highest = 0;

	/* Ids mostly ascend, and one above all so far needs no search. */
	for (size_t i = 0; i < key_type->id_count; i++) {
		uint32_t id = key_type->ids[i];

		if (id > highest || !key_type_lists(copy, id))
			ids[copy->id_count++] = id;
		highest = id > highest ? id : highest;
	}
	return copy;
}

struct key_type *key_type_with(const struct key_type *key_type, uint32_t id, struct error *error)
{
	if (key_type->id_count >= SCHEMA_MOST_MEMBERS) {
		error_format(error, STATUS_LIMIT_EXCEEDED,
			     "%s: a key type has at most %d properties", key_type->name,
			     SCHEMA_MOST_MEMBERS);
		return NULL;
	}

	struct key_type *copy = key_type_begin(key_type, key_type->id_count + 1);
	uint32_t *ids = (uint32_t *)(copy + 1);

	memcpy(ids, key_type->ids, key_type->id_count * sizeof(id));
	ids[key_type->id_count] = id;
	copy->id_count = key_type->id_count + 1;
	return copy;
}

struct key_type *key_type_checked_copy(const struct key_type *key_type, struct error *error)
{
	if (!check_name(key_type->name, error))
		return NULL;
	if (key_type->id_count > SCHEMA_MOST_MEMBERS)
		error_format(error, STATUS_LIMIT_EXCEEDED, "a key type has at most %d properties",
			     SCHEMA_MOST_MEMBERS);
	else if (check_text(key_type->description, "description", error))
		return key_type_copy(key_type);
	error_format_prefix(error, "%s: ", key_type->name);
	return NULL;
}

/* The C library searches wide characters many at a time. */
bool key_type_lists(const struct key_type *key_type, uint32_t id)
{
	_Static_assert(sizeof(wchar_t) == sizeof(id), "an id is searched for as a wide character");
	return key_type->id_count > 0 &&
	       wmemchr((const wchar_t *)key_type->ids, (wchar_t)id, key_type->id_count);
}

bool optional_text_equal(const char *a, const char *b)
{
	return a && b ? strcmp(a, b) == 0 : a == b;
}

bool property_same_flags(const struct property *a, const struct property *b)
{
	if (a->flag_count != b->flag_count)
		return false;
	for (size_t i = 0; i < a->flag_count; i++)
		if (a->flags[i].id != b->flags[i].id || a->flags[i].mask != b->flags[i].mask ||
		    strcmp(a->flags[i].name, b->flags[i].name) != 0)
			return false;
	return true;
}

bool property_equal(const struct property *a, const struct property *b)
{
	if (!a || !b)
		return a == b;
	for (size_t i = 0; i < COUNT_OF(texts); i++)
		if (!optional_text_equal(text_of(a, i), text_of(b, i)))
			return false;
	return strcmp(a->name, b->name) == 0 && a->id == b->id && a->user_type == b->user_type &&
	       a->syntax == b->syntax && a->attributes == b->attributes &&
	       a->minimum == b->minimum && a->maximum == b->maximum &&
	       a->is_scoped == b->is_scoped && a->is_flat == b->is_flat && a->order == b->order &&
	       a->is_guessed == b->is_guessed && a->is_required == b->is_required &&
	       property_same_flags(a, b);
}

bool key_type_equal(const struct key_type *a, const struct key_type *b)
{
	if (!a || !b)
		return a == b;
	if (strcmp(a->name, b->name) != 0 || a->id_count != b->id_count ||
	    !optional_text_equal(a->description, b->description))
		return false;
	for (size_t i = 0; i < a->id_count; i++)
		if (a->ids[i] != b->ids[i] && !key_type_lists(b, a->ids[i]))
			return false;
	return true;
}

/*
 * A packed definition has its name, id and syntax in the value's header. Its data is these numbers
 * and then the basic texts: each a NUL for none, or a mark, the text and a NUL. The extension and
 * the other texts follow, unless they say nothing. The journal and shares store this data as it
 * is, so changing it takes a new version of those formats.
 */
struct __attribute__((packed)) numbers {
	uint8_t attributes, is_flat;
	uint32_t minimum, maximum; /* little-endian */
};

enum {
	IS_GUESSED = 1,
	IS_REQUIRED = 2,
};

struct __attribute__((packed)) extension {
	uint8_t flags;
	uint32_t order; /* little-endian */
};

bool property_is_extended(const struct property *property)
{
	return property->order || property->is_guessed || property->is_required ||
	       property->parts || property->layout;
}

static void pack_texts(const struct property *property, size_t first, size_t end,
		       struct buffer *data)
{
	for (size_t i = first; i < end; i++) {
		if (text_of(property, i))
			buffer_printf(data, "=%s", text_of(property, i));
		buffer_append_char(data, '\0');
	}
}

struct value *definition_pack(const struct property *property)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };
	struct numbers numbers = { property->attributes, property->is_flat,
				   htole32(property->minimum), htole32(property->maximum) };
	struct extension extension = { (property->is_guessed ? IS_GUESSED : 0) |
					       (property->is_required ? IS_REQUIRED : 0),
				       htole32(property->order) };

	buffer_append(&data, &numbers, sizeof(numbers));
	pack_texts(property, 0, BASIC_TEXTS, &data);
	if (property_is_extended(property)) {
		buffer_append(&data, &extension, sizeof(extension));
		pack_texts(property, BASIC_TEXTS, COUNT_OF(texts), &data);
	}
	return value_new((struct value_header){ .id = property->id,
						.kind = VALUE_DEFINITION,
						.type = TYPE_BINARY,
						.syntax = (uint8_t)property->syntax,
						.name = property->name },
			 buffer_span(&data));
}

static bool unpack_bytes(struct span *rest, void *bytes, size_t size)
{
	if (rest->size < size)
		return false;
	memcpy(bytes, span_take(rest, size).data, size);
	return true;
}

static bool unpack_texts(struct span *rest, size_t first, size_t end, struct property *property)
{
	for (size_t i = first; i < end; i++) {
		size_t size = strnlen(rest->data, rest->size);

		if (size == rest->size)
			return false;
		*text_field(property, i) = size ? rest->data + 1 : NULL;
		span_take(rest, size + 1);
	}
	return true;
}

static bool unpack_extension(struct span rest, struct property *property)
{
	struct extension extension;

	if (!unpack_bytes(&rest, &extension, sizeof(extension)) ||
	    !unpack_texts(&rest, BASIC_TEXTS, COUNT_OF(texts), property))
		return false;
	property->is_guessed = extension.flags & IS_GUESSED;
	property->is_required = extension.flags & IS_REQUIRED;
	property->order = le32toh(extension.order);
	return rest.size == 0 &&
	       (!property->parts || strlen(property->parts) == strlen(property->name));
}

bool definition_unpack(const struct value *definition, struct property *property)
{
	struct span rest = value_data(definition);
	struct numbers numbers;

	*property = (struct property){ .name = value_name(definition),
				       .id = definition->id,
				       .user_type = USER_TYPE_SERVER,
				       .syntax = (enum syntax)definition->syntax,
				       .is_scoped = true };
	if (!property->name || !unpack_bytes(&rest, &numbers, sizeof(numbers)))
		return false;
	property->attributes = numbers.attributes;
	property->is_flat = numbers.is_flat;
	property->minimum = le32toh(numbers.minimum);
	property->maximum = le32toh(numbers.maximum);
	return unpack_texts(&rest, 0, BASIC_TEXTS, property) &&
	       (rest.size == 0 || unpack_extension(rest, property));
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

	definition_unpack(definition, &property);
	buffer_printf(out, "%s%s%s%s%s%s%s%s", property_type_name(&property),
		      property.is_guessed ? ", guessed" : "",
		      property.is_required ? ", required" : "",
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
		if (!text_of(&property, i))
			continue;
		buffer_printf(out, ", %s ", texts[i].keyword);
		for (const char *at = text_of(&property, i); *at; at++)
			buffer_append(out, *at == '\n' ? "|" : at, 1);
	}
}

const char *property_type_name(const struct property *property)
{
	return (property->is_scoped ? scope_syntax_name : syntax_name)(property->syntax);
}

struct value_header property_header(const struct property *property)
{
	return (struct value_header){
		.id = property->id,
		.user_type = property->user_type,
		.type = (uint8_t)syntax_data_type(property->syntax),
		.attributes = property->attributes,
		.syntax = property->is_scoped ? (uint8_t)property->syntax : 0,
		.name = property->is_scoped ? property->name : NULL,
	};
}

bool property_describes(const struct property *property, const struct value *value)
{
	return property && value->type == syntax_data_type(property->syntax) &&
	       value->user_type == property->user_type && value->attributes == property->attributes;
}

struct value *property_null(const struct property *property)
{
	struct value_header header = property_header(property);

	header.form = FORM_NULL;
	return value_new(header, span_of(""));
}

struct value *property_default(const struct property *property)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };
	struct value_header header = property_header(property);
	struct error error;

	if (!property->default_text ||
	    !value_parse_lines(property, header.type, span_of(property->default_text), false, &data,
			       &error))
		return NULL;
	return value_new(header, buffer_span(&data));
}
