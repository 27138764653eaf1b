/* Detects a file's encoding and line ends, and converts between that encoding and UTF-8. */
#include "daemon/xml/encoding.h"

#include "protocol/text.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>

#define UTF8_MARK "\xef\xbb\xbf"
#define WESTERN "WINDOWS-1252"

enum {
	DECLARATION_MOST_BYTES = 1024,
	LINE_END_SAMPLE = 64 * 1024,
};

/* Longer marks come first, since UTF-32LE's starts with UTF-16LE's. */
static const struct {
	const char *name;
	struct span mark;
} marks[] = {
	{ "", { UTF8_MARK, 3 } },
	{ "UTF-32LE", { "\xff\xfe\0\0", 4 } },
	{ "UTF-32BE", { "\0\0\xfe\xff", 4 } },
	{ "UTF-16LE", { "\xff\xfe", 2 } },
	{ "UTF-16BE", { "\xfe\xff", 2 } },
};

static struct span skip(struct span text, size_t size)
{
	return (struct span){ text.data + size, text.size - size };
}

static void set_name(struct encoding *encoding, struct span name)
{
	snprintf(encoding->name, sizeof(encoding->name), "%.*s", (int)name.size, name.data);
}

/* Goes by a mark, which it removes, or by the NUL that UTF-16 puts beside an ASCII character. */
static bool sniff_unicode(struct span *bytes, struct encoding *encoding)
{
	for (size_t i = 0; i < COUNT_OF(marks); i++) {
		struct span mark = marks[i].mark;

		if (bytes->size >= mark.size && memcmp(bytes->data, mark.data, mark.size) == 0) {
			set_name(encoding, span_of(marks[i].name));
			encoding->marked = true;
			*bytes = skip(*bytes, mark.size);
			return true;
		}
	}
	if (bytes->size < 2 || !bytes->data[0] == !bytes->data[1])
		return false;
	set_name(encoding, span_of(bytes->data[0] ? "UTF-16LE" : "UTF-16BE"));
	return true;
}

static bool is_name_byte(char byte)
{
	unsigned char lower = ascii_lower((unsigned char)byte);

	return (lower >= 'a' && lower <= 'z') || (byte >= '0' && byte <= '9') || byte == '-' ||
	       byte == '_' || byte == '.';
}

/* The encoding that an XML declaration names; empty if there is none. */
static struct span declared_name(struct span bytes)
{
	struct span none = { bytes.data, 0 };
	const char *end, *start, *stop;

	bytes.size = bytes.size < DECLARATION_MOST_BYTES ? bytes.size : DECLARATION_MOST_BYTES;
	bytes = text_trim(bytes);
	if (bytes.size < 6 || memcmp(bytes.data, "<?xml", 5) != 0)
		return none;
	end = memchr(bytes.data, '>', bytes.size);
	start = end ? memmem(bytes.data, (size_t)(end - bytes.data), "encoding", 8) : NULL;
	if (!start)
		return none;
	for (start += 8; start < end && !is_name_byte(*start);)
		start++;
	for (stop = start; stop < end && is_name_byte(*stop);)
		stop++;
	return (struct span){ start, (size_t)(stop - start) };
}

/* Appends as much as converts. */
static bool convert(const char *from, const char *to, struct span text, struct buffer *out)
{
	iconv_t converter = iconv_open(to, from);
	char *input = (char *)text.data;
	size_t result;

	if ((intptr_t)converter == -1)
		return false;
	do {
		char *output;
		size_t room;

		buffer_reserve(out, text.size + 16);
		output = out->data + out->size;
		room = out->capacity - out->size - 1;
		result = iconv(converter, &input, &text.size, &output, &room);
		out->size = (size_t)(output - out->data);
	} while (result == (size_t)-1 && errno == E2BIG);
	iconv_close(converter);
	return result != (size_t)-1;
}

/* Whether the name is of a known encoding, other than UTF-8, that leaves ASCII as it is. */
static bool is_legacy(const char *name)
{
	static const char probe[] = "<?xml a=\"&#9;+\\~\"?>\r\n";
	CLEANUP(buffer_deinit) struct buffer converted = { 0 };

	if (!*name || strcasestr(name, "utf") || strcasestr(name, "ascii"))
		return false;
	return convert("UTF-8", name, span_of(probe), &converted) &&
	       span_equal(buffer_span(&converted), span_of(probe));
}

