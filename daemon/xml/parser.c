/* Drives expat, explains its errors, and escapes and unescapes raw text. */
#include "daemon/xml/parser.h"

#include "daemon/base/memory.h"
#include "protocol/fold.h"
#include "protocol/text.h"

#include <expat.h>
#include <inttypes.h>
#include <stdlib.h>

/* Expat doubles its buffer in an int. */
#define TEXT_MOST_BYTES (1023 * MIB)
#define PIECE_BYTES (64 * KIB)

struct parse {
	struct xml_file *file;
	const struct xml_handlers *handlers;
	void *context;
	XML_Parser expat;
	struct span text;		  /* from the first byte that is not blank */
	struct span open[XML_MOST_DEPTH]; /* the names of the open elements, in the text */
	unsigned depth;
	size_t tags;  /* started so far */
	bool stopped; /* expat may call a handler after it was told to stop */
};

bool xml_open(struct xml_file *file, struct span bytes, const struct limits *limits,
	      struct problems *problems)
{
	*file = (struct xml_file){ .problems = problems };
	if (bytes.size <= limits->file_bytes)
		return encoding_decode(bytes, &file->decoded, problems);
	problems_add(problems, SEVERITY_ERROR, (struct place){ .line = 1, .column = 1 },
		     "the file has %zu bytes, and limits.file_bytes is %" PRIu64, bytes.size,
		     limits->file_bytes);
	return false;
}

void xml_close(struct xml_file *file)
{
	decoded_deinit(&file->decoded);
}

struct place xml_place(struct xml_file *file, const char *at)
{
	struct span text = file->decoded.text;

	return position_find(&file->position, text, (size_t)(at - text.data));
}

bool xml_fail(struct xml_file *file, const char *at, const char *format, ...)
{
	CLEANUP(buffer_deinit) struct buffer message = { 0 };
	va_list arguments;

	va_start(arguments, format);
	buffer_vprintf(&message, format, arguments);
	va_end(arguments);
	problems_add(file->problems, SEVERITY_ERROR, xml_place(file, at), "%s",
		     buffer_string(&message));
	return false;
}

static const char *current_byte(const struct parse *parse)
{
	XML_Index index = XML_GetCurrentByteIndex(parse->expat);

	return parse->text.data + (index > 0 ? index : 0);
}

static struct span current_text(const struct parse *parse)
{
	return (struct span){ current_byte(parse), (size_t)XML_GetCurrentByteCount(parse->expat) };
}

static void stop(struct parse *parse)
{
	parse->stopped = true;
	XML_StopParser(parse->expat, XML_FALSE);
}

static void on_start(void *data, const char *name, const char **attributes)
{
	struct parse *parse = data;
	struct xml_tag tag = { .raw = current_text(parse), .attributes = attributes };

	if (parse->stopped)
		return;
	if (parse->depth == XML_MOST_DEPTH) {
		xml_fail(parse->file, tag.raw.data, "elements are nested more than %d deep",
			 XML_MOST_DEPTH);
		stop(parse);
		return;
	}
	tag.name = (struct span){ tag.raw.data + 1, strlen(name) };
	tag.depth = parse->depth++;
	parse->tags++;
	parse->open[tag.depth] = tag.name;
	if (parse->handlers->start && !parse->handlers->start(parse->context, &tag))
		stop(parse);
}

static void on_end(void *data, const char *name)
{
	struct parse *parse = data;
	struct xml_tag tag = { .raw = current_text(parse) };

	(void)name;
	if (parse->stopped)
		return;
	tag.depth = --parse->depth;
	tag.name = parse->open[tag.depth];
	if (parse->handlers->end && !parse->handlers->end(parse->context, &tag))
		stop(parse);
}

static void on_comment(void *data, const char *text)
{
	struct parse *parse = data;

	if (!parse->stopped && parse->handlers->comment &&
	    !parse->handlers->comment(parse->context, span_of(text), current_text(parse)))
		stop(parse);
}

static void on_stray(void *data)
{
	struct parse *parse = data;

	if (!parse->stopped && parse->handlers->stray &&
	    !parse->handlers->stray(parse->context, text_trim(current_text(parse))))
		stop(parse);
}

static void on_text(void *data, const char *text, int size)
{
	for (int i = 0; i < size; i++) {
		if (!xml_is_space(text[i])) {
			on_stray(data);
			return;
		}
	}
}

static void on_instruction(void *data, const char *target, const char *text)
{
	(void)target;
	(void)text;
	on_stray(data);
}

static void on_doctype(void *data, const char *name, const char *system, const char *public,
		       int has_subset)
{
	struct parse *parse = data;
	const char *at = current_byte(parse);

	(void)name;
	(void)system;
	(void)public;
	(void)has_subset;
	while (at > parse->text.data && *at != '<')
		at--;
	xml_fail(parse->file, at,
		 "a DOCTYPE is not allowed, since it can change what the file means; remove it");
	stop(parse);
}

