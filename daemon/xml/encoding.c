/* Reads and writes the encoding in an XML declaration, and finds lines and columns. */
#include "daemon/xml/encoding.h"

#include "protocol/text.h"

#include <stdio.h>

enum {
	DECLARATION_MOST_BYTES = 1024,
	LINE_END_SAMPLE = 64 * 1024,
};

static struct span skip(struct span text, size_t size)
{
	return (struct span){ text.data + size, text.size - size };
}

/* Empty if there is none. */
static struct span find_declaration(struct span bytes)
{
	bytes.size = bytes.size < DECLARATION_MOST_BYTES ? bytes.size : DECLARATION_MOST_BYTES;
	bytes = text_trim(bytes);

	const char *end = bytes.size > 5 && memcmp(bytes.data, "<?xml", 5) == 0 &&
					  bytes.data[5] != '-' /* <?xml-stylesheet */
				  ? memchr(bytes.data, '>', bytes.size)
				  : NULL;

	return (struct span){ bytes.data, end ? (size_t)(end - bytes.data) : 0 };
}

/* What is between the quotes after `name`. Its data is NULL if there is no such thing. */
static struct span declared(struct span bytes, const char *name)
{
	struct span declaration = find_declaration(bytes);
	const char *end = declaration.data + declaration.size;
	const char *at = memmem(declaration.data, declaration.size, name, strlen(name));

	while (at && at < end && *at != '"' && *at != '\'')
		at++;

	const char *close = at && at < end ? memchr(at + 1, *at, (size_t)(end - at - 1)) : NULL;

	return close ? (struct span){ at + 1, (size_t)(close - at - 1) } : (struct span){ 0 };
}

/* Markup is ASCII, so an encoding that changes ASCII cannot be what the declaration was read in. */
static bool keeps_ascii(const char *name)
{
	static const char probe[] = "<?xml a=\"&#9;+\\~\"?>\r\n";
	CLEANUP(buffer_deinit) struct buffer converted = { 0 };

	return charset_is_known(name) &&
	       charset_convert("UTF-8", name, span_of(probe), &converted) &&
	       span_equal(buffer_span(&converted), span_of(probe));
}

static struct encoding encoding_named(struct span name)
{
	struct encoding encoding = { 0 };

	/* As in browsers: files that say Latin-1 hold Windows's quotes, never control codes. */
	if (text_is(name, "iso-8859-1") || text_is(name, "latin1") || text_is(name, "latin-1"))
		name = span_of("WINDOWS-1252");
	snprintf(encoding.name, sizeof(encoding.name), "%.*s", (int)name.size,
		 name.size ? name.data : "");
	/* .NET declares UTF-16 in whatever it writes to a string, and ASCII is a part of UTF-8. */
	if (strcasestr(encoding.name, "utf") || strcasestr(encoding.name, "ascii"))
		return (struct encoding){ 0 };
	return encoding;
}

static struct place place_after(struct span text)
{
	return position_find(&(struct position){ 0 }, text, text.size);
}

/* An editor's "save as UTF-8" leaves the declaration, and obeying that would garble each accent. */
static bool check_declaration(struct span bytes, struct span name, const char *encoding,
			      struct problems *problems)
{
	struct span before = { bytes.data, (size_t)(name.data - bytes.data) };

	if (!keeps_ascii(encoding))
		problems_add(problems, SEVERITY_ERROR, place_after(before),
			     "the encoding \"%.*s\" is not supported; save the file as UTF-8, and "
			     "write encoding=\"UTF-8\"",
			     QUOTE(name));
	else if (charset_ascii_size(bytes) < bytes.size && charset_is_utf8(bytes))
		problems_add(problems, SEVERITY_ERROR, place_after(before),
			     "the file is UTF-8, but declares %.*s; write encoding=\"UTF-8\"",
			     QUOTE(name));
	else
		return true;
	return false;
}

