/* Reads the parts of replies. */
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

void problem_append(struct buffer *text, const mb_problem *problem)
{
	if (*problem->path)
		buffer_printf(text, "%s: ", problem->path);
	/* A name that is itself the problem is quoted in the message. */
	if (*problem->property && strcmp(problem->rule, "name") != 0)
		buffer_printf(text, "%s: ", problem->property);
	buffer_append_string(text, problem->message);
}
