/*
 * jansson judges the grammar. It refuses some valid JSON that its trees cannot hold, namely large
 * numbers and \u0000, so it is given an outline without those, which is valid if the text is.
 */
#include "daemon/model/schema/json_text.h"

#include "daemon/base/memory.h"
#include "daemon/model/tree/value.h"

#include <jansson.h>
#include <malloc.h>
#include <pthread.h>

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

/* All zeroes is the start of a text. */
struct scanner {
	bool in_string, escaped;
};

/* Takes the next byte, and says whether it stands outside of strings. */
static bool is_outside(struct scanner *scanner, char byte)
{
	bool was_in_string = scanner->in_string;

	if (byte == '"' && !scanner->escaped)
		scanner->in_string = !scanner->in_string;
	scanner->escaped = was_in_string && !scanner->escaped && byte == '\\';
	return !was_in_string && !scanner->in_string;
}

struct outline {
	struct buffer text;
	size_t taken; /* of the original */
	int deepest;
};

static void outline_deinit(struct outline *outline)
{
	buffer_deinit(&outline->text);
}

/* Stops at `most` bytes. Two digits of a run are enough to show a leading zero. */
static struct outline outline_of(struct span text, size_t most)
{
	struct outline outline = { .text.secret = true };
	struct scanner scanner = { 0 };
	size_t digits = 0, i = 0;
	int depth = 0;

	for (; i < text.size && outline.text.size < most; i++) {
		char byte = text.data[i];
		bool outside = is_outside(&scanner, byte);

		digits = outside && byte >= '0' && byte <= '9' ? digits + 1 : 0;
		if (outside)
			depth += (byte == '[' || byte == '{') - (byte == ']' || byte == '}');
		else if (byte == '0' && i >= 5 && memcmp(&text.data[i - 5], "\\u000", 5) == 0)
			byte = '1';
		if (depth > outline.deepest)
			outline.deepest = depth;
		if (digits <= 2)
			buffer_append_char(&outline.text, byte);
	}
	outline.taken = i;
	return outline;
}

/* What jansson copies may be a secret. */
static void free_wiped(void *memory)
{
	explicit_bzero(memory, malloc_usable_size(memory));
	free(memory);
}

static void set_up_jansson(void)
{
	json_set_alloc_funcs(memory_new, free_wiped);
	json_object_seed(0);
}

static json_t *parse(struct span text, size_t flags, json_error_t *failure)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, set_up_jansson);
	return json_loadb(text.data, text.size, JSON_DECODE_ANY | flags, failure);
}

static bool refuse(struct span text, size_t outline_bytes, struct error *error)
{
	CLEANUP(outline_deinit) struct outline start = outline_of(text, outline_bytes);

	return REFUSE("expected JSON, such as [1, 2] or \"text\" in quotes; it goes wrong at "
		      "byte %zu of '%.*s'",
		      start.taken, QUOTE(text));
}

bool json_check(struct span text, bool secret, struct error *error)
{
	CLEANUP(outline_deinit) struct outline outline = outline_of(text, SIZE_MAX);
	json_error_t failure;

	if (outline.deepest > JSON_MOST_DEPTH)
		return REFUSE("expected JSON that is nested at most %d deep", JSON_MOST_DEPTH);

	json_auto_t *value = parse(buffer_span(&outline.text), 0, &failure);

	explicit_bzero(failure.text, sizeof(failure.text));
	if (value)
		return true;
	return secret ? REFUSE("expected JSON") : refuse(text, (size_t)failure.position, error);
}

json_t *json_parse_exactly(struct span text)
{
	CLEANUP(buffer_deinit) struct buffer tagged = { .secret = true };
	struct scanner scanner = { 0 };
	bool in_literal = false;

	for (size_t i = 0; i < text.size; i++) {
		bool was_in_string = scanner.in_string;
		bool is_literal = is_outside(&scanner, text.data[i]) &&
				  !strchr("[]{},: \t\r\n", text.data[i]);

		if (is_literal != in_literal)
			buffer_append_string(&tagged, is_literal ? "\"l" : "\"");
		in_literal = is_literal;
		buffer_append_char(&tagged, text.data[i]);
		if (scanner.in_string && !was_in_string)
			buffer_append_char(&tagged, 's');
	}
	buffer_append_string(&tagged, in_literal ? "\"" : "");
	return parse(buffer_span(&tagged), JSON_ALLOW_NUL | JSON_REJECT_DUPLICATES, NULL);
}

