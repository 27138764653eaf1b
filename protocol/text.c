/* Numbers, hex, UTF-8, escapes and spelling suggestions. */
#include "protocol/text.h"

#include <sys/param.h>

enum {
	LONGEST_SUGGESTION = 64
};

bool text_is(struct span text, const char *word)
{
	for (size_t i = 0; i < text.size; i++)
		if (!word[i] ||
		    ascii_lower((unsigned char)text.data[i]) != ascii_lower((unsigned char)word[i]))
			return false;
	return word[text.size] == '\0';
}

uint32_t text_hash(struct span text)
{
	const uint64_t case_bits = 0x2020202020202020, mixer = 0x9e3779b97f4a7c15;
	uint64_t hash = text.size, word = 0;

	if (text.size < sizeof(word)) {
		for (size_t i = 0; i < text.size; i++)
			word = word << 8 | (unsigned char)text.data[i];
	} else {
		for (size_t i = 0; i + sizeof(word) < text.size; i += sizeof(word)) {
			memcpy(&word, text.data + i, sizeof(word));
			hash = (hash ^ (word | case_bits)) * mixer;
			hash ^= hash >> 32;
		}
		memcpy(&word, text.data + text.size - sizeof(word), sizeof(word));
	}
	hash = (hash ^ (word | case_bits)) * mixer;
	return (uint32_t)((hash ^ hash >> 32) * mixer >> 32);
}

static bool is_space(char byte)
{
	return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n';
}

struct span text_trim(struct span text)
{
	while (text.size > 0 && is_space(text.data[0])) {
		text.data++;
		text.size--;
	}
	while (text.size > 0 && is_space(text.data[text.size - 1]))
		text.size--;
	return text;
}

bool text_to_number(struct span text, uint64_t *number)
{
	uint64_t sum = 0;

	for (size_t i = 0; i < text.size; i++) {
		unsigned digit = (unsigned)(unsigned char)text.data[i] - '0';

		if (digit > 9 || __builtin_mul_overflow(sum, 10, &sum) ||
		    __builtin_add_overflow(sum, digit, &sum))
			return false;
	}
	*number = sum;
	return text.size > 0;
}

void text_append_number(struct buffer *out, uint64_t number)
{
	char digits[20];
	size_t first = sizeof(digits);

	do
		digits[--first] = (char)('0' + number % 10);
	while (number /= 10);
	buffer_append(out, digits + first, sizeof(digits) - first);
}

int ascii_hex_value(char byte)
{
	int lower = ascii_lower((unsigned char)byte);

	if (lower >= '0' && lower <= '9')
		return lower - '0';
	return lower >= 'a' && lower <= 'f' ? lower - 'a' + 10 : -1;
}

bool text_from_hex(struct span hex, struct buffer *bytes)
{
	if (hex.size % 2 != 0 || !buffer_reserve(bytes, hex.size / 2))
		return false;
	for (size_t i = 0; i < hex.size; i += 2) {
		int high = ascii_hex_value(hex.data[i]), low = ascii_hex_value(hex.data[i + 1]);

		if (high < 0 || low < 0)
			return false;
		bytes->data[bytes->size + i / 2] = (char)(high << 4 | low);
	}
	bytes->size += hex.size / 2;
	return true;
}

void text_append_hex(struct buffer *out, struct span bytes)
{
	static const char digits[] = "0123456789abcdef";

	if (!buffer_reserve(out, bytes.size * 2))
		return;
	for (size_t i = 0; i < bytes.size; i++) {
		out->data[out->size++] = digits[(unsigned char)bytes.data[i] >> 4];
		out->data[out->size++] = digits[(unsigned char)bytes.data[i] & 15];
	}
}

