/* Reads entries of a map, so that one which an older daemon lacks needs no check. */
#include "client/common/replies.h"

const char *field_text(const mb_reply *map, const char *name)
{
	const char *text = mb_reply_string(mb_reply_find(map, name));

	return text ? text : "";
}

uint64_t field_number(const mb_reply *map, const char *name)
{
	return mb_reply_number(mb_reply_find(map, name));
}
