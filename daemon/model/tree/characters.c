/* Checks text for valid UTF-8 and for characters that XML forbids. */
#include "daemon/model/tree/characters.h"

#define REFUSE(...) error_set(error, STATUS_INVALID_DATA, __VA_ARGS__)

static bool xml_carries(uint32_t character)
{
	if (character < ' ')
		return character == '\t' || character == '\n' || character == '\r';
	return character != 0xfffe && character != 0xffff;
}

bool characters_check(struct span text, bool secret, struct error *error)
{
	for (size_t i = 0; i < text.size;) {
		uint32_t character = (unsigned char)text.data[i];

		if (character >= ' ' && character < 0x80) {
			i++;
			continue;
		}

		size_t size =
			text_decode((struct span){ text.data + i, text.size - i }, &character);

		if (secret && (size == 0 || !xml_carries(character)))
			return REFUSE("the text is not UTF-8, or holds a control character");
		if (size == 0)
			return REFUSE("the text is not valid UTF-8 at byte %zu", i + 1);
		if (!xml_carries(character))
			return REFUSE("the text holds U+%04X at byte %zu, which XML cannot carry",
				      character, i + 1);
		i += size;
	}
	return true;
}

bool text_check(struct span text, struct error *error)
{
	return characters_check(text, false, error);
}
