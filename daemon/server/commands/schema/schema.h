/* Definitions in a reply. */
#pragma once

#include "daemon/model/schema/memberships.h"
#include "daemon/server/call.h"

/* What `schema` has under that name, as GETSCHEMA shows it, or null. */
void render_definition(struct call *call, struct schema *schema, const struct memberships *index,
		       const char *name);

/* The same for a definition of a scope, or NULL. */
void render_scope_definition(struct call *call, const struct value *definition);
