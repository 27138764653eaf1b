/* Checks, copies and compares single definitions. */
#include "daemon/model/schema/schema_definition.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/text_rules.h"
#include "daemon/model/schema/value_syntax.h"
#include "daemon/model/tree/characters.h"
#include "protocol/text.h"

#include <wchar.h>

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

enum {
	MOST_SCOPED_NAME = 256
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

bool scoped_name_check(struct span name, struct error *error)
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

static bool check_rules(const struct property *property, struct error *error)
{
	return check_text(property->minimum_text, "minimum", error) &&
	       check_text(property->maximum_text, "maximum", error) &&
	       check_text(property->choices, "list of choices", error) &&
	       check_text(property->pattern, "pattern", error) && bounds_check(property, error) &&
	       text_rules_check(property, error);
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
	       check_rules(property, error) &&
	       check_text(property->description, "description", error) &&
	       check_text(property->default_text, "default", error);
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
	size_t size = sizeof(*property) + text_room(property->name) +
		      text_room(property->default_text) + text_room(property->description) +
		      text_room(property->minimum_text) + text_room(property->maximum_text) +
		      text_room(property->choices) + text_room(property->pattern);

	for (size_t i = 0; i < property->flag_count; i++)
		size += sizeof(struct flag) + text_room(property->flags[i].name);

	struct property *copy = memory_new(size);
	struct flag *flags = (struct flag *)(copy + 1);
	char *room = (char *)(flags + property->flag_count);

	*copy = *property;
	copy->name = place_text(&room, property->name);
	copy->default_text = place_text(&room, property->default_text);
	copy->description = place_text(&room, unless_empty(property->description));
	copy->minimum_text = place_text(&room, property->minimum_text);
	copy->maximum_text = place_text(&room, property->maximum_text);
	copy->choices = place_text(&room, property->choices);
	copy->pattern = place_text(&room, property->pattern);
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

	if (property->is_scoped ? !scoped_name_check(span_of(property->name), error)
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
	return strcmp(a->name, b->name) == 0 && a->id == b->id && a->user_type == b->user_type &&
	       a->syntax == b->syntax && a->attributes == b->attributes &&
	       a->minimum == b->minimum && a->maximum == b->maximum &&
	       a->is_scoped == b->is_scoped && a->is_flat == b->is_flat &&
	       optional_text_equal(a->minimum_text, b->minimum_text) &&
	       optional_text_equal(a->maximum_text, b->maximum_text) &&
	       optional_text_equal(a->choices, b->choices) &&
	       optional_text_equal(a->pattern, b->pattern) &&
	       optional_text_equal(a->default_text, b->default_text) &&
	       optional_text_equal(a->description, b->description) && property_same_flags(a, b);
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
