/* The functions that need no daemon: values to pass in, names, and the parts of a reply. */
#include "protocol/record.h"
#include "protocol/reply.h"
#include "protocol/status.h"

#include <metabase.h>

#define SAME(public, private) _Static_assert((int)(public) == (int)(private), #public)

SAME(MB_PATH_NOT_FOUND, STATUS_PATH_NOT_FOUND);
SAME(MB_SHUTTING_DOWN, STATUS_SHUTTING_DOWN);
SAME(MB_UNAVAILABLE, STATUS_UNAVAILABLE);
SAME(MB_MARK_DEFAULT, MARK_DEFAULT);
SAME(MB_MARK_SCOPED, MARK_SCOPED);
SAME(MB_MARK_NUMERIC, MARK_NUMERIC);
SAME(MB_MARK_TRUTH, MARK_TRUTH);
SAME(MB_MARK_JSON, MARK_JSON);
SAME(MB_MARK_RESULT, MARK_RESULT);
SAME(MB_MARK_NO_RESULT, MARK_NO_RESULT);
SAME(MB_REPLY_ERROR, REPLY_ERROR);
#define X(name, number, shape) SAME(MB_##name, TYPE_##name);
DATA_TYPES(X)
#undef X

const char *mb_status_name(mb_status status)
{
	static const char *const own[] = { "NO_DAEMON",	     "DISCONNECTED", "OUTCOME_UNKNOWN",
					   "PROTOCOL_ERROR", "NO_MEMORY",    "INVALID_ARGUMENT",
					   "MISUSE",	     "TIMED_OUT" };
	unsigned number = (unsigned)status;

	if (status == MB_ERROR)
		return "ERROR";
	if (number <= MB_UNAVAILABLE)
		return status_name((enum status)number);
	return number - MB_NO_DAEMON < COUNT_OF(own) ? own[number - MB_NO_DAEMON] : "UNKNOWN";
}

const char *mb_version(void)
{
	return METABASE_VERSION;
}

mb_value mb_dword(uint32_t number)
{
	return (mb_value){ .type = MB_DWORD, .dword = number };
}

mb_value mb_string(const char *text)
{
	return (mb_value){ .type = MB_STRING, .string = text };
}

mb_value mb_expandsz(const char *text)
{
	return (mb_value){ .type = MB_EXPANDSZ, .string = text };
}

mb_value mb_multisz(const char *const *items, size_t count)
{
	return (mb_value){ .type = MB_MULTISZ, .items = items, .size = count };
}

mb_value mb_binary(const void *bytes, size_t size)
{
	return (mb_value){ .type = MB_BINARY, .bytes = bytes, .size = size };
}

static const struct reply *inside(const mb_reply *reply)
{
	static const struct reply nothing;

	return reply ? (const struct reply *)reply : &nothing;
}

mb_reply_type mb_reply_type_of(const mb_reply *reply)
{
	return (mb_reply_type)inside(reply)->type;
}

uint64_t mb_reply_number(const mb_reply *reply)
{
	return inside(reply)->type == REPLY_NUMBER ? inside(reply)->number : 0;
}

const char *mb_reply_string(const mb_reply *reply)
{
	const struct reply *part = inside(reply);

	return part->type == REPLY_STRING || part->type == REPLY_ERROR ? part->string : NULL;
}

size_t mb_reply_size(const mb_reply *reply)
{
	return inside(reply)->size;
}

const mb_reply *mb_reply_item(const mb_reply *reply, size_t index)
{
	const struct reply *part = inside(reply);

	if (index >= part->size || (part->type != REPLY_ARRAY && part->type != REPLY_MAP))
		return NULL;
	return (const mb_reply *)&part->items[part->type == REPLY_MAP ? 2 * index + 1 : index];
}

const char *mb_reply_name(const mb_reply *reply, size_t index)
{
	const struct reply *part = inside(reply);

	return part->type == REPLY_MAP && index < part->size ? part->items[2 * index].string : NULL;
}

const mb_reply *mb_reply_find(const mb_reply *reply, const char *name)
{
	return name ? (const mb_reply *)reply_find(inside(reply), name) : NULL;
}
