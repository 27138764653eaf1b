/*
 * Splits a list's raw text into items. XML turns line ends in an attribute into spaces, so this
 * works on the bytes of the file and not on what expat gives.
 */
#include "daemon/xml/list_text.h"

#include "daemon/xml/parser.h"
#include "protocol/text.h"

#include <stdlib.h>

/*
 * The size of a hex reference at `at` to one of the characters, or 0. Decimal ones do not count:
 * we write those, for what is inside an item.
 */
static size_t reference_to(const char *characters, const char *at)
{
	char *end;
	long character;

	if (at[0] != '&' || at[1] != '#' || at[2] != 'x')
		return 0;
	character = strtol(at + strlen("&#x"), &end, 16);
	return character < ' ' && strchr(characters, (int)character) ? (size_t)(end + 1 - at) : 0;
}

static bool ends_line(char byte)
{
	return byte == '\n' || byte == '\r';
}

/* .NET writes the tabs of an indent as references too. */
static const char *skip_break(const char *at, const char *end)
{
	while (at < end && (xml_is_space(*at) || reference_to("\r\n\t", at)))
		at += *at == '&' ? reference_to("\r\n\t", at) : 1;
	return at;
}

/* Takes the next item, still escaped, off `rest`. It may be empty. */
static struct span take_item(struct span *rest)
{
	const char *start = rest->data, *at = start, *end = span_end(*rest);

	while (at < end && !ends_line(*at) && (*at != '&' || !reference_to("\r\n", at)))
		at++;
	*rest = span_between(at == end ? end : *at == '&' ? skip_break(at, end) : at + 1, end);
	return text_trim(span_between(start, at));
}

static bool has_line_end(struct span text)
{
	return memchr(text.data, '\n', text.size) || memchr(text.data, '\r', text.size);
}

bool list_is_on_lines(struct span raw)
{
	return has_line_end(text_trim(raw));
}

bool list_is_literal(struct span raw)
{
	return list_is_on_lines(raw) || memmem(raw.data, raw.size, "&#32;", strlen("&#32;"));
}

bool list_has_references(struct span raw)
{
	for (const char *at; (at = memchr(raw.data, '&', raw.size));) {
		if (reference_to("\r\n", at))
			return true;
		raw = span_between(at + 1, span_end(raw));
	}
	return false;
}

bool list_has_gap(struct span raw, const char *spaces)
{
	if (!memchr(raw.data, ' ', raw.size) || list_is_on_lines(raw))
		return false;
	while (raw.size) {
		struct span item = take_item(&raw);

		if (memmem(item.data, item.size, spaces, strlen(spaces)))
			return true;
	}
	return false;
}

bool list_parse(struct span raw, struct buffer *data)
{
	if (list_has_gap(raw, FLATTENED_BREAK))
		return false;
	while (raw.size) {
		struct span item = take_item(&raw);

		if (item.size) {
			xml_unescape(item, data);
			buffer_append_char(data, '\0');
		}
	}
	return true;
}

/* Takes `item` off `rest`, with the blank gap of at least `least` bytes that comes before it. */
static bool take_after_gap(struct span *rest, struct span item, size_t least, struct span *gap)
{
	const char *at = rest->size < least ? NULL
					    : memmem(rest->data + least, rest->size - least,
						     item.data, item.size);

	if (!at)
		return false;
	*gap = span_between(rest->data, at);
	*rest = span_between(at + item.size, span_end(*rest));
	return text_trim(*gap).size == 0;
}

bool list_is_respelt(struct span raw, const struct value *list)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	bool hex = list_has_references(raw);
	size_t items = 0, line_ends = 0;
	struct span rest, gap;

	if (list_is_literal(raw))
		return false;
	xml_unescape(raw, &text);
	rest = buffer_span(&text);
	for (struct span item = { 0 }; value_next_item(list, &item); items++) {
		if (!take_after_gap(&rest, item, items > 0, &gap))
			return false;
		if (items == 0 || !has_line_end(gap))
			continue;
		/* With no indent after it, &#10; is how we write a line end inside an item. */
		if (!hex && ends_line(span_end(gap)[-1]))
			return false;
		line_ends++;
	}
	/* A library treats all line ends alike, so a mixture is someone's edit. */
	return text_trim(rest).size == 0 && (line_ends == 0 || line_ends + 1 == items);
}
