/* Which characters of a name count as the same. Stored names depend on it, so it never changes. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* One character to one: ß is not ss. The Turkish dotted and dotless I are letters of their own. */
uint32_t fold_character(uint32_t character);

/* Writes a character as UTF-8, and gives its size. */
size_t character_encode(uint32_t character, unsigned char bytes[4]);
