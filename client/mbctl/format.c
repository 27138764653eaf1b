/* Escapes text so that it cannot steer a terminal, in plain form and in JSON. */
#include "client/mbctl/format.h"

#include "client/mbctl/scratch.h"
#include "protocol/text.h"

#include <inttypes.h>
#include <utf8proc.h>

bool json_output;

/* What jansson leaves raw, although it steers a terminal or is not allowed in YAML. */
static bool needs_escape(uint32_t character)
{
	utf8proc_category_t category = utf8proc_category((int32_t)character);

	return character <= 0xffff &&
	       (category == UTF8PROC_CATEGORY_CC || category == UTF8PROC_CATEGORY_CF ||
		category == UTF8PROC_CATEGORY_CN || category == UTF8PROC_CATEGORY_ZL ||
		category == UTF8PROC_CATEGORY_ZP);
}

static int append_escaped(const char *data, size_t size, void *out)
{
	size_t start = 0;

	for (size_t i = 0; i < size; i++) {
		uint32_t character;

		if ((unsigned char)data[i] < 0x7f)
			continue;
		size_t width = text_decode((struct span){ data + i, size - i }, &character);

		if (width > 0 && needs_escape(character)) {
			buffer_append(out, data + start, i - start);
			buffer_printf(out, "\\u%04x", character);
			start = i + width;
		}
	}
	buffer_append(out, data + start, size - start);
	return 0;
}

/* Starts a string that stands for its own text. No valid UTF-8 has this byte. */
#define VERBATIM "\xff"

json_t *json_verbatim(const char *text)
{
	char *marked = scratch_printf(VERBATIM "%s", text);

	/* In valid JSON, these are only ever white space. */
	for (char *at = marked; (at = strpbrk(at, "\t\r\n"));)
		*at = ' ';
	return allocated(json_string_nocheck(marked));
}

bool json_is_verbatim(const json_t *value)
{
	return json_is_string(value) && *json_string_value(value) == *VERBATIM;
}

static void append_members(struct buffer *out, json_t *object)
{
	const char *name, *separator = "";
	json_t *member;

	buffer_append_char(out, '{');
	json_object_foreach (object, name, member) {
		json_auto_t *key = json_text(name);

		buffer_append_string(out, separator);
		append_json(out, key);
		buffer_append_string(out, ": ");
		append_json(out, member);
		separator = ", ";
	}
	buffer_append_char(out, '}');
}

static void append_items(struct buffer *out, const json_t *array)
{
	buffer_append_char(out, '[');
	for (size_t i = 0; i < json_array_size(array); i++) {
		buffer_append_string(out, i ? ", " : "");
		append_json(out, json_array_get(array, i));
	}
	buffer_append_char(out, ']');
}

void append_json(struct buffer *out, const json_t *value)
{
	if (json_is_object(value))
		append_members(out, (json_t *)value);
	else if (json_is_array(value))
		append_items(out, value);
	else if (json_is_verbatim(value))
		append_escaped(json_string_value(value) + 1, json_string_length(value) - 1, out);
	else if (json_dump_callback(value, append_escaped, out, JSON_ENCODE_ANY) != 0)
		allocated(NULL);
}

json_t *json_text(const char *text)
{
	if (!text)
		return json_null();

	json_t *string = json_string(text);

	return string ? string : allocated(json_string(printable(text)));
}

const char *printable(const char *text)
{
	struct buffer out = { 0 };

	text_append_printable(&out, span_of(text));
	return scratch_take(&out);
}

const char *number_text(uint64_t number)
{
	return scratch_printf("%" PRIu64, number);
}

const char *plural(uint64_t count, const char *noun)
{
	return scratch_printf("%" PRIu64 " %s%s", count, noun, count == 1 ? "" : "s");
}

const char *take_line(const char **rest, size_t room)
{
	const char *text = *rest;
	size_t size = 0, last_gap = 0;
	bool in_command = false;

	for (; text[size] && text[size] != '\n'; size++) {
		in_command ^= text[size] == '`';
		if (text[size] == ' ' && !in_command)
			last_gap = size;
		if (size >= room && last_gap > 0) {
			size = last_gap;
			break;
		}
	}
	*rest += size + (text[size] != '\0');
	return scratch_copy((struct span){ text, size });
}

const char *shell_word(const char *text)
{
	struct buffer word = { 0 };

	text_append_shell_word(&word, text);
	return scratch_take(&word);
}

const char *replace_all(const char *whole, const char *part, const char *instead)
{
	struct buffer text = { 0 };

	for (const char *found; (found = strstr(whole, part)); whole = found + strlen(part))
		buffer_printf(&text, "%.*s%s", (int)(found - whole), whole, instead);
	buffer_append_string(&text, whole);
	return scratch_take(&text);
}