/* The size of the reference that expat had begun to read when it stopped at `end`, or 0. */
static size_t unfinished_reference(const struct parse *parse, const char *end)
{
	const char *at = end;

	while (at > parse->text.data && !strchr("&;<>\"' \t\r\n", at[-1]))
		at--;
	return at > parse->text.data && at[-1] == '&' ? (size_t)(end - at) + 1 : 0;
}

static bool fail_token(struct parse *parse, const char *at)
{
	size_t reference = unfinished_reference(parse, at);
	struct xml_file *file = parse->file;
	uint32_t character = 0;

	text_decode(span_between(at, span_end(parse->text)), &character);
	if (character >= 0x2018 && character <= 0x201f)
		return xml_fail(file, at, "a curly quote cannot enclose a value; type \" instead");
	if (reference)
		return xml_fail(file, at - reference, "a bare & must be written as &amp;");
	if (character == '<')
		return xml_fail(file, at,
				"a closing quote or > is missing before this <; "
				"in a value, write it as &lt;");
	if (character == 0xa0)
		return xml_fail(file, at, "this is a no-break space; type a plain one instead");
	if (character < ' ' && !xml_is_space(*at))
		return xml_fail(file, at, "XML cannot hold the control character U+%04" PRIX32,
				character);
	if (at - parse->text.data >= 2 && memcmp(at - 2, "--", 2) == 0)
		return xml_fail(file, at - 2, "a comment cannot contain --");
	return xml_fail(file, at,
			"malformed XML: attributes are written Name=\"value\" with space between "
			"them, and a \" in a value as &quot;");
}

static bool fail_unclosed(struct parse *parse, const char *at, const char *cause)
{
	struct span name = parse->open[parse->depth - 1];

	return xml_fail(parse->file, at, "%s: <%.*s> from line %u is still open", cause,
			(int)(name.size < 200 ? name.size : 200), name.data,
			xml_place(parse->file, name.data).line);
}

static bool fail_malformed(struct parse *parse)
{
	enum XML_Error code = XML_GetErrorCode(parse->expat);
	const char *at = current_byte(parse);

	switch (code) {
	case XML_ERROR_INVALID_TOKEN:
		return fail_token(parse, at);
	case XML_ERROR_TAG_MISMATCH:
		return fail_unclosed(parse, at, "mismatched end tag");
	case XML_ERROR_NO_ELEMENTS:
		if (parse->depth)
			return fail_unclosed(parse, at, "the file ends too early");
		return xml_fail(parse->file, at, "the file is empty: it has no XML element");
	case XML_ERROR_UNCLOSED_TOKEN:
		return xml_fail(parse->file, at, "the file ends inside this tag or comment");
	case XML_ERROR_UNDEFINED_ENTITY:
		return xml_fail(parse->file, at,
				"unknown &name; reference: a bare & must be written as &amp;");
	case XML_ERROR_SYNTAX:
		return xml_fail(parse->file, at, "this is not XML: a tag was expected");
	default:
		return xml_fail(parse->file, at, "malformed XML: %s", XML_ErrorString(code));
	}
}

/*
 * Expat copies what it is given, so pieces spare a second copy of the file. It also scans an
 * unfinished token anew with each piece, so they double for as long as no tag comes of them.
 */
static bool feed(struct parse *parse)
{
	struct span rest = parse->text;

	for (size_t size = PIECE_BYTES; size < rest.size;) {
		size_t tags = parse->tags;

		if (XML_Parse(parse->expat, rest.data, (int)size, XML_FALSE) != XML_STATUS_OK)
			return false;
		rest = span_between(rest.data + size, span_end(rest));
		size = parse->tags == tags ? size * 2 : PIECE_BYTES;
	}
	return XML_Parse(parse->expat, rest.data, (int)rest.size, XML_TRUE) == XML_STATUS_OK;
}

bool xml_parse(struct xml_file *file, const struct xml_handlers *handlers, void *context)
{
	struct parse parse = { .file = file, .handlers = handlers, .context = context };
	struct span text = file->decoded.text;
	bool parsed;

	while (text.size && xml_is_space(*text.data))
		text = span_between(text.data + 1, span_end(text));
	if (text.size > TEXT_MOST_BYTES)
		return xml_fail(file, text.data, "the file is larger than 1023 MiB as UTF-8");
	parse.text = text;
	parse.expat = XML_ParserCreate("UTF-8"); /* this overrides the declaration */
	if (!parse.expat)
		return xml_fail(file, text.data, "out of memory");
	XML_SetUserData(parse.expat, &parse);
	XML_SetElementHandler(parse.expat, on_start, on_end);
	XML_SetCommentHandler(parse.expat, on_comment);
	XML_SetStartDoctypeDeclHandler(parse.expat, on_doctype);
	if (handlers->stray) {
		XML_SetCharacterDataHandler(parse.expat, on_text);
		XML_SetStartCdataSectionHandler(parse.expat, on_stray);
		XML_SetProcessingInstructionHandler(parse.expat, on_instruction);
	}
	parsed = feed(&parse);
	if (!parsed && !parse.stopped)
		fail_malformed(&parse);
	XML_ParserFree(parse.expat);
	return parsed && !parse.stopped;
}

