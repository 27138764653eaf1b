/* Decodes the files that people hand to any of the programs. */
#include "protocol/charset.h"

#include "protocol/text.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>

/* Longer marks come first, since UTF-32LE's starts with UTF-16LE's. */
static const struct {
	struct encoding encoding;
	struct span bytes;
} marks[] = {
	{ { "", 1 }, { BYTE_ORDER_MARK, 3 } },	      { { "UTF-32LE", 1 }, { "\xff\xfe\0\0", 4 } },
	{ { "UTF-32BE", 1 }, { "\0\0\xfe\xff", 4 } }, { { "UTF-16LE", 1 }, { "\xff\xfe", 2 } },
	{ { "UTF-16BE", 1 }, { "\xfe\xff", 2 } },
};

static struct span skip(struct span text, size_t size)
{
	return (struct span){ text.data + size, text.size - size };
}

static bool starts_with(struct span text, struct span start)
{
	return text.size >= start.size && memcmp(text.data, start.data, start.size) == 0;
}

struct encoding charset_of_mark(struct span bytes)
{
	for (size_t i = 0; i < COUNT_OF(marks); i++)
		if (starts_with(bytes, marks[i].bytes))
			return marks[i].encoding;
	return (struct encoding){ 0 };
}

bool charset_convert(const char *from, const char *to, struct span bytes, struct buffer *out)
{
	iconv_t converter = iconv_open(to, from);
	char *input = (char *)bytes.data;
	bool converted = true;

	if ((intptr_t)converter == -1)
		return false;
	/* The last call has no input, and yields a letter that was held back for an accent. */
	for (bool is_last = false; converted && !is_last;) {
		is_last = bytes.size == 0;
		buffer_reserve(out, bytes.size + 16);

		char *output = out->data + out->size;
		size_t room = out->capacity - out->size - 1;
		size_t result =
			iconv(converter, is_last ? NULL : &input, &bytes.size, &output, &room);

		converted = result != (size_t)-1 || errno == E2BIG;
		out->size = (size_t)(output - out->data);
	}
	iconv_close(converter);
	return converted;
}

/* To iconv, an empty name is the locale's encoding, and //IGNORE drops what it cannot read. */
bool charset_is_known(const char *name)
{
	CLEANUP(buffer_deinit) struct buffer nothing = { 0 };

	return *name && !strchr(name, '/') && strlen(name) < sizeof(marks->encoding.name) &&
	       charset_convert(name, "UTF-8", span_of(""), &nothing);
}

size_t charset_ascii_size(struct span bytes)
{
	size_t at = 0;

	for (uint64_t words[4]; bytes.size - at >= sizeof(words); at += sizeof(words)) {
		memcpy(words, bytes.data + at, sizeof(words));
		if ((words[0] | words[1] | words[2] | words[3]) & UINT64_C(0x8080808080808080))
			break;
	}
	while (at < bytes.size && !(bytes.data[at] & 0x80))
		at++;
	return at;
}

static size_t utf8_size(struct span bytes)
{
	size_t at = 0, size;
	uint32_t character;

	do {
		at += charset_ascii_size(skip(bytes, at));
		size = text_decode(skip(bytes, at), &character);
		at += size;
	} while (size > 0);
	return at;
}

bool charset_is_utf8(struct span bytes)
{
	return utf8_size(bytes) == bytes.size;
}

/* Ends the text at the first byte that UTF-8 lacks, or NUL. True if there is none. */
static bool check_text(struct decoded *decoded)
{
	struct span text = decoded->text;

	decoded->text.size = strnlen(text.data, utf8_size(text));
	if (decoded->text.size == text.size)
		return true;

	unsigned char byte = (unsigned char)text.data[decoded->text.size];

	snprintf(decoded->failure, sizeof(decoded->failure),
		 "the byte 0x%02x is not UTF-8 text; save the file as UTF-8, or convert it with "
		 "'iconv -f %s -t UTF-8'",
		 byte,
		 byte			  ? "ITS_ENCODING"
		 : decoded->text.size % 2 ? "UTF-16LE"
					  : "UTF-16BE");
	return false;
}

bool charset_decode(struct span bytes, const char *name, struct decoded *decoded)
{
	struct encoding *encoding = &decoded->encoding;
	struct span mark = span_of(BYTE_ORDER_MARK);
	bool converted = true;

	*decoded = (struct decoded){ .text = bytes.size ? bytes : span_of(""),
				     .encoding = charset_of_mark(bytes),
				     .storage.secret = true };
	if (name && !encoding->marks)
		snprintf(encoding->name, sizeof(encoding->name), "%s", name);
	if (*encoding->name) {
		converted = charset_convert(encoding->name, "UTF-8", bytes, &decoded->storage);
		decoded->text = buffer_span(&decoded->storage);
	}
	for (encoding->marks = 0; encoding->marks < 2 && starts_with(decoded->text, mark);
	     encoding->marks++)
		decoded->text = skip(decoded->text, mark.size);
	if (!check_text(decoded))
		return false;
	if (!converted)
		snprintf(decoded->failure, sizeof(decoded->failure),
			 "this character is not valid in %s, the encoding of the file; retype it",
			 encoding->name);
	return converted;
}

void decoded_deinit(struct decoded *decoded)
{
	buffer_deinit(&decoded->storage);
}