static struct encoding declared_legacy(struct span bytes)
{
	struct span name = declared_name(bytes);
	struct encoding encoding = { 0 };

	/* Files that say Latin-1 hold Windows's quotes and euro sign, never control codes. */
	if (text_is(name, "iso-8859-1") || text_is(name, "latin1") || text_is(name, "latin-1"))
		name = span_of(WESTERN);
	set_name(&encoding, name);
	return is_legacy(encoding.name) ? encoding : (struct encoding){ 0 };
}

static size_t skip_ascii(struct span bytes, size_t at)
{
	for (uint64_t words[4]; bytes.size - at >= sizeof(words); at += sizeof(words)) {
		memcpy(words, bytes.data + at, sizeof(words));
		if ((words[0] | words[1] | words[2] | words[3]) & UINT64_C(0x8080808080808080))
			break;
	}
	while (at < bytes.size && !(bytes.data[at] & 0x80))
		at++;
	return at;
}

struct survey {
	bool multibyte;	  /* some character beyond ASCII is valid UTF-8 */
	size_t valid_end; /* where the first invalid byte is, or the size */
};

static struct survey survey_utf8(struct span bytes)
{
	struct survey survey = { .valid_end = bytes.size };

	for (size_t at = 0; (at = skip_ascii(bytes, at)) < bytes.size;) {
		uint32_t character;
		size_t size = text_decode(skip(bytes, at), &character);

		if (size)
			survey.multibyte = true;
		else if (at < survey.valid_end)
			survey.valid_end = at;
		at += size ? size : 1;
	}
	return survey;
}

static bool fail_after(struct span valid, const char *name, struct problems *problems)
{
	struct position position = { 0 };

	problems_add(problems, SEVERITY_ERROR, position_find(&position, valid, valid.size),
		     "this character is not valid in %s, the encoding of the file; retype it",
		     name);
	return false;
}

static bool decode_named(struct span bytes, struct decoded *decoded, struct problems *problems)
{
	bool converted = convert(decoded->encoding.name, "UTF-8", bytes, &decoded->storage);

	decoded->text = buffer_span(&decoded->storage);
	return converted || fail_after(decoded->text, decoded->encoding.name, problems);
}

bool encoding_decode(struct span bytes, struct decoded *decoded, struct problems *problems)
{
	struct encoding *encoding = &decoded->encoding;
	struct survey survey;

	*decoded = (struct decoded){ .text = span_of("") };
	if (bytes.size == 0)
		return true;
	if (sniff_unicode(&bytes, encoding) && *encoding->name)
		return decode_named(bytes, decoded, problems);
	survey = survey_utf8(bytes);
	if (!encoding->marked && !(survey.multibyte && survey.valid_end == bytes.size))
		*encoding = declared_legacy(bytes);
	if (survey.valid_end == bytes.size) {
		decoded->text = bytes;
		return true;
	}
	/* A mixture would be misread either way. */
	if (!*encoding->name && survey.multibyte)
		return fail_after((struct span){ bytes.data, survey.valid_end }, "UTF-8", problems);
	if (!*encoding->name)
		*encoding = (struct encoding){ .name = WESTERN };
	return decode_named(bytes, decoded, problems);
}

void decoded_deinit(struct decoded *decoded)
{
	buffer_deinit(&decoded->storage);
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

void encoding_encode(const struct encoding *encoding, struct buffer *out, size_t start)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct span text = skip(buffer_span(out), start), declared;

	if (!*encoding->name) {
		if (encoding->marked)
			splice(out, start, 0, span_of(UTF8_MARK));
		return;
	}
	if (encoding->marked)
		convert("UTF-8", encoding->name, span_of(UTF8_MARK), &bytes);
	if (convert("UTF-8", encoding->name, text, &bytes) &&
	    reads_back(buffer_span(&bytes), text)) {
		splice(out, start, text.size, buffer_span(&bytes));
		return;
	}
	declared = declared_name(text);
	if (declared.size)
		splice(out, (size_t)(declared.data - out->data), declared.size, span_of("UTF-8"));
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
