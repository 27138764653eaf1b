/*
 * jansson judges the grammar. It refuses some valid JSON that its trees cannot hold, namely large
 * numbers and \u0000, so it is given an outline without those, which is valid if the text is.
 */
#include "daemon/model/json_text.h"

#include "daemon/base/memory.h"

#include <jansson.h>
#include <malloc.h>
#include <pthread.h>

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

static bool refuse(struct span text, size_t outline_bytes, struct error *error)
{
	CLEANUP(outline_deinit) struct outline start = outline_of(text, outline_bytes);

	return error_set(error, STATUS_INVALID_DATA,
			 "expected JSON, such as [1, 2] or \"text\" in quotes; it goes wrong at "
			 "byte %zu of '%.*s'",
			 start.taken, QUOTE(text));
}

bool json_check(struct span text, bool secret, struct error *error)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	CLEANUP(outline_deinit) struct outline outline = outline_of(text, SIZE_MAX);
	json_error_t failure;

	if (outline.deepest > JSON_MOST_DEPTH)
		return error_set(error, STATUS_INVALID_DATA,
				 "expected JSON that is nested at most %d deep", JSON_MOST_DEPTH);
	pthread_once(&once, set_up_jansson);

	json_auto_t *value = json_loadb(buffer_span(&outline.text).data, outline.text.size,
					JSON_DECODE_ANY, &failure);

	explicit_bzero(failure.text, sizeof(failure.text));
	if (value)
		return true;
	return secret ? error_set(error, STATUS_INVALID_DATA, "expected JSON")
		      : refuse(text, (size_t)failure.position, error);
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