bool encoding_decode(struct span bytes, struct decoded *decoded, struct problems *problems)
{
	struct span name = bytes.size ? declared(bytes, "encoding") : bytes;
	struct encoding named = encoding_named(name);

	*decoded = (struct decoded){ .text = span_of("") };
	if (*named.name && !check_declaration(bytes, name, named.name, problems))
		return false;
	if (charset_decode(bytes, named.name, decoded))
		return true;

	bool can_declare =
		!*named.name && !decoded->encoding.marks && bytes.data[decoded->text.size] != '\0';

	problems_add(
		problems, SEVERITY_ERROR, place_after(decoded->text), "%s%s", decoded->failure,
		can_declare ? ", or begin it with <?xml version=\"1.0\" encoding=\"ITS_ENCODING\"?>"
			    : "");
	return false;
}

static bool reads_back(struct span bytes, struct span text)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(decoded_deinit) struct decoded decoded;

	return encoding_decode(bytes, &decoded, &problems) && span_equal(decoded.text, text);
}

static void splice(struct buffer *out, size_t at, size_t size, struct span text)
{
	buffer_reserve(out, text.size);
	memmove(out->data + at + text.size, out->data + at + size, out->size - at - size);
	memcpy(out->data + at, text.data, text.size);
	out->size += text.size - size;
}

void encoding_declare(struct buffer *out, size_t start, const char *name)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct span file = skip(buffer_span(out), start);
	struct span old = declared(file, "encoding"), version = declared(file, "version");

	if (old.data) {
		buffer_append_string(&text, name);
	} else if (version.data) {
		old.data = version.data + version.size + 1;
		buffer_printf(&text, " encoding=\"%s\"", name);
	} else {
		old.data = file.data;
		buffer_printf(&text, "<?xml version=\"1.0\" encoding=\"%s\"?>", name);
	}
	splice(out, (size_t)(old.data - out->data), old.size, buffer_span(&text));
}

void encoding_encode(const struct encoding *encoding, struct buffer *out, size_t start)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct span text = skip(buffer_span(out), start);

	const char *name = *encoding->name ? encoding->name : "UTF-8";

	for (unsigned i = 0; i < encoding->marks; i++)
		charset_convert("UTF-8", name, span_of(BYTE_ORDER_MARK), &bytes);
	if (!*encoding->name) {
		if (bytes.size)
			splice(out, start, 0, buffer_span(&bytes));
		return;
	}
	if (charset_convert("UTF-8", encoding->name, text, &bytes) &&
	    reads_back(buffer_span(&bytes), text)) {
		splice(out, start, text.size, buffer_span(&bytes));
		return;
	}
	if (declared(text, "encoding").data)
		encoding_declare(out, start, "UTF-8");
}

const char *encoding_line_end(struct span text)
{
	long lead = 0;

	for (size_t i = 0; i < text.size && i < LINE_END_SAMPLE; i++)
		if (text.data[i] == '\n')
			lead += i > 0 && text.data[i - 1] == '\r' ? 1 : -1;
	return lead > 0 ? "\r\n" : "\n";
}

static bool ends_line(struct span text, size_t at)
{
	return text.data[at] == '\n' ||
	       (text.data[at] == '\r' && (at + 1 == text.size || text.data[at + 1] != '\n'));
}

static void rewind_to_line(struct position *position, struct span text, size_t offset)
{
	while (position->offset > offset)
		position->lines -= ends_line(text, --position->offset);
	while (position->offset > 0 && !ends_line(text, position->offset - 1))
		position->offset--;
	position->columns = 0;
}

struct place position_find(struct position *position, struct span text, size_t offset)
{
	if (offset < position->offset)
		rewind_to_line(position, text, offset);
	for (; position->offset < offset; position->offset++) {
		if (ends_line(text, position->offset)) {
			position->lines++;
			position->columns = 0;
		} else if ((text.data[position->offset] & 0xc0) != 0x80) {
			position->columns++;
		}
	}
	return (struct place){ .line = position->lines + 1, .column = position->columns + 1 };
}
