/* Questions about keys and the schema that several programs ask. */
#pragma once

#include <metabase.h>
#include <stdbool.h>

/* False also if the caller may not read it. */
bool key_exists(mb_client *client, mb_handle handle, const char *path);

/* The reply to GETSCHEMA for one property, flag or key type, or for all if `name` is NULL. */
mb_status schema_fetch(mb_client *client, const char *name, mb_reply **schema);

/* The first property in such a reply, or NULL. */
const mb_reply *schema_property(const mb_reply *schema);

/* Whether values of the named type, or of the named property, are lists. */
bool type_is_list(const char *name);
bool property_is_list(mb_client *client, const char *name);
