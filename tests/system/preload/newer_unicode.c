/* Stands in for utf8proc 2.11, in which U+A7DC is the capital of U+019B. */
#include <stdint.h>

int32_t utf8proc_tolower(int32_t character);

int32_t utf8proc_tolower(int32_t character)
{
	return character == 0xa7dc ? 0x19b : character;
}
