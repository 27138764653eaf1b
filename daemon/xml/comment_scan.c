/*
 * Finds keys in comments. Nothing has checked that text, so it is searched and not parsed. Editors
 * comment out a block either as a whole or line by line, and both must be found: a key that is
 * missed would pass for a remark on its neighbour, and be shown and deleted with it.
 */
#include "daemon/xml/comment_scan.h"

#include "daemon/model/tree/path.h"
#include "daemon/xml/names.h"
#include "protocol/text.h"

#include <ctype.h>

static const char *find(struct span text, const char *part)
{
	return memmem(text.data, text.size, part, strlen(part));
}

static struct span after(struct span text, const char *at)
{
	return text_trim(span_between(at, span_end(text)));
}

/* Reads ="path". Nothing has checked that a comment's text is well formed. */
static bool read_location(struct span text, struct buffer *path)
{
	CLEANUP(buffer_deinit) struct buffer scratch = { 0 };
	const char *end, *reference;
	struct error error;

	if (!text.size || *text.data != '=')
		return false;
	text = after(text, text.data + 1);
	if (!text.size || (*text.data != '"' && *text.data != '\''))
		return false;
	end = memchr(text.data + 1, *text.data, text.size - 1);
	if (!end || end == text.data + 1)
		return false;
	text = span_between(text.data + 1, end);
	for (const char *at = text.data; (reference = memchr(at, '&', (size_t)(end - at))); at++) {
		at = reference + strcspn(reference, "; \t\r\n\"'");
		if (*at != ';')
			return false;
	}
	path->size = 0;
	return path_resolve("/", xml_value(text, &scratch), &widest_limits, path, &error);
}

bool comment_next_location(struct span *rest, struct buffer *path)
{
	size_t size = strlen(NAME_LOCATION);
	bool in_tag = false;

	for (const char *at = rest->data; at + strlen(COMMENT_OPENING) + size < span_end(*rest);
	     at++) {
		bool new_comment = memcmp(at, COMMENT_OPENING, strlen(COMMENT_OPENING)) == 0;

		if (new_comment)
			at += strlen(COMMENT_OPENING) - 1;
		else if (*at == '<')
			in_tag = isalpha((unsigned char)at[1]) || at[1] == '_';
		if (in_tag && (new_comment || xml_is_space(*at)) &&
		    text_is((struct span){ at + 1, size }, NAME_LOCATION) &&
		    read_location(after(*rest, at + 1 + size), path)) {
			*rest = span_between(at + 1, span_end(*rest));
			return true;
		}
	}
	return false;
}

static bool holds_key(struct span text)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };

	return comment_next_location(&text, &path);
}

static struct span inner_text(struct span comment)
{
	return text_trim(span_between(comment.data + strlen(COMMENT_OPENING),
				      span_end(comment) - strlen(COMMENT_CLOSING)));
}

static bool follows_directly(const struct span *comment)
{
	return !text_trim(span_between(span_end(comment[-1]), comment->data)).size;
}

static struct span joined(const struct span *comments, size_t count)
{
	return span_between(comments[0].data, span_end(comments[count - 1]));
}

/*
 * How many comments it takes to show that the first one opens a key, or 0 if it does not. Location
 * may be on any line of the start tag, so this follows the tag to its end.
 */
static size_t count_opening_lines(const struct span *comments, size_t count)
{
	struct span text = inner_text(comments[0]);
	size_t lines = 1;

	if (!find(text, "<"))
		return 0;
	if (holds_key(comments[0]))
		return 1;
	while (lines < count && follows_directly(&comments[lines]) &&
	       !(text.size && span_end(text)[-1] == '>')) {
		text = inner_text(comments[lines]);
		if (text.size && *text.data == '<')
			break;
		lines++;
		if (find(text, "<"))
			break;
	}
	return holds_key(joined(comments, lines)) ? lines : 0;
}

/* How many adjacent comments it takes for that key to end; `opening` if it does not. */
static size_t count_lines(const struct span *comments, size_t opening, size_t count)
{
	size_t self_closed = opening;

	if (find(comments[opening - 1], "</") || find(comments[opening - 1], "/>"))
		return opening;
	for (size_t i = opening; i < count; i++) {
		if (!follows_directly(&comments[i]) || count_opening_lines(comments + i, count - i))
			break;
		if (find(comments[i], "</"))
			return i + 1;
		if (self_closed == opening && find(comments[i], "/>"))
			self_closed = i + 1;
	}
	return self_closed;
}

void comments_extract_keys(struct spans *comments, struct spans *keys)
{
	struct span *items = comments->items;
	size_t kept = 0;

	for (size_t i = 0; i < comments->count;) {
		size_t left = comments->count - i, lines = count_opening_lines(items + i, left);

		if (!lines) {
			items[kept++] = items[i++];
			continue;
		}
		lines = count_lines(items + i, lines, left);
		spans_add(keys, joined(items + i, lines));
		i += lines;
	}
	comments->count = kept;
}