size_t text_decode(struct span text, uint32_t *character)
{
	static const uint32_t least[] = { [2] = 0x80, [3] = 0x800, [4] = 0x10000 };
	const unsigned char *bytes = (const unsigned char *)text.data;

	if (text.size == 0)
		return 0;
	*character = bytes[0];
	if (bytes[0] < 0x80)
		return 1;

	size_t size = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;

	if (bytes[0] < 0xc0 || bytes[0] > 0xf4 || size > text.size)
		return 0;
	uint32_t code = bytes[0] & (0x7fU >> size);

	for (size_t i = 1; i < size; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return 0;
		code = code << 6 | (bytes[i] & 0x3fU);
	}
	if (code < least[size] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
		return 0;
	*character = code;
	return size;
}

struct text_position text_advance(struct text_position start, struct span text)
{
	for (size_t i = 0; i < text.size; i++) {
		if (text.data[i] == '\n')
			start = (struct text_position){ start.line + 1, 1 };
		else if ((text.data[i] & 0xc0) != 0x80)
			start.column++;
	}
	return start;
}

/* C1 controls, line separators and the marks that reorder the text around them. */
static bool steers_display(uint32_t character)
{
	return (character >= 0x80 && character < 0xa0) ||
	       (character >= 0x2028 && character <= 0x202e) ||
	       (character >= 0x2066 && character <= 0x2069);
}

void text_append_printable(struct buffer *out, struct span text)
{
	while (text.size > 0) {
		uint32_t character = 0;
		size_t size = text_decode(text, &character);

		if (character == '\n' || character == '\r' || character == '\t')
			buffer_printf(out, "\\%c",
				      character == '\n'	  ? 'n'
				      : character == '\r' ? 'r'
							  : 't');
		else if (size == 0 || character < ' ' || character == 0x7f)
			buffer_printf(out, "\\x%02x", (unsigned char)text.data[0]);
		else if (steers_display(character))
			buffer_printf(out, "\\u%04x", character);
		else
			buffer_append(out, text.data, size);
		size = size ? size : 1;
		text.data += size;
		text.size -= size;
	}
}

/*
 * Insertions, deletions, changes and swaps of neighbours, by Hyyrö's form of Myers's algorithm: a
 * column of the usual table is one word, with a bit for each letter that was typed.
 */
static size_t edit_distance(const struct suggestion *suggestion, struct span word)
{
	uint64_t rising = UINT64_MAX, falling = 0, level = 0, last_matches = 0;
	uint64_t last_row = UINT64_C(1) << (suggestion->typed.size - 1);
	size_t distance = suggestion->typed.size;

	for (size_t i = 0; i < word.size; i++) {
		uint64_t matches = suggestion->places[ascii_lower((unsigned char)word.data[i])];
		uint64_t swaps = (~level & matches) << 1 & last_matches;

		level = (((matches & rising) + rising) ^ rising) | matches | falling | swaps;

		uint64_t more = falling | ~(level | rising), less = level & rising;

		distance += (more & last_row) != 0;
		distance -= (less & last_row) != 0;
		more = more << 1 | 1;
		rising = less << 1 | ~(level | more);
		falling = level & more;
		last_matches = matches;
	}
	return distance;
}

static void find_places(struct suggestion *suggestion)
{
	for (size_t i = 0; i < suggestion->typed.size; i++)
		suggestion->places[ascii_lower((unsigned char)suggestion->typed.data[i])] |=
			UINT64_C(1) << i;
	suggestion->has_places = true;
}

void suggestion_consider(struct suggestion *suggestion, const char *candidate)
{
	struct span typed = suggestion->typed, word = span_of(candidate);
	size_t allowed = suggestion->best ? suggestion->distance : typed.size / 3 + 2;
	size_t shorter = MIN(typed.size, word.size);

	if (typed.size == 0 || typed.size > LONGEST_SUGGESTION || word.size > LONGEST_SUGGESTION ||
	    typed.size + word.size - 2 * shorter >= allowed)
		return;
	if (!suggestion->has_places)
		find_places(suggestion);

	size_t distance = edit_distance(suggestion, word);

	if (distance < allowed && distance < typed.size) {
		suggestion->best = candidate;
		suggestion->distance = distance;
	}
}

void text_append_shell_word(struct buffer *out, const char *text)
{
	bool plain =
		*text && text[strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
					   "0123456789/._-")] == '\0';

	buffer_append_string(out, plain ? "" : "'");
	for (; *text; text++) {
		if (*text == '\'')
			buffer_append_string(out, "'\\''");
		else
			buffer_append_char(out, *text);
	}
	buffer_append_string(out, plain ? "" : "'");
}
