/* Asks the daemon about keys and the schema. The library has no call of its own for GETSCHEMA. */
#include "client/common/lookup.h"

#include "client/common/replies.h"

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
