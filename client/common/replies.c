/* Reads the parts of replies, and asks what the library has no call of its own for. */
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

bool key_exists(mb_client *client, mb_handle handle, const char *path)
{
	return mb_get_last_change_time(client, handle, path, NULL) == MB_OK;
}

mb_status schema_fetch(mb_client *client, const char *name, mb_reply **schema)
{
	return mb_command(client, name ? 2 : 1, (const char *[]){ "GETSCHEMA", name }, NULL,
			  schema);
}

const mb_reply *schema_property(const mb_reply *schema)
{
	return mb_reply_item(mb_reply_find(schema, "properties"), 0);
}

bool type_is_list(const char *name)
{
	enum syntax syntax;

	return syntax_parse(span_of(name), &syntax) && syntax_shape(syntax) == SHAPE_LIST;
}

bool property_is_list(mb_client *client, const char *name)
{
	OWNED mb_reply *schema = NULL;

	schema_fetch(client, name, &schema);
	return type_is_list(field_text(schema_property(schema), "type"));
}
