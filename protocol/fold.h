/* Which characters of a name count as the same. Inline, so that only its users link utf8proc. */
#pragma once

#include <stdint.h>
#include <utf8proc.h>

/* One character to one: ß is not ss. The Turkish dotted and dotless I are letters of their own. */
static inline uint32_t fold_character(uint32_t character)
{
	if (character == 0x130 || character == 0x131)
		return character;
	return (uint32_t)utf8proc_tolower(utf8proc_toupper((utf8proc_int32_t)character));
}