struct span xml_local_name(struct span name)
{
	const char *colon = memchr(name.data, ':', name.size - 1);

	return colon ? span_between(colon + 1, span_end(name)) : name;
}

bool xml_declares_namespace(struct span attribute_name)
{
	size_t size = strlen("xmlns");

	return attribute_name.size >= size && memcmp(attribute_name.data, "xmlns", size) == 0 &&
	       (attribute_name.size == size || attribute_name.data[size] == ':');
}

struct span xml_raw_attributes(struct span raw_tag)
{
	const char *at = raw_tag.data + 1;

	while (!xml_is_space(*at) && *at != '/' && *at != '>')
		at++;
	return span_between(at, span_end(raw_tag));
}

bool xml_next_raw_attribute(struct span *rest, struct xml_raw_attribute *attribute)
{
	const char *name = rest->data, *end = span_end(*rest), *at, *close;

	while (xml_is_space(*name))
		name++;
	if (*name == '/' || *name == '>')
		return false;
	for (at = memchr(name, '=', (size_t)(end - name)); xml_is_space(at[-1]);)
		at--;
	attribute->name = span_between(name, at);
	while (*at != '"' && *at != '\'')
		at++;
	close = memchr(at + 1, *at, (size_t)(end - at - 1));
	attribute->value = span_between(at + 1, close);
	attribute->whole = span_between(rest->data, close + 1);
	*rest = span_between(close + 1, end);
	return true;
}

static const struct {
	char byte;
	const char *reference;
} references[] = {
	{ '&', "&amp;" },   { '<', "&lt;" },  { '>', "&gt;" },	 { '"', "&quot;" },
	{ '\'', "&apos;" }, { '\t', "&#9;" }, { '\n', "&#10;" }, { '\r', "&#13;" },
};

static void append_referent(struct span reference, struct buffer *out)
{
	if (reference.data[1] == '#') {
		bool hex = reference.data[2] == 'x';
		long character = strtol(reference.data + 2 + hex, NULL, hex ? 16 : 10);
		unsigned char bytes[4];

		buffer_append(out, bytes, character_encode((uint32_t)character, bytes));
		return;
	}
	for (size_t i = 0; i < COUNT_OF(references); i++)
		if (span_equal(reference, span_of(references[i].reference)))
			buffer_append_char(out, references[i].byte);
}

void xml_unescape(struct span raw, struct buffer *out)
{
	for (const char *start; (start = memchr(raw.data, '&', raw.size));) {
		const char *end = memchr(start, ';', (size_t)(span_end(raw) - start));

		buffer_append(out, raw.data, (size_t)(start - raw.data));
		append_referent(span_between(start, end + 1), out);
		raw = span_between(end + 1, span_end(raw));
	}
	buffer_append(out, raw.data, raw.size);
}

struct span xml_value(struct span raw, struct buffer *scratch)
{
	const char *plain = raw.data, *end = span_end(raw);
	bool literal = true;

	for (const char *at = plain; at < end; at++)
		literal &= (*at != '&') & ((unsigned char)*at >= ' ');
	if (literal)
		return raw;
	scratch->size = 0;
	for (const char *at = plain; at < end; at++) {
		if (!xml_is_space(*at))
			continue;
		xml_unescape(span_between(plain, at), scratch);
		if (*at != '\r' || at + 1 == end || at[1] != '\n')
			buffer_append_char(scratch, ' ');
		plain = at + 1;
	}
	xml_unescape(span_between(plain, end), scratch);
	return buffer_span(scratch);
}

void xml_append_lines(struct span text, const char *line_end, struct buffer *out)
{
	const char *line = text.data, *end = span_end(text);

	for (const char *at = line; at < end; at++) {
		if (*at != '\r' && *at != '\n')
			continue;
		buffer_append(out, line, (size_t)(at - line));
		if (*at == '\n' || at + 1 == end || at[1] != '\n')
			buffer_append_string(out, line_end);
		line = at + 1;
	}
	buffer_append(out, line, (size_t)(end - line));
}

void xml_escape(struct span text, char quote, struct buffer *out)
{
	const char *plain = text.data;

	for (const char *at = plain; at < span_end(text); at++) {
		if (*at != quote && *at != '&' && *at != '<' && *at != '>' &&
		    (unsigned char)*at >= ' ')
			continue;
		buffer_append(out, plain, (size_t)(at - plain));
		for (size_t i = 0; i < COUNT_OF(references); i++)
			if (references[i].byte == *at)
				buffer_append_string(out, references[i].reference);
		plain = at + 1;
	}
	buffer_append(out, plain, (size_t)(span_end(text) - plain));
}

void spans_add(struct spans *spans, struct span span)
{
	if (spans->count == spans->capacity) {
		spans->capacity = spans->capacity * 2 + 4;
		spans->items = memory_resize(spans->items, spans->capacity * sizeof(span));
	}
	spans->items[spans->count++] = span;
}

void spans_deinit(struct spans *spans)
{
	free(spans->items);
}
