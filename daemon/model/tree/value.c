/* Makes, compares and pools values, and checks the text that they may hold. */
#include "daemon/model/tree/value.h"

#include "daemon/base/memory.h"
#include "protocol/text.h"

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

struct value *value_new(struct value_header header, struct span data)
{
	size_t name_room = header.name ? strlen(header.name) + 1 : 0;
	size_t spelling_room = header.name && header.spelling ? strlen(header.spelling) + 1 : 0;
	struct value *value =
		memory_new(sizeof(*value) + data.size + 1 + name_room + spelling_room);

	atomic_init(&value->references, 1);
	value->id = header.id;
	value->user_type = header.user_type;
	value->size = (uint32_t)data.size;
	value->kind = header.kind;
	value->form = header.form;
	value->type = header.type;
	value->attributes = header.attributes;
	value->is_scoped = header.name != NULL;
	value->syntax = header.syntax;
	value->is_reference = header.is_reference;
	if (header.name)
		memcpy(value->data + data.size + 1, header.name, name_room);
	value->is_spelled = spelling_room > 0;
	if (value->is_spelled)
		memcpy(value->data + data.size + 1 + name_room, header.spelling, spelling_room);
	if (data.size > 0)
		memcpy(value->data, data.data, data.size);
	value->data[data.size] = '\0';
	return value;
}

struct value *value_new_dword(struct value_header header, uint32_t number)
{
	return value_new(header, (struct span){ (const char *)&number, sizeof(number) });
}

struct value_header value_header(const struct value *value)
{
	return (struct value_header){ value->id,	  value->user_type,  value->kind,
				      value->form,	  value->type,	     value->attributes,
				      value->syntax,	  value_name(value), value_spelling(value),
				      value->is_reference };
}

static bool is_spelled(const struct value *value, const char *spelling)
{
	return value->is_spelled ? spelling && strcmp(value_spelling(value), spelling) == 0
				 : !spelling;
}

struct value *value_respelled(const struct value *value, const char *spelling)
{
	if (!value || !value->is_scoped || is_spelled(value, spelling))
		return value_ref(value);

	struct value_header header = value_header(value);

	header.spelling = spelling;
	return value_new(header, value_data(value));
}

bool spelling_is_valid(struct span spelling)
{
	for (size_t i = 0; i < spelling.size; i++)
		if (spelling.data[i] <= ' ' || spelling.data[i] > '~')
			return false;
	return spelling.size > 0 && spelling.size <= SPELLING_MOST_BYTES;
}

struct value *value_ref(const struct value *value)
{
	if (value)
		reference_take(&value->references);
	return (struct value *)value;
}

void value_unref(struct value *value)
{
	if (!value || !reference_drop(&value->references))
		return;
	if ((value->attributes & ATTRIBUTE_SECURE) && value->form == FORM_PLAIN)
		explicit_bzero(value->data, value->size); /* a secret that was opened */
	free(value);
}

void value_release(struct value **value)
{
	value_unref(*value);
}

static bool value_is(const struct value *value, struct value_header header, struct span data)
{
	return value->id == header.id && value->user_type == header.user_type &&
	       value->kind == header.kind && value->form == header.form &&
	       value->type == header.type && value->attributes == header.attributes &&
	       span_equal(value_data(value), data) && is_spelled(value, header.spelling) &&
	       value->is_reference == header.is_reference &&
	       (value->is_scoped ? header.name && value->syntax == header.syntax &&
					   strcmp(value_name(value), header.name) == 0
				 : !header.name);
}

bool value_equal(const struct value *a, const struct value *b)
{
	return a == b || (a && b && value_is(a, value_header(b), value_data(b)));
}

int value_compare_slot(const struct value *a, const struct value *b)
{
	if (a->kind != b->kind)
		return a->kind - b->kind;
	if (a->kind == VALUE_UNKNOWN || a->kind == VALUE_RAW)
		return strcmp(a->data, b->data);
	return (a->id > b->id) - (a->id < b->id);
}

uint32_t value_dword(const struct value *value)
{
	uint32_t number = 0;

	if (value->size == sizeof(number))
		memcpy(&number, value->data, sizeof(number));
	return number;
}

bool value_next_item(const struct value *value, struct span *item)
{
	const char *next = item->data ? item->data + item->size + 1 : value->data;

	if (next >= value->data + value->size)
		return false;
	*item = span_of(next);
	return true;
}

struct value *value_pool_get(struct value_pool *pool, struct value_header header, struct span data)
{
	uint32_t hash = text_hash(data) + header.id * 0x9e3779b1U;
	struct pooled_value *recent = &pool->recent[(hash >> 8) % COUNT_OF(pool->recent)];

	if (recent->value && value_is(recent->value, header, data))
		return value_ref(recent->value);

	struct value *value = value_new(header, data);

	value_unref(recent->value);
	*recent = (struct pooled_value){ hash, recent->hash == hash ? value_ref(value) : NULL };
	return value;
}

void value_pool_deinit(struct value_pool *pool)
{
	for (size_t i = 0; i < COUNT_OF(pool->recent); i++) {
		value_unref(pool->recent[i].value);
		pool->recent[i].value = NULL;
	}
}

bool xml_carries(uint32_t character)
{
	if (character < ' ')
		return character == '\t' || character == '\n' || character == '\r';
	return character != 0xfffe && character != 0xffff;
}

bool characters_check(struct span text, bool secret, struct error *error)
{
	for (size_t i = 0; i < text.size;) {
		uint32_t character = (unsigned char)text.data[i];

		if (character >= ' ' && character < 0x80) {
			i++;
			continue;
		}

		size_t size =
			text_decode((struct span){ text.data + i, text.size - i }, &character);

		if (secret && (size == 0 || !xml_carries(character)))
			return REFUSE("the text is not UTF-8, or holds a control character");
		if (size == 0)
			return REFUSE("the text is not valid UTF-8 at byte %zu", i + 1);
		if (!xml_carries(character))
			return REFUSE("the text holds U+%04X at byte %zu, which XML cannot carry",
				      character, i + 1);
		i += size;
	}
	return true;
}

bool text_check(struct span text, struct error *error)
{
	return characters_check(text, false, error);
}

struct value *value_with_id(const struct value *value, uint32_t id)
{
	struct value_header header = value_header(value);

	header.id = id;
	return id == value->id ? value_ref(value) : value_new(header, value_data(value));
}