static struct span scalar_text(const json_t *tagged)
{
	return (struct span){ json_string_value(tagged) + 1, json_string_length(tagged) - 1 };
}

static bool is_same(json_t *given, json_t *held, bool is_untyped);

/* How a format that has only text prints a value: null as nothing, a list or a map as JSON. */
static bool is_text_of(struct span text, json_t *held)
{
	if (json_is_string(held))
		return strcmp(json_string_value(held), "lnull") == 0
			       ? text.size == 0
			       : span_equal(text, scalar_text(held));

	json_auto_t *parsed = json_parse_exactly(text);

	return parsed && is_same(parsed, held, false);
}

/* Order counts, since it does to some programs. */
static bool has_same_members(json_t *given, json_t *held, bool is_untyped)
{
	void *one = json_object_iter(given), *other = json_object_iter(held);

	while (one && other &&
	       strcmp(json_object_iter_key(one), json_object_iter_key(other)) == 0 &&
	       is_same(json_object_iter_value(one), json_object_iter_value(other), is_untyped)) {
		one = json_object_iter_next(given, one);
		other = json_object_iter_next(held, other);
	}
	return !one && !other;
}

static bool is_same(json_t *given, json_t *held, bool is_untyped)
{
	if (json_is_string(given))
		return json_equal(given, held) ||
		       (is_untyped && is_text_of(scalar_text(given), held));
	if (json_typeof(given) != json_typeof(held) ||
	    json_array_size(given) != json_array_size(held))
		return false;
	for (size_t i = 0; i < json_array_size(given); i++)
		if (!is_same(json_array_get(given, i), json_array_get(held, i), is_untyped))
			return false;
	return has_same_members(given, held, is_untyped);
}

bool json_means_same(struct span given, struct span held, bool is_untyped)
{
	json_auto_t *one = json_parse_exactly(given), *other = json_parse_exactly(held);

	return one && other && is_same(one, other, is_untyped);
}

void json_append_compact(struct buffer *out, struct span text)
{
	struct scanner scanner = { 0 };

	for (size_t i = 0; i < text.size; i++)
		if (!is_outside(&scanner, text.data[i]) || (unsigned char)text.data[i] > ' ')
			buffer_append_char(out, text.data[i]);
}

void json_append_string(struct buffer *out, struct span text)
{
	static const char escaped[] = "\"\\\n\r\t", letters[] = "\"\\nrt";

	buffer_append_char(out, '"');
	for (size_t i = 0; i < text.size; i++) {
		unsigned char byte = (unsigned char)text.data[i];

		if (byte >= ' ' && byte != '"' && byte != '\\') {
			buffer_append_char(out, text.data[i]);
			continue;
		}

		const char *special = strchrnul(escaped, byte);

		if (*special)
			buffer_printf(out, "\\%c", letters[special - escaped]);
		else
			buffer_printf(out, "\\u%04x", byte);
	}
	buffer_append_char(out, '"');
}

static bool append_text(const json_t *string, struct buffer *out, struct error *error)
{
	struct span text = { json_string_value(string), json_string_length(string) };

	buffer_append(out, text.data, text.size);
	return characters_check(text, true, error);
}

static bool append_items(const json_t *array, struct buffer *out, struct error *error)
{
	for (size_t i = 0; i < json_array_size(array); i++) {
		if (json_string_length(json_array_get(array, i)) == 0)
			return REFUSE(
				"its JSON has an item that is empty or no string; unset it first");
		if (!append_text(json_array_get(array, i), out, error))
			return false;
		buffer_append_char(out, '\0');
	}
	return true;
}

bool json_to_data(struct span json, bool as_list, struct buffer *out, struct error *error)
{
	json = text_trim(json);
	if (text_is(json, "null"))
		return REFUSE("it is null, which only json can hold; unset it first");
	/* A number keeps its digits. */
	if (!as_list && json.size > 0 && !strchr("\"[{", *json.data)) {
		buffer_append(out, json.data, json.size);
		return true;
	}

	json_auto_t *value = parse(json, 0, NULL);

	if (as_list ? !json_is_array(value) : !json_is_string(value))
		return REFUSE("its JSON is not %s; unset it first",
			      as_list ? "a list of strings" : "a single value");
	return (as_list ? append_items : append_text)(value, out, error);
}
